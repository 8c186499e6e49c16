"""Speed and memory. All particles are simulated."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from spmsd.calibration.published.grid import INTERCEPTS_TH, SLOPES
from spmsd.chemistry.traits import traits_of
from spmsd.particle.instruments import PRESETS
from spmsd.pipeline.jobs import Job
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.store.sealed.segments import MOST_PARTICLES
from spmsd_client import wire
from tests.benchmarks.load import body, cpu_s, memory_mb, memory_samples_mb, push, running_station, stock
from tests.browser import open_page
from tests.scoring import engine
from tests.station import Station
from tests.support import SHARED, run_spmsd, wait_for


def timed(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def live():
    if (SHARED / "checks/live.py").exists():
        check = [sys.executable, "-B", SHARED / "checks/live.py", "speed"]
        # It starts `spmsd` by name.
        environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        yield "outside check, " + subprocess.run(check, capture_output=True, text=True, env=environment).stdout.strip()
    for name, count, options in (
        ("peak lists", 60_000, {}),
        ("traces of 2 x 25,000", 6000, {"traces": True, "under_way": 200}),
    ):
        stock(options.get("traces", False))
        with running_station() as pair:
            yield f"{name}: {count / timed(lambda: push(*pair, range(count), **options)):,.0f} a second"  # noqa: B023


def latency():
    with running_station() as (station, subscriber):
        push(station, subscriber, range(5000))
        for first, name in ((5000, "no page open"), (7000, "dashboard open, browser on the same cores")):
            with open_page(f"http://{station.http}/") if first > 5000 else nullcontext() as page:
                if page:
                    page.wait_for_selector("body[data-n]")
                taken_ms = []
                for seq in range(first, first + 2000):
                    taken_ms.append(1e3 * timed(lambda: push(station, subscriber, [seq])))  # noqa: B023
                    time.sleep(max(0.01 - taken_ms[-1] / 1e3, 0))
            median, p99 = np.percentile(taken_ms, [50, 99])
            yield f"at 100 a second, {name}: median {median:.2f} ms, p99 {p99:.1f} ms"


def numpy_grid_per_s(count=60):
    """Shi's search written plainly: at each grid point, all traits are tested at once by a binary search."""
    traits, tables = traits_of(CalibrationSettings().load_library()), []
    for own in ([trait for trait in traits if trait.polarity == polarity] for polarity in (0, 1)):
        mz, sizes = np.concatenate([trait.mz for trait in own]), np.array([len(trait.mz) for trait in own])
        ratios = np.concatenate([trait.ratios or [np.nan] * len(trait.mz) for trait in own])
        tables.append((mz, PRESETS["hp-spams"].fwhm_th(mz) / 2, ratios, sizes, sizes.cumsum() - sizes))

    def search(spectrum, mz, tolerance, ratios, sizes, firsts):
        coarse, area = ((np.array(spectrum.tof) - spectrum.axis.t0) / spectrum.axis.k) ** 2, np.array(spectrum.area)

        def value(trial):
            peak = np.minimum(np.searchsorted(trial, mz - tolerance), len(trial) - 1)
            wrong_ratio = np.abs(area[peak] / np.repeat(area[peak[firsts]], sizes) - ratios) > 0.05
            return sizes[np.logical_and.reduceat((np.abs(trial[peak] - mz) <= tolerance) & ~wrong_ratio, firsts)].sum()

        return max(
            (value(slope * coarse + intercept), slope, intercept) for slope in SLOPES for intercept in INTERCEPTS_TH
        )

    particles = [wire.decode_particle(body(seq)) for seq in range(count)]
    return count / timed(
        lambda: [search(s, *t) for p in particles for s, t in zip((p.pos, p.neg), tables, strict=True) if s]
    )


def files(count=400_000):
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "in.msgpack")).open("wb") as file:
            file.writelines(map(body, range(count)))
        rate = count / timed(lambda: run_spmsd("calibrate", path, "--out", Path(folder, "out.parquet")))
    plain = numpy_grid_per_s()
    yield f"{count:,} peak lists to Parquet, start included: {rate:,.0f} a second"
    yield f"plain NumPy grid search, one core: {plain:.1f} a second; `calibrate` is {rate / plain:.0f} times that"


def memory():
    """A tenth of a million particles fill all windows; then nine tenths more come in the next day."""
    with running_station() as (station, subscriber):
        for seqs, timing in (
            (range(100_000), {"step_s": 0.9}),
            (range(100_000, 1_000_000), {"step_s": 0.1, "delay_s": 80_000}),
        ):
            with memory_samples_mb(station) as samples:
                push(station, subscriber, seqs, **timing)
            yield f"{seqs.stop:,} particles: {memory_mb(station):.0f} MB, at most {max(samples):.0f} MB with sealing"
        wait_for(lambda: station.ask("status")["journal"]["unsealed"] < MOST_PARTICLES, 900)
        time.sleep(30)
        before_s = cpu_s(station)
        time.sleep(30)
        yield f"idle: {(cpu_s(station) - before_s) / 30:.1%} of a core"
        for name, end in (("SIGKILL", lambda: station.daemon.kill()), ("SIGTERM", lambda: station.daemon.stop())):
            end()
            taken_s = timed(lambda: station.launch(workers=2).wait_event("ready"))
            yield f"ready in {taken_s:.1f} s after {name}"


def first_start():
    with tempfile.TemporaryDirectory() as folder, Station(Path(folder)) as station:
        for name in ("with compiling", "again"):
            taken_s = timed(lambda: station.launch(workers=2, env={"NUMBA_CACHE_DIR": folder}).wait_event("ready"))
            yield f"{name}: ready in {taken_s:.1f} s, with {memory_mb(station):.0f} MB"
            station.daemon.stop()


def command_line():
    yield f"spmsd --help: {np.median([timed(lambda: run_spmsd('--help')) for _ in range(9)]):.2f} s"


def peaks():
    random = np.random.default_rng(0)
    for count in (20, 200, 2000, 20_000):
        spectrum = {"mz": random.uniform(5, 500, count), "area": random.lognormal(5, 2, count)}
        job = Job([wire.encode({"v": 1, "source": "", "run": "", "seq": 0, "time": 0, "pos": spectrum})])
        yield f"{count:,} random peaks: {1e3 * min(timed(lambda: engine().process(job)) for _ in range(5)):.1f} ms"  # noqa: B023


BENCHMARKS = {one.__name__: one for one in (live, latency, files, memory, first_start, command_line, peaks)}
