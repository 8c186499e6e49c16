"""`make soak`: 2 million simulated particles over 30 days of particle time, with random kills."""

import random
import sqlite3
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil

from spmsd_client.sending.sockets import SenderSockets
from tests.benchmarks.load import body, memory_mb
from tests.station import Station
from tests.support import wait_for


def soak(count):
    chance, step_s, kills, sent = random.Random(0), 30 * 86400 / count, {"daemon": 0, "worker": 0}, 0

    def recall(_source, _run, first, last):
        return (body(seq, step_s) for seq in range(first, min(last + 1, sent)))

    with tempfile.TemporaryDirectory() as folder, Station(Path(folder)) as station:
        with closing(SenderSockets(station.input, station.backfill, recall, None, None)) as outlet:
            station.launch(backfill=True, workers=2).wait_event("ready")
            began_at = time.monotonic()
            while sent < count:
                # The daemon is killed only in the first half, so that the second shows whether one process grows.
                victim = (
                    "daemon"
                    if chance.random() < 0.02 and sent < count / 2
                    else "worker"
                    if chance.random() < 0.03
                    else None
                )
                for seq in range(sent, min(sent + 2000, count)):
                    sent += 1
                    outlet.offer(b"particle", body(seq, step_s))
                    outlet.announce("simulated", "simulated", seq)
                    if victim == "daemon" and seq % 2000 == 1000:
                        station.daemon.kill()
                if victim == "daemon":
                    station.launch(backfill=True, workers=2).wait_event("ready")
                elif victim == "worker":
                    with suppress(psutil.NoSuchProcess):
                        chance.choice(wait_for(station.workers)).kill()
                kills[victim] = kills.get(victim, 0) + 1
                wait_for(lambda: station.ask("status")["totals"]["published"] >= sent - 2000)  # noqa: B023
                if sent % (count // 10) == 0:
                    wait_for(lambda: station.ask("status")["workers"]["warm"] == 2)
                    print(f"{sent:,} sent: {memory_mb(station):.0f} MB", flush=True)
            wait_for(lambda: station.ask("status")["totals"]["published"] >= count)
            totals, alerts = station.ask("status")["totals"], station.ask("events", kind="alert")["events"]
        station.daemon.stop()
        with closing(sqlite3.connect(station.state / "journal.sqlite")) as journal:
            stored, distinct = journal.execute("SELECT count(*), count(DISTINCT seq) FROM particles").fetchone()
        size_gb = (station.state / "journal.sqlite").stat().st_size / 1e9
    print(f"sent {sent:,}, stored {stored:,}, distinct {distinct:,}, lost {totals['lost']}, alerts {len(alerts)}")
    print(
        f"{kills['daemon']} daemons and {kills['worker']} workers killed; "
        f"{size_gb:.2f} GB; {time.monotonic() - began_at:.0f} s"
    )
    return sent == stored == distinct and not totals["lost"]


if __name__ == "__main__":
    sys.exit(not soak(int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000))
