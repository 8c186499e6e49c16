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
from spmsd.pipeline.packing import FEWEST_PARTICLES
from spmsd.pipeline.plain_lists import read_plain
from spmsd_client import wire
from spmsd_client.wire.limits import MAX_PEAKS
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


@pytest.mark.parametrize("method", ["auto", "grid"])
def test_packed_messages_are_those_of_the_structs(method):
    first = particle(40)["pos"]
    crowded = first | {"tof": [*first["tof"], *listed(300)["tof"]], "area": [*first["area"], *[0.1] * 300]}
    with_widths = first | {"width": [2.0] * len(first["tof"])}
    sent = [*map(particle, range(30)), *odd_particles(), particle(40, pos=crowded), particle(41, pos=with_widths)]
    for bodies in (list(map(wire.encode, some)) for some in (sent, sent[:30], sent[32:33] * FEWEST_PARTICLES)):
        bare = engine(method=method).process(Job(bodies, with_messages=False))
        expected = list(map(wire.encode, particles_of(bare.table, bare.remainder)))
        assert engine(method=method).process(Job(bodies)).messages == expected
