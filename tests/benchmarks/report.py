"""The time that a report takes, against the calibration of the same simulated particles."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from spmsd_client import wire
from tests.station import particle

PARTICLES = 300_000


def seconds_of(*arguments):
    """By the clock, and of CPU in the command and its workers."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "spmsd", *map(str, arguments)], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - started, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def report():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "raw.msgpack").open("wb") as file:
            file.writelines(wire.encode(particle(seq)) for seq in range(PARTICLES))
        calibrating = seconds_of("calibrate", folder / "raw.msgpack", "--out", folder / "run.parquet")
        reporting = seconds_of("report", folder / "run.parquet", "--out", folder / "report.html")
    for kind, calibrate_s, report_s in zip(("by the clock", "of CPU"), calibrating, reporting, strict=True):
        yield f"{PARTICLES:,} particles, {kind}: calibrate {calibrate_s:.1f} s, report {report_s:.1f} s"


BENCHMARKS = {"report": report}
