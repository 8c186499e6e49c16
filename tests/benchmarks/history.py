"""Questions to a long history, while particles go on arriving. `python -m tests.benchmarks.history [COUNT]`."""

import math
import os
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import zmq

from spmsd.selection import parse
from spmsd.store.history import Filter, History
from spmsd.store.journal.schema import Row
from spmsd.store.sealed.columns import sealed_batch
from spmsd.store.sealed.hourly import hourly_counts
from spmsd.store.sealed.sealing import miss_table, write_table
from spmsd.store.sealed.segments import FOLDER_NAME, HOURLY, MOST_PARTICLES, PARTICLES, Segment, appearing_whole
from spmsd_client import wire
from tests.benchmarks.load import body, memory_mb, memory_samples_mb, push
from tests.scoring import outcomes
from tests.station import START, Station
from tests.support import wait_for

STEP_S = 0.05
LIVE_RATE_PER_S = 100
FIRST_LIVE_SEQ = 100
SELECTIONS = (
    "V+ and Ni+ and not K+ and size < 500",
    "Na2Cl+ > 5% and (NaCl2- or Na(NO3)2-)",
    'type = "ship"',
    "mz(51) > 2%",
)


def write_segments(state_dir, count):
    """One segment of simulated particles, again and again under new numbers and times."""
    sent = [body(seq) for seq in range(MOST_PARTICLES)]
    published = [message for outcome in outcomes(list(map(wire.decode, sent)), 500) for message in outcome.messages]
    rows = [
        Row(n, 0.0, 0.0, 0, n, n, message, raw) for n, (message, raw) in enumerate(zip(published, sent, strict=True))
    ]
    batch = sealed_batch(rows, 0)
    folder = state_dir / FOLDER_NAME
    folder.mkdir(parents=True, exist_ok=True)
    for first_n in range(0, count, MOST_PARTICLES):
        numbers = np.arange(first_n, first_n + MOST_PARTICLES)
        changed = {"n": numbers, "stored_n": numbers, "seq": numbers, "part_n": np.full_like(numbers, first_n)}
        for name, values in (changed | {"time": START + STEP_S * numbers}).items():
            batch = batch.set_column(batch.schema.get_field_index(name), name, pa.array(values))
        with appearing_whole(Segment(first_n + MOST_PARTICLES, 0, False, first_n, 0, folder)) as partial:
            write_table(pa.Table.from_batches([batch]), partial / PARTICLES)
            write_table(hourly_counts([batch], miss_table([])), partial / HOURLY)


def stop_once_after(station, count):
    """Leaves the journal and snapshot of a daemon whose first `count` particles are sealed, but not yet their files."""
    stand_in = Segment(count, 0, False, 0, 0, station.state / FOLDER_NAME).path
    stand_in.mkdir(parents=True)
    station.start(listen=False)
    for seq in range(FIRST_LIVE_SEQ):
        station.socket.send(body(seq, delay_s=count * STEP_S))
    wait_for(lambda: station.ask("status")["n"] == count + FIRST_LIVE_SEQ - 1)
    station.daemon.stop()
    stand_in.rmdir()


class LiveStream(threading.Thread):
    """Sends particles one by one, and notes their latency."""

    def __init__(self, station, subscriber, first_seq, delay_s):
        super().__init__()
        self.latencies_ms = []
        self.done = threading.Event()
        self._arguments = station, subscriber, first_seq, delay_s

    def run(self):
        station, subscriber, seq, delay_s = self._arguments
        while not self.done.wait(1 / LIVE_RATE_PER_S):
            sent_at = time.perf_counter()
            push(station, subscriber, [seq], delay_s=delay_s)
            self.latencies_ms.append(1000 * (time.perf_counter() - sent_at))
            seq += 1


def timed(function, *arguments, **keywords):
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    return result, time.perf_counter() - began


def helper_cpu_s(station):
    return sum(sum(helper.cpu_times()[:2]) for helper in station.children("spmsd.store.background"))


def questions(station):
    _, seconds = timed(station.ask, "find", where="size < 0", limit=0)
    yield f"first question, which starts the helper and reads the journal's tail: {seconds:.2f} s"
    for where in SELECTIONS:
        before_s = helper_cpu_s(station)
        found, seconds = timed(station.ask, "find", where=where, limit=1)
        yield f"{where}: {found['count']:,} in {seconds:.2f} s, {helper_cpu_s(station) - before_s:.2f} s of CPU"
    _, seconds = timed(station.ask, "since", n=12_345, limit=2000)
    yield f"since, 2,000 sealed particles: {seconds:.2f} s"
    code, seconds = timed(lambda: station.run("series", station.state, "--out", station.folder / "hours.csv").wait())
    assert code == 0
    yield f"hourly types, the whole command `spmsd series`: {seconds:.2f} s"


def page_questions(state_dir):
    """As the pages ask, of a History that stays open."""
    with History(state_dir) as history:
        chosen = Filter(where=parse(SELECTIONS[0]))
        asked = {
            "opening the history": history.summary,
            "hourly types": lambda: history.series(Filter(), 3600, "type"),
            "types every 10 minutes": lambda: history.series(Filter(), 600, "type"),
            "hourly types of the first selection": lambda: history.series(chosen, 3600, "type"),
            "a sample of 5,000": lambda: history.sample(Filter(), 5000),
        }
        for name, question in asked.items():
            before_s = time.process_time()
            _, seconds = timed(question)
            yield f"{name}: {seconds:.2f} s, {time.process_time() - before_s:.2f} s of CPU"


def history(count=10_000_000):
    with tempfile.TemporaryDirectory() as folder, Station(Path(folder)) as station:
        count = math.ceil(count / MOST_PARTICLES) * MOST_PARTICLES
        stop_once_after(station, count)
        write_segments(station.state, count)
        # A real history is long since on the disk.
        os.sync()
        size_bytes = sum(path.stat().st_size for path in station.state.rglob("*.parquet"))
        yield f"{count:,} simulated particles, {size_bytes / count:.0f} bytes each"
        station.start(listen=False, workers=2)
        with station.context.socket(zmq.SUB) as subscriber:
            subscriber.subscribe(b"particle")
            subscriber.subscribe(b"heartbeat")
            subscriber.connect(station.publish)
            subscriber.recv_multipart()
            subscriber.unsubscribe(b"heartbeat")
            # A tail that is sealed while the questions are asked.
            tail = MOST_PARTICLES - 3 * LIVE_RATE_PER_S
            push(station, subscriber, range(FIRST_LIVE_SEQ, tail), delay_s=count * STEP_S)
            live = LiveStream(station, subscriber, tail, count * STEP_S)
            resting_mb = memory_mb(station)
            live.start()
            try:
                with memory_samples_mb(station) as samples:
                    yield from questions(station)
            finally:
                live.done.set()
                live.join()
        median, p99 = np.percentile(live.latencies_ms, [50, 99])
        yield f"meanwhile, {len(live.latencies_ms):,} live particles: median {median:.1f} ms, p99 {p99:.1f} ms"
        yield f"daemon and two workers: {resting_mb:.0f} MB, and with both helpers at most {max(samples):.0f} MB"
        daemon = psutil.Process(station.daemon.process.pid)
        shared_once_mb = sum(process.memory_full_info().pss for process in (daemon, *daemon.children())) / 1e6
        yield f"the same afterwards, with shared libraries counted once (PSS): {shared_once_mb:.0f} MB"
        yield from page_questions(station.state)


BENCHMARKS = {"history": history}

if __name__ == "__main__":
    for line in history(*map(int, sys.argv[1:])):
        print(line, flush=True)
