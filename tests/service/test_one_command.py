"""`spmsd run` as the only command at a station."""

import json
import socket
import sys

import pytest

from spmsd.cli.run import require_linux
from spmsd_client._support.errors import UserError
from tests.station import particle
from tests.support import wait_for


def append(path, seqs, **changes):
    with path.open("a") as file:
        file.writelines(json.dumps(particle(seq, meta={"id": seq}, **changes)) + "\n" for seq in seqs)


def test_a_followed_folder_is_stored_once_whichever_process_is_killed(station, tmp_path):
    folder = tmp_path / "harbour"
    folder.mkdir()
    append(folder / "a.jsonl", range(20), instrument="hr-spams")
    station.start(f"--follow={folder}", "--source=pier", config="settle_s = 0.2", own_sender=False)
    wait_for(lambda: len(station.stored()) == 20)
    assert station.daemon.wait_event("preset_chosen")["instrument"] == "hr-spams"

    (feeder,) = station.children("feed")
    feeder.kill()
    append(folder / "a.jsonl", range(20, 40))
    wait_for(lambda: len(station.stored()) == 40)

    (feeder,) = station.children("feed")
    append(folder / "b.jsonl", range(40, 60))
    station.daemon.process.kill()
    wait_for(lambda: not feeder.is_running() or feeder.status() == "zombie")
    station.start(f"--follow={folder}", "--source=pier", own_sender=False)
    wait_for(lambda: len(station.stored()) >= 60)
    status = station.ask("status")
    assert sorted(stored["meta"]["id"] for stored in station.stored()) == list(range(60))
    assert (status["instrument"], status["instrument_stated_by"], status["totals"]["lost"]) == ("hr-spams", "pier", 0)
    assert status["inputs"] == {f"follow {folder}": True}

    (feeder,) = station.children("feed")
    station.daemon.stop()
    assert not feeder.is_running()
    assert station.daemon.events("feeder_stopped")
    assert [line for line in station.daemon.lines if not line.startswith("{")] == []

    # A share that is mounted only after the start.
    folder.rename(tmp_path / "away")
    station.launch(f"--follow={folder}").wait_event("following")
    append(tmp_path / "away" / "b.jsonl", [60])
    (tmp_path / "away").rename(folder)
    assert station.wait("particle", lambda heard: heard and heard[-1]["n"] == 60)[-1]["meta"] == {"id": 60}
    station.daemon.stop()


def test_a_mistyped_folder_stops_the_daemon(station, tmp_path):
    assert station.launch(f"--follow={tmp_path / 'harbor'}").wait() == 2
    assert "needs a folder" in "".join(station.daemon.lines)


def test_a_taken_port_names_the_flag_that_moves_it(station):
    with socket.create_server(("127.0.0.1", int(station.http.rpartition(":")[2]))):
        assert station.launch().wait() == 2
    assert "another port with --http" in station.daemon.lines[-1]


def test_windows_is_told_that_the_daemon_needs_linux(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(UserError, match="needs Linux"):
        require_linux()
