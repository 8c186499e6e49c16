import gzip
import re
from itertools import islice

import msgpack
import pytest

import spmsd
from spmsd.monitor.preset_check import PresetCheck
from spmsd.particle import ParticleTable
from spmsd.simulator.instrument import SimulatedInstrument
from tests.scoring import simulate
from tests.support import shared


def doubt(messages, instrument):
    check = PresetCheck(instrument)
    check.add(ParticleTable.from_messages(list(spmsd.calibrate(messages, instrument=instrument, workers=1))))
    assert check.can_judge
    return check.doubt()


@pytest.mark.parametrize(
    ("fields", "instrument", "words"),
    [
        ({}, "hp-spams", None),
        ({"noise": 1.8, "width": 1.4}, "hp-spams", None),
        ({"traces": True}, "hr-spams", None),
        ({"traces": True, "width": 3.6}, "atofms", None),
        ({"traces": True, "width": 3.6}, "hp-spams", "wider.*atofms would fit"),
        ({}, "api-tof", "gets a name.*hp-spams"),
    ],
)
def test_simulated_instruments(fields, instrument, words):
    messages = [particle.message for particle in simulate(SimulatedInstrument(1, **fields), 40)]
    found = doubt(messages, instrument)
    assert re.search(words, found) if words else found is None


@pytest.mark.parametrize(
    ("folder", "right", "wrong", "words"),
    [
        ("atofms-seaspray", "atofms", "hp-spams", "atofms would fit"),
        ("tsi-ambient", "atofms", "api-tof", "atofms would fit"),
        ("tofdaq", "api-tof", "atofms", "narrower"),
    ],
)
def test_real_instruments(folder, right, wrong, words):
    messages = list(islice(spmsd.read(shared(f"data/{folder}"), timezone="UTC"), 100))
    assert doubt(messages, right) is None
    assert words in doubt(messages, wrong)


@pytest.mark.parametrize(("right", "wrong"), [("hp-spams", "atofms"), ("atofms", "hp-spams")])
def test_traces_of_another_simulator(right, wrong):
    with gzip.open(shared(f"data/simulated/traces-{right}.msgpack.gz")) as file:
        messages = list(islice(msgpack.Unpacker(file), 60))
    assert doubt(messages, right) is None
    assert f"{right} would fit" in doubt(messages, wrong)


def test_without_spectra_it_says_nothing():
    check = PresetCheck("atofms")
    check.add(ParticleTable.from_messages([]))
    assert not check.can_judge
    assert check.doubt() is None
