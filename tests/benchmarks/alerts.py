"""Delays to detection and false alarms, on simulated streams drawn from 4,000 calibrated particles."""

import numpy as np

from tests.monitor.test_hit_rate import run
from tests.monitoring import Stream, shift
from tests.scoring import START


def summary(streams, name, began_seq):
    firsts = [next((a.seq - began_seq for a in stream.alerts if a.name == name), None) for stream in streams]
    found = [seq for seq in firsts if seq is not None]
    return f"{len(found)} of {len(firsts)} found" + (
        f", after {np.median(found):.0f} particles in the median" if found else ""
    )


def delays():
    for rate_per_s in (1, 20, 100):
        for share in (0.05, 0.2):
            streams = [Stream(rate_per_s, seed).run(5000).run(120 * rate_per_s, ship=share) for seed in range(20)]
            yield f"2 min with {share:.0%} more ship particles, {rate_per_s}/s: {summary(streams, 'ship_plume', 5000)}"
    for ppm in (1500, 5000):
        streams = [Stream(seed=seed).run(2000).run(2000, shift(ppm)) for seed in range(20)]
        yield f"a step of {ppm} ppm: {summary(streams, 'mass_drift', 2000)}"
    for laser in (0.45, 0.1):
        streams = [run(Stream(seed=seed), 400) for seed in range(20)]
        firsts = [run(stream, 400, laser).alerts[:1] for stream in streams]
        delays_s = [alerts[0].time - START - 400 for alerts in firsts if alerts]
        found = f"{len(delays_s)} of 20 found, after {np.median(delays_s):.0f} s in the median"
        yield f"a hit rate at {laser:.0%} of its baseline, 20 sized particles/s: {found}"


def steady_week():
    for rate_per_s in (1, 20):
        stream = Stream(rate_per_s, seed=rate_per_s).run(7 * 86400 * rate_per_s, batch=5000)
        yield f"{stream.seq:,} particles at {rate_per_s}/s: {len(stream.alerts)} alerts {stream.history()}"


BENCHMARKS = {function.__name__: function for function in (delays, steady_week)}
