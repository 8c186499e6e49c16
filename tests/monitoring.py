"""Feeding the monitor with long simulated streams, drawn from a stock of calibrated particles."""

from dataclasses import replace
from functools import cache

import numpy as np

from spmsd.monitor.monitor import Monitor
from spmsd.monitor.settings import AlertSettings, WindowSettings
from spmsd.particle import ParticleTable
from spmsd.simulator.instrument import SimulatedInstrument
from tests.scoring import START, outcomes, simulate


@cache
def stock():
    """A table, and the rows of each kind."""
    truths = simulate(SimulatedInstrument(5), 4000)
    table = ParticleTable.concatenate([outcome.table for outcome in outcomes([t.message for t in truths], 500)])
    kinds = np.array([truth.kind for truth in truths])
    return table, {kind: np.flatnonzero(kinds == kind) for kind in set(kinds)}


def take(table, rows):
    counts = table.spectra["peak_count"].sum(axis=1)
    peaks = np.repeat(counts.cumsum()[rows] - counts[rows].cumsum(), counts[rows]) + np.arange(counts[rows].sum())
    columns = {"particles": table.particles[rows], "spectra": table.spectra[rows], "peaks": table.peaks[peaks]}
    names = {"sources": table.sources[:1] * len(rows), "runs": table.runs[:1] * len(rows)}
    return replace(table, **columns, **names, marker_area=table.marker_area[rows])


class Stream:
    def __init__(self, rate_per_s=20, seed=0, **settings):
        self.rate_per_s, self.random, self.seq, self.time = rate_per_s, np.random.default_rng(seed), 0, START
        self.monitor = Monitor(WindowSettings(), AlertSettings(**settings), stock()[0].marker_names, 600)
        self.alerts, self.plumes = [], []

    @property
    def source(self):
        return self.monitor.sources["simulated"]

    def draw(self, count, **shares):
        """The usual air, with so large a share replaced by each named kind."""
        table, rows_of = stock()
        rows = self.random.integers(len(table), size=count)
        for kind, share in shares.items():
            replaced = self.random.random(count) < share
            rows[replaced] = self.random.choice(rows_of[kind], replaced.sum())
        drawn = take(table, rows)
        drawn.particles["seq"] = self.seq + np.arange(count)
        drawn.particles["time"] = self.time + np.arange(1, count + 1) / self.rate_per_s
        self.seq, self.time = self.seq + count, self.time + count / self.rate_per_s
        return drawn

    def add(self, table, late=False):
        found = self.monitor.add(table, np.full(len(table), late))
        self.alerts += found.alerts
        self.plumes += found.plumes

    def run(self, count, change=lambda table: None, batch=1000, **shares):
        for first in range(0, count, batch):
            change(table := self.draw(min(batch, count - first), **shares))
            self.add(table)
        return self

    def history(self):
        return [(alert.name, alert.state) for alert in self.alerts]


def shift(ppm):
    def change(table):
        table.spectra["shift_ppm"] += ppm

    return change
