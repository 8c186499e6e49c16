"""The message, the columns and the Arrow schema hold the same particle."""

import pickle
from functools import cache

import msgspec
import numpy as np
import pyarrow as pa
import pytest

from spmsd.particle import ParticleTable, PublishedParticle, PublishedSpectrum, decode_published
from spmsd.particle.arrow import SCHEMA, from_arrow, table_from_arrow, to_arrow
from spmsd.pipeline.failure import failed_outcome
from spmsd.pipeline.jobs import Job
from spmsd_client import wire
from tests.scoring import engine
from tests.station import particle
from tests.support import ROOT

EVERY_SPECTRUM_KEY = {
    "status": "ambiguous",
    "method": "reference",
    "confidence": 0.25,
    "coef": [1.0, 2.0, 3.0],
    "mz": [23.0, 39.0],
    "area": [5.0, 6.0],
    "ion": ["Na+", None],
    "ion_confidence": [0.9, 0.0],
    "reason": "why",
    "axis": {"t0": 0.0, "k": 1.0},
    "shift_ppm": 1.0,
    "scatter_ppm": 2.0,
    "resolution": 3.0,
    "whole_masses": True,
    "height": [1.0, 2.0],
    "width": [0.1, 0.2],
    "saturated": [True, False],
    "correction": [0.25, 0.0],
    "co_added": 7,
    "trace": [0.0, 1.0, 0.0],
}
EVERY_KEY = {
    **{"v": 1, "source": "a", "run": "b", "seq": 3, "time": 4.5, "markers": {"Na+": 5.0}, "type": "sea salt"},
    **{"size_nm": 500.0, "meta": {"laser": 1}, "n": 9, "epoch": 10, "late": True},
    "pos": EVERY_SPECTRUM_KEY,
    "neg": EVERY_SPECTRUM_KEY,
}


def odd_particles():
    return [
        particle(30, pos={"mz": [], "area": []}, meta={1: b"\xff"}),
        particle(31, neg=None, size_nm=None),
        particle(32, pos=None, neg=None),
        particle(33, pos={"trace": [0, 0, 1, 9, 1, 0, 0], "axis": {"t0": -100.0, "k": 20.0}}),
        particle(34, pos={"tof": [4.8, 6.2], "area": [5, 6], "axis": {"t0": 0.0, "k": 1.0}}),
        particle(35, pos={"mz": [23, 39, 56], "area": [5, 6, 7]}),
    ]


@cache
def outcome():
    return engine().process(Job(list(map(wire.encode, [*map(particle, range(30)), *odd_particles()]))))


def released_bodies():
    path = ROOT / "tests/files/writers/released/run.jsonl"
    return [wire.encode(msgspec.json.decode(line)) for line in path.read_bytes().splitlines()]


def assert_same(table, other):
    def spelled(table):
        ions = [table.ion_names[ion] if ion >= 0 else None for ion in table.peaks["ion"]]
        markers = [{n: a for n, a in zip(table.marker_names, row, strict=True) if a} for row in table.marker_area]
        return table.sources, table.runs, table.types, ions, markers

    assert spelled(table) == spelled(other)
    for records in ("particles", "spectra", "peaks"):
        for name in set(getattr(table, records).dtype.names) - {"ion", "type"}:
            np.testing.assert_array_equal(getattr(table, records)[name], getattr(other, records)[name], name)


def test_every_field_is_in_the_manual_and_in_this_test():
    manual = (ROOT / "docs/wire.md").read_text()
    assert set(EVERY_KEY) == set(PublishedParticle.__struct_fields__) == {"v", *SCHEMA.names}
    assert set(EVERY_SPECTRUM_KEY) == set(PublishedSpectrum.__struct_fields__)
    assert [key for key in EVERY_KEY | EVERY_SPECTRUM_KEY if f"`{key}`" not in manual] == []


def test_arrow_gives_back_each_message_as_it_was():
    bodies = [wire.encode(EVERY_KEY), *outcome().messages, *released_bodies()]
    columns = to_arrow(list(map(decode_published, bodies)))
    for part, wanted in ((columns, bodies), (pa.Table.from_batches([columns[3:9], columns[9:]]), bodies[3:])):
        assert [wire.decode(wire.encode(p)) for p in from_arrow(part)] == list(map(wire.decode, wanted))
        assert_same(table_from_arrow(part), ParticleTable.from_bodies(wanted))
    assert from_arrow(to_arrow([])) == []
    assert len(table_from_arrow(to_arrow([]))) == 0


def test_the_engines_table_is_that_of_its_messages():
    assert_same(outcome().table, ParticleTable.from_bodies(outcome().messages))
    assert_same(outcome().table, ParticleTable.from_messages(list(map(wire.decode, outcome().messages))))
    assert_same(outcome().table, pickle.loads(pickle.dumps(outcome().table)))


def test_tables_with_different_names_are_joined_and_parted():
    bodies = [wire.encode(EVERY_KEY), *released_bodies(), *outcome().messages]
    whole = ParticleTable.concatenate([ParticleTable.from_bodies(part) for part in (bodies[:1], [], bodies[1:])])
    assert_same(whole, ParticleTable.from_bodies(bodies))
    rows = np.array([7, 0, 7, len(bodies) - 2, 3])
    assert_same(whole.take(rows), ParticleTable.from_bodies([bodies[row] for row in rows]))
    assert_same(whole.select(np.arange(len(bodies)) % 3 == 0), ParticleTable.from_bodies(bodies[::3]))


def test_a_particle_that_crashed_its_worker_keeps_its_coarse_axis():
    sent = particle(0)
    failed = failed_outcome(wire.encode(sent), "auto", "it crashed")
    message = wire.decode(failed.messages[0])
    coarse_mz = [
        ((tof - s["axis"]["t0"]) / s["axis"]["k"]) ** 2 for s in (sent["pos"], sent["neg"]) for tof in s["tof"]
    ]
    assert message["pos"]["axis"] == sent["pos"]["axis"]
    assert message["type"] is None
    assert failed.table.raw_mz() == pytest.approx(coarse_mz)
    # Release 0.1 stored it without the axis.
    del message["pos"]["axis"], message["neg"]["axis"]
    assert ParticleTable.from_messages([message]).raw_mz() == pytest.approx(coarse_mz)


@pytest.mark.parametrize("count", [0, 12, 13, 15, 16, 300])
def test_keys_can_be_added_to_a_packed_map_of_any_size(count):
    message = {f"key{number}": number for number in range(count)}
    body = wire.with_fields(wire.with_fields(wire.encode(message), late=True), n=1, epoch=2)
    assert wire.decode(body) == message | {"late": True, "n": 1, "epoch": 2}


def test_a_program_may_drop_peaks_without_knowing_of_their_confidence():
    first_peak = {key: EVERY_SPECTRUM_KEY[key][:1] for key in ("mz", "area", "ion")}
    table = ParticleTable.from_messages([EVERY_KEY | {"pos": EVERY_SPECTRUM_KEY | first_peak}])
    assert table.peaks["ion_confidence"].tolist() == [0.0, 0.9, 0.0]
