"""The quick ways in and out of the engine give what the general ones do."""

import math

import msgpack
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from spmsd.particle.to_messages import particles_of
from spmsd.pipeline.gather import gather
from spmsd.pipeline.jobs import Job
from spmsd.pipeline.packed_maps import Maps, Plan, Step, map_head
from spmsd.pipeline.packing import FEWEST_PARTICLES
from spmsd.pipeline.packing_kernel import FLOAT, LEFT_OUT
from spmsd.pipeline.plain_lists import read_plain
from spmsd_client import wire
from spmsd_client.wire.limits import MAX_PEAKS, MAX_SEQ
from tests.particle.test_definition import odd_particles
from tests.scoring import engine
from tests.station import particle

AXIS = {"t0": -700.0, "k": 1200.0}


def listed(count, **changes):
    return {"tof": [4000.0 + place / 2 for place in range(count)], "area": [9.5] * count, "axis": AXIS} | changes


def among_plain(body):
    return [*(wire.encode(particle(seq, pos=listed(seq), neg=None)) for seq in range(FEWEST_PARTICLES)), body]


def assert_read_as_usual(bodies, plain):
    particles, peaks = plain
    usual = list(map(wire.decode_particle, bodies))
    usual_peaks = gather([spectrum for one in usual for spectrum in (one.pos, one.neg)], {})
    assert peaks.records.tobytes() == usual_peaks.records.tobytes()
    assert peaks.counts.tolist() == usual_peaks.counts.tolist()
    assert list(map(wire.fingerprint, particles)) == list(map(wire.fingerprint, usual))
    for one, other in zip(particles, usual, strict=True):
        one.instrument = other.instrument
        assert wire.decode(wire.encode(one)) == wire.decode(wire.encode(other))


@pytest.mark.parametrize("count", [0, 1, 15, 16, 300, MAX_PEAKS])
def test_plain_lists_of_any_length_are_read(count):
    bodies = among_plain(msgpack.packb(particle(9, pos=None, neg=listed(count))))
    assert_read_as_usual(bodies, read_plain(bodies))


@pytest.mark.parametrize(
    "changes",
    [
        *({"area": [9.5, odd]} for odd in (math.nan, math.inf, -1e19, 7, None, "12345678", 2**63)),
        {"area": [9.5]},
        {"area": None},
        {"area": "x" * 18},
        {"area": np.ones(2)},
        {"axis": {"t0": 0.0, "k": 0.0}},
        {"height": [1.0, 2.0]},
        {"mz": [1.0, 2.0]},
        listed(MAX_PEAKS + 1),
    ],
    ids=lambda changes: str(changes)[:40],
)
def test_any_other_spectrum_is_left_to_the_general_reader(changes):
    assert read_plain(among_plain(wire.encode(particle(9, pos=listed(2) | changes)))) is None


@pytest.mark.parametrize("changes", [{"v": 2}, {"seq": -1}, {"time": math.nan}, {"run": "x" * 257}, {"meta": {}}])
def test_any_other_particle_is_left_to_the_general_reader(changes):
    assert read_plain(among_plain(wire.encode(particle(9, pos=listed(2), neg=None) | changes))) is None


@settings(max_examples=1000)
@given(st.dictionaries(st.integers(0, 10_000), st.integers(0, 255), max_size=2))
@example({})
def test_a_spoiled_message_is_never_read_otherwise(spoiled_bytes):
    body = bytearray(wire.encode(particle(9, pos=listed(2), neg=listed(1))))
    for place, byte in spoiled_bytes.items():
        body[place % len(body)] = byte
    bodies = among_plain(bytes(body))
    if (plain := read_plain(bodies)) or not spoiled_bytes:
        assert_read_as_usual(bodies, plain)


def assert_packed_as_structs(sent, **settings):
    bodies = list(map(wire.encode, sent))
    bare = engine(**settings).process(Job(bodies, with_messages=False))
    assert len(bare.table) == len(sent) >= FEWEST_PARTICLES
    expected = list(map(wire.encode, particles_of(bare.table, bare.remainder)))
    assert engine(**settings).process(Job(bodies)).messages == expected


@pytest.mark.parametrize("method", ["auto", "grid"])
def test_packed_messages_are_those_of_the_structs(method):
    first = particle(40)["pos"]
    crowded = first | {"tof": [*first["tof"], *listed(300)["tof"]], "area": [*first["area"], *[0.1] * 300]}
    with_widths = first | {"width": [2.0] * len(first["tof"])}
    usual = list(map(particle, range(30)))
    odd = [*odd_particles(), particle(40, pos=crowded), particle(41, pos=with_widths), particle(42, size_nm=math.nan)]
    for sent in (usual + odd, usual, *([one] * FEWEST_PARTICLES for one in odd)):
        assert_packed_as_structs(sent, method=method)


def test_numbers_and_names_of_every_length_are_packed():
    seqs = [0, MAX_SEQ, *(2**bits + step for bits in (7, 8, 16, 32) for step in (-1, 0))]
    names = ["", "船" * 11, "x" * 256]
    assert_packed_as_structs([particle(0) | {"seq": seq, "source": n, "run": n[:2]} for seq in seqs for n in names])


def test_maps_of_more_keys_than_a_short_head_holds_are_packed():
    keys = [f"marker {number}" for number in range(20)]
    plan = Plan({key: [Step(b"", FLOAT, place)] for place, key in enumerate(keys)}, list(map(map_head, range(21))))
    maps = Maps(plan, 21)
    maps.choices[np.tril_indices(20, m=21)] = LEFT_OUT
    packed = maps.packed(np.full((20, 21), 0.5).view(np.int64)).split()
    assert packed == [wire.encode(dict.fromkeys(keys[:count], 0.5)) for count in range(21)]
