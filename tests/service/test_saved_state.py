import zipfile
from pathlib import Path

import numpy as np
import pytest

from spmsd.calibration.prior import PRIOR, new_prior
from spmsd.particle.instruments import PRESETS
from spmsd.service.ingest.saved_state import learned_from, prior_fields
from spmsd.service.ingest.unstored_note import FILE_NAME, RunEnd, UnstoredNote
from spmsd_client import wire

PRESET = PRESETS["atofms"]


@pytest.fixture
def first_release(tmp_path):
    """Unpacks a state folder that commit fef5d62 wrote from simulated particles, and gives its answers."""
    with zipfile.ZipFile(Path(__file__).with_name("state_of_first_release.zip")) as archive:
        archive.extractall(tmp_path)
    return wire.decode((tmp_path / "answers.msgpack").read_bytes())


def restored(fields):
    return np.frombuffer(learned_from(fields, PRESET).priors, PRIOR)


def test_a_field_that_was_not_saved_has_its_starting_value():
    priors = restored({"k": [1216.5, 1209.0]})
    assert priors["k"].tolist() == [1216.5, 1209.0]
    for name in set(PRIOR.names) - {"k"}:
        np.testing.assert_array_equal(priors[name][1], new_prior(PRESET)[name][0])


@pytest.mark.parametrize("fields", [{"gone": [1, 2]}, {"k": [[1, 2], [3, 4]]}, {"k": [[1], 2]}, {"k": 5.0}])
def test_an_unknown_or_reshaped_field_is_ignored(fields):
    assert restored(fields).tobytes() == new_prior(PRESET).tobytes() * 2


def test_priors_come_back_as_they_were_saved():
    learned = learned_from({"k": [1216.5, 1209.0], "stretch": [1.001, 0.999]}, PRESET)
    assert learned_from(wire.decode(wire.encode(prior_fields(learned))), PRESET) == learned


def test_a_daemon_goes_on_from_the_state_of_the_first_release(station, first_release):
    station.start(config="[windows]\nlengths_s = [60, 600]\n")
    status = station.ask("status")
    before = first_release["status"]
    assert station.stored() == first_release["particles"]
    assert status["totals"] == before["totals"]
    assert status["alerts"] == before["alerts"]
    assert station.ask("events", kind="lost")["events"] == first_release["lost"]
    for polarity in wire.POLARITIES:
        assert status["sources"]["ship-1"][polarity]["axis"] == before["sources"]["ship-1"][polarity]["axis"]
    assert station.ask("counts", window=600)["markers"].items() >= first_release["counts"]["markers"].items()
    spectrum = station.ask("spectrum", polarity="pos", window=600, sparse=True)
    assert spectrum["intensity"] == pytest.approx(first_release["spectrum"]["intensity"])

    # The first of these is stored already.
    station.send(first_release["sent"])
    assert [(particle["n"], particle["seq"]) for particle in station.wait("particle", 2)] == [(41, 44), (42, 45)]


def test_the_note_of_unstored_runs_keeps_its_room_and_the_latest_runs(tmp_path):
    note = UnstoredNote(tmp_path)
    assert note.read() == []
    note.keep([])
    size_bytes = (tmp_path / FILE_NAME).stat().st_size
    ends = [RunEnd("长" * 256, f"run {number}", "input", number) for number in range(256)]
    note.keep(ends)
    assert (tmp_path / FILE_NAME).stat().st_size == size_bytes
    assert note.read()[-50:] == ends[-50:]

    content = (tmp_path / FILE_NAME).read_bytes()
    (tmp_path / FILE_NAME).write_bytes(content[:100] + b"torn" + content[104:])
    assert note.read() == []
