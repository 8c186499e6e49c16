"""All the Signal terms of some selections, tested at once in a fixed number of NumPy calls."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from spmsd._support.arrays import Bools, Floats, Ints
from spmsd.particle import CALIBRATED, ParticleTable
from spmsd.selection.tree import Comparison, Signal

# Each ion and whole mass that a term asks for has a row. All other peaks have this one.
_UNASKED = 0
_NOT_A_SHARE = 2


def bounds_of(comparison: Comparison, value: float) -> tuple[float, float]:
    """The lowest and the highest number that compare so with `value`."""
    return {
        "<": (-math.inf, math.nextafter(value, -math.inf)),
        "<=": (-math.inf, value),
        ">": (math.nextafter(value, math.inf), math.inf),
        ">=": (value, math.inf),
        "=": (value, value),
    }[comparison]


class SignalTests:
    def __init__(self, signals: Sequence[Signal]) -> None:
        keys = [[*signal.ions, *((signal.polarity, mass) for mass in signal.masses)] for signal in signals]
        distinct = dict.fromkeys(key for own in keys for key in own)
        self._row_of = {key: row for row, key in enumerate(distinct, _UNASKED + 1)}
        # For each row in turn, the signals that it counts for.
        pairs = sorted((self._row_of[key], signal) for signal, own in enumerate(keys) for key in own)
        rows, self._signals = np.array(pairs, np.int64).reshape(-1, 2).T
        self._signal_counts = np.bincount(rows, minlength=len(self._row_of) + 1)
        self._signal_ends = self._signal_counts.cumsum()
        self._has_ions = any(signal.ions for signal in signals)
        masses = [key for key in distinct if isinstance(key, tuple)]
        self._past_masses = max((mass + 1 for _, mass in masses), default=0)
        self._row_of_mass = np.full((2, self._past_masses + 1), _UNASKED)
        for key in masses:
            self._row_of_mass[key] = self._row_of[key]
        self._divisor_rows = np.array([signal.polarity if signal.is_share else _NOT_A_SHARE for signal in signals])
        bounds = np.array([bounds_of(signal.comparison, signal.value) for signal in signals])
        self._lowest = bounds[:, :1]
        self._highest = bounds[:, 1:]

    def __call__(self, table: ParticleTable) -> Bools:
        """A row for each signal, and a column for each particle."""
        spectra = table.spectra.ravel()
        counts = (spectra["status"] == CALIBRATED) | spectra["whole_masses"]
        area = table.peaks["area"] * counts[table.spectrum_of_peak]
        amounts = sum(self._amounts(table, area, rows) for rows in self._rows_of_peaks(table))
        totals = np.bincount(table.spectrum_of_peak, area, len(spectra))
        divisors = np.ones((3, len(table)))
        divisors[:2] = np.where(totals > 0, totals, np.inf).reshape(-1, 2).T
        values = amounts / divisors[self._divisor_rows]
        return np.asarray((values >= self._lowest) & (values <= self._highest))

    def _amounts(self, table: ParticleTable, area: Floats, rows: Ints) -> Floats:
        """The summed area by signal and particle."""
        counts = self._signal_counts[rows]
        peaks = np.arange(len(rows)).repeat(counts)
        signals = self._signals[(self._signal_ends[rows] - counts.cumsum())[peaks] + np.arange(len(peaks))]
        shape = (len(self._lowest), len(table))
        cells = signals * len(table) + (table.spectrum_of_peak[peaks] >> 1)
        return np.bincount(cells, area[peaks], shape[0] * shape[1]).astype(float, copy=False).reshape(shape)

    def _rows_of_peaks(self, table: ParticleTable) -> list[Ints]:
        rows = []
        if self._has_ions:
            row_of_ion = map(self._row_of.get, table.ion_names, itertools.repeat(_UNASKED))
            rows.append(np.array([*row_of_ion, _UNASKED])[table.peaks["ion"]])
        if self._past_masses:
            # fmin also turns NaN into the limit.
            mass = np.maximum(np.fmin(table.peaks["mz"] + 0.5, self._past_masses), 0).astype(np.int64)
            rows.append(self._row_of_mass[table.spectrum_of_peak & 1, mass])
        return rows
