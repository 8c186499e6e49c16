"""`make soak`: 2 million simulated particles over 30 days of particle time, through a followed folder.

Files are appended to, renamed, moved, rotated and copied at random, and feeder, daemon and workers are killed.
"""

import random
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tests.benchmarks.load import memory_mb
from tests.files.follow.changing_folder import ChangingFolder
from tests.files.follow.troubled_station import TroubledStation
from tests.station import START, Station, particle
from tests.support import wait_for

_SPAN_S = 30 * 86400
_WORKERS = 2
_MOST_AT_ONCE = 1000
_FILES_KEPT = 40
# At about so many places in a run, whatever its length.
_TROUBLES = 60


def soak(count):
    chance = random.Random(0)

    def numbered(number):
        return particle(number, time=START + number * _SPAN_S / count, meta={"particle": number})

    with tempfile.TemporaryDirectory() as home, Station(Path(home)) as station:
        folder = ChangingFolder(Path(home, "instrument"), chance, (".msgpack", ".jsonl"), _MOST_AT_ONCE, numbered)
        troubled = TroubledStation(station, folder, workers=_WORKERS)
        troubled.start("daemon")
        troubled.start("feeder")
        began_at = time.monotonic()
        for tenth in range(1, 11):
            while folder.count < tenth * count / 10:
                folder.change()
                if chance.random() < min(_TROUBLES * _MOST_AT_ONCE / 4 / count, 0.15):
                    _make_trouble(troubled, chance, is_first_half=tenth <= 5)
                troubled.wait_until_behind_by(4 * _MOST_AT_ONCE)
                _delete_old_files(troubled)
            wait_for(lambda: station.ask("status")["workers"]["warm"] == _WORKERS)
            feeder_mb = psutil.Process(troubled.feeder.process.pid).memory_info().rss / 1e6
            print(
                f"{folder.count:,} written: daemon {memory_mb(station):.0f} MB, feeder {feeder_mb:.0f} MB", flush=True
            )
        lost = troubled.wait_until_behind_by(0)["lost"]
        troubled.feeder.stop()
        once = troubled.times_stored().count(1)
        size_gb = sum(path.stat().st_size for path in station.state.rglob("*")) / 1e9
    print(f"written {folder.count:,}, stored once {once:,}, lost {lost}")
    print(f"{dict(troubled.troubles)}; {size_gb:.2f} GB; {time.monotonic() - began_at:.0f} s")
    return once == folder.count and not lost


def _make_trouble(troubled, chance, is_first_half):
    """Restarts come only in the first half, so that the second shows whether a process grows."""
    which = chance.choice(("daemon", "feeder", "worker")) if is_first_half else "worker"
    if which == "worker":
        troubled.troubles["worker kill"] += 1
        with suppress(psutil.NoSuchProcess):
            chance.choice(wait_for(troubled.station.workers)).kill()
    else:
        troubled.restart(which, chance.choice(("kill", "kill", "stop")))


def _delete_old_files(troubled):
    files = troubled.folder.files
    if len(files) > 2 * _FILES_KEPT:
        troubled.wait_until_behind_by(0)
        while len(files) > _FILES_KEPT:
            files.pop(0).unlink()


if __name__ == "__main__":
    sys.exit(not soak(int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000))
