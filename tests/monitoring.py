"""Feeding the monitor with long simulated streams, drawn from a stock of calibrated particles."""

from functools import cache

import numpy as np

from spmsd.monitor.monitor import Monitor
from spmsd.monitor.settings import AlertSettings, WindowSettings
from spmsd.monitor.views import window_of
from spmsd.particle import ParticleTable
from spmsd.simulator.instrument import SimulatedInstrument
from spmsd.simulator.kinds import AGED_SHIP, VANADIUM_DUST
from spmsd_client import wire
from tests.scoring import START, outcomes, simulate

# The stock begins with so many particles of the usual air.
USUAL_COUNT = 4000


@cache
def stock():
    """A table, and the rows of each kind."""
    instrument = SimulatedInstrument(5)
    truths = simulate(instrument, USUAL_COUNT)
    truths += [instrument.particle(START, kind) for kind in (AGED_SHIP, VANADIUM_DUST) for _ in range(60)]
    table = ParticleTable.concatenate([outcome.table for outcome in outcomes([t.message for t in truths], 500)])
    kinds = np.array([truth.kind for truth in truths])
    return table, {kind: np.flatnonzero(kinds == kind) for kind in set(kinds)}


class Stream:
    def __init__(self, rate_per_s=20, seed=0, markers=None, instrument="hp-spams", **settings):
        self.rate_per_s, self.random, self.seq, self.time = rate_per_s, np.random.default_rng(seed), 0, START
        table = stock()[0]
        markers = table.marker_names if markers is None else markers
        self.monitor = Monitor(WindowSettings(), AlertSettings(**settings), markers, table.type_names, instrument)
        self.alerts, self.plumes = [], []
        # The daemon's clock. Without it the particles count as from files.
        self.arrived_at = None

    @property
    def source(self):
        return self.monitor.sources["simulated"]

    def draw(self, count, **shares):
        """The usual air, with so large a share replaced by each named kind."""
        table, rows_of = stock()
        rows = self.random.integers(USUAL_COUNT, size=count)
        for kind, share in shares.items():
            replaced = self.random.random(count) < share
            rows[replaced] = self.random.choice(rows_of[kind], replaced.sum())
        drawn = table.take(rows)
        drawn.particles["seq"] = self.seq + np.arange(count)
        drawn.particles["time"] = self.time + np.arange(1, count + 1) / self.rate_per_s
        self.seq, self.time = self.seq + count, self.time + count / self.rate_per_s
        return drawn

    def add(self, table, late=False):
        self.note(self.monitor.add(table, np.full(len(table), late), self.arrived_at))

    def note(self, found):
        self.alerts += found.alerts
        self.plumes += found.plumes

    def run(self, count, change=lambda table: None, batch=1000, **shares):
        for first in range(0, count, batch):
            change(table := self.draw(min(batch, count - first), **shares))
            self.add(table)
        return self

    def run_live(self, seconds, **shares):
        """The daemon's clock runs along."""
        for _ in range(seconds // 5):
            self.arrived_at = (self.arrived_at or self.time) + 5
            self.run(int(5 * self.rate_per_s), **shares)
        return self

    def window(self, length_s):
        return window_of(self.monitor, [self.source], length_s)

    def count(self, length_s):
        return self.window(length_s).counts()["particles"]

    def configure(self, markers=None, types=None, instrument="hp-spams", **settings):
        groups = self.monitor.criteria.groups
        names = (list(groups.markers) if markers is None else markers, list(groups.types) if types is None else types)
        self.note(self.monitor.configure(AlertSettings(**settings), *names, instrument))

    def history(self):
        return [(alert.name, alert.state) for alert in self.alerts]


def shift(ppm):
    def change(table):
        table.spectra["shift_ppm"] += ppm

    return change


def send_misses(station, times, source="ship-1"):
    for time in times:
        miss = {"v": 1, "source": source, "time": time, "size_nm": 400.0, "count": 10}
        station.socket.send_multipart([b"miss", wire.encode(miss)])
