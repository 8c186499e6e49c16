import os
import random
import shutil
import subprocess
import sys
import time

import msgpack
import pytest

from tests.files.follow.changing_folder import ChangingFolder
from tests.files.follow.troubled_station import TroubledStation
from tests.station import particle
from tests.support import shared, wait_for


def follow(station, folder, *flags):
    places = ["--bind", station.input, "--backfill", station.backfill, "--state-dir", station.folder / "feeder"]
    feeder = station.run("feed", "--follow", folder, *places, *flags)
    feeder.wait_event("following")
    return feeder


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_real_run_copied_slowly_arrives_once_across_a_restart(station, tmp_path, ending):
    source, folder = shared("data/atofms-seaspray"), tmp_path / "instrument"
    folder.mkdir()
    for name in ("defaultConfig.cal", "ELD2015_lp.inst"):
        shutil.copy(source / name, folder)
    station.start("--instrument=atofms", own_sender=False, backfill=True)
    feeder = follow(station, folder)
    for number, path in enumerate(sorted(source.glob("*.ams"))):
        subfolder = folder / f"hour {int(path.name.split('-')[1]) // 200}"
        subfolder.mkdir(exist_ok=True)
        with (subfolder / path.name).open("wb", buffering=0) as file:
            content = path.read_bytes()
            file.write(content[:9000])
            # The instrument's pace, which the feeder must cope with.
            time.sleep(0.5 if number % 300 == 7 else 0.004)
            file.write(content[9000:])
        if number == 480:
            getattr(feeder, ending)()
        if number == 600:
            feeder = follow(station, folder)
    published = station.wait("particle", 500)
    feeder.stop()
    assert sorted(p["meta"]["particle"] for p in station.stored()) == list(range(1, 501))
    assert sum("pos" in p and "neg" in p for p in published) == 466
    assert station.metric("particles_lost_total") == 0
    assert min(p["time"] for p in published) == time.mktime((2015, 12, 5, 12, 23, 53, 0, 0, -1))


def test_the_misses_of_a_real_run_count_once_across_restarts_and_a_second_feeding(station):
    folder = shared("data/atofms-seaspray")

    def counted(particles, misses):
        wait_for(lambda: station.ask("status")["totals"]["published"] >= particles)
        wait_for(lambda: station.ask("hit_rate", window=3600, source=source)["misses"] >= misses)
        return station.ask("status")["totals"]["published"], station.ask("hit_rate", window=3600, source=source)[
            "misses"
        ]

    source = folder.name
    station.start(own_sender=False, backfill=True)
    feeder = follow(station, folder, "--timezone=UTC", "--settle=0.5", "--rate=100")
    station.wait("particle", 100)
    feeder.kill()
    feeder = follow(station, folder, "--timezone=UTC", "--settle=0.5", "--rate=100")
    station.wait("particle", 300)
    station.daemon.stop()
    station.start(own_sender=False, backfill=True)
    assert counted(500, 3163) == (500, 3163)
    assert station.ask("status")["instrument"] == "atofms"
    feeder.stop()

    source = "fed twice"
    for _ in range(2):
        assert station.run("feed", folder, "--bind", station.input, "--source", source).wait() == 0
    wait_for(lambda: station.ask("status")["counters"]["repeated"] >= 500)
    assert counted(1000, 3163) == (1000, 3163)


def test_through_random_events_and_restarts_each_particle_is_stored_once(station, tmp_path):
    chance = random.Random(12)
    folder = ChangingFolder(tmp_path / "instrument", chance, (".jsonl", ".msgpack"), most_at_once=40)
    troubled = TroubledStation(station, folder)
    troubled.start("feeder")
    troubled.start("daemon")
    restarts = [("feeder", "kill"), ("feeder", "stop"), ("daemon", "kill")]
    for which, ending in chance.sample(restarts, len(restarts)):
        for _ in range(4):
            for _ in range(4):
                folder.change()
            troubled.wait_until_behind_by(60)
        troubled.restart(which, ending)
    assert troubled.wait_until_behind_by(0)["lost"] == 0
    troubled.feeder.stop()
    assert set(troubled.times_stored()) == {1}


def test_growing_files_a_share_that_goes_away_and_resending_from_the_files(station, tmp_path):
    folder, stream = tmp_path / "share", b"".join(msgpack.packb(particle(seq)) for seq in range(40))
    folder.mkdir()
    (folder / "a.msgpack").write_bytes(stream[:5000])
    (folder / "b.csv").write_text("particle,time,mz,area\n1,5,23,9\n2,6,39,9\n2,6,4")
    (folder / "c.amz").write_bytes(b"PK\x03\x04 never finished")
    station.start(own_sender=False, backfill=True)
    feeder = follow(station, folder, "--settle=1")
    station.wait("particle", 3)
    with (folder / "b.csv").open("a") as table:
        table.write("1,7\n")
    os.rename(folder, tmp_path / "away")  # noqa: PTH104
    feeder.wait_event("folder_unreadable")
    (tmp_path / "away/a.msgpack").write_bytes(stream)
    (tmp_path / "away").rename(folder)
    published = station.wait("particle", 42)
    assert [p["pos"]["area"] for p in published if p["time"] == 6] == [[9, 7]]
    assert "c.amz" in feeder.wait_event("file_skipped")["file"]

    station.daemon.stop()
    shutil.rmtree(station.state)
    station.start(own_sender=False, backfill=True)
    wait_for(lambda: len(station.stored()) == 42)
    assert [(p["seq"], p["pos"]["area"]) for p in station.stored()] == [(p["seq"], p["pos"]["area"]) for p in published]


def test_the_feeder_needs_neither_numba_nor_anything_that_windows_lacks():
    code = """
import signal, socket, sys
import zmq, structlog, numpy
del signal.SIGHUP, socket.AF_UNIX
sys.modules.update(dict.fromkeys(["numba", "fcntl", "resource", "termios"]))
import spmsd.cli.app, spmsd.files.follow.feeding, spmsd_client
print("imported")
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "imported\n"
