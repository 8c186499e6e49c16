"""Driving a daemon as fast as it goes, at little cost to the driver."""

import tempfile
import threading
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil
import zmq

from spmsd.simulator.instrument import SimulatedInstrument
from spmsd_client import wire
from tests.station import START, Station


@cache
def stock(traces=False):
    """Simulated particles, packed but for their number and time."""
    instrument = SimulatedInstrument(21, traces=traces)
    messages = [instrument.particle(0).message for _ in range(211 if traces else 20_011)]
    return [wire.encode({key: value for key, value in m.items() if key not in ("seq", "time")}) for m in messages]


def body(seq, step_s=0.05, traces=False, delay_s=0):
    return wire.with_fields(stock(traces)[seq % len(stock(traces))], seq=seq, time=START + delay_s + seq * step_s)


@contextmanager
def running_station():
    """With a subscriber that only counts."""
    with tempfile.TemporaryDirectory() as folder, Station(Path(folder)) as station:
        station.start(listen=False, workers=2)
        with station.context.socket(zmq.SUB) as subscriber:
            subscriber.subscribe(b"heartbeat")
            subscriber.subscribe(b"particle")
            subscriber.connect(station.publish)
            subscriber.recv_multipart()
            subscriber.unsubscribe(b"heartbeat")
            yield station, subscriber


def push(station, subscriber, seqs, under_way=2000, **options):
    """Returns when all have come out."""
    waiting = 0
    for seq in seqs:
        station.socket.send(body(seq, **options))
        waiting += 1
        while waiting > (0 if seq == seqs[-1] else under_way):
            waiting -= subscriber.recv() == b"particle"
            subscriber.recv()


def processes(station):
    return [psutil.Process(station.daemon.process.pid), *station.workers()]


def memory_mb(station):
    """Summed RSS, which counts shared libraries once for each process."""
    return sum(process.memory_info().rss for process in processes(station)) / 1e6


@contextmanager
def memory_samples_mb(station):
    """A list that fills with the same for all the daemon's processes, its helpers too, ten times a second."""
    daemon = psutil.Process(station.daemon.process.pid)
    samples = []
    done = threading.Event()

    def sample():
        while not done.wait(0.1):
            with suppress(psutil.NoSuchProcess):
                # Between its fork and its exec, a new helper shows the daemon's own memory.
                children = [child for child in daemon.children() if child.cmdline() != daemon.cmdline()]
                samples.append(sum(process.memory_info().rss for process in (daemon, *children)) / 1e6)

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield samples
    finally:
        done.set()
        sampler.join()


def cpu_s(station):
    return sum(sum(process.cpu_times()[:2]) for process in processes(station))
