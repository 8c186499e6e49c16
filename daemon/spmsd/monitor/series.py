"""Marker fractions and mass shift over the last day, for plots."""

from typing import Any

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd.particle import CALIBRATED, ParticleTable

STEP_S = 5.0
_STEPS = 17_280
_MOST_POINTS = 240
_COLUMNS = ("particles", "calibrated", "first", "second", "pos_count", "neg_count", "pos_shift", "neg_shift")


class Series:
    """A ring of sums, one row for each STEP_S of the timeline."""

    def __init__(self) -> None:
        self.sums = np.zeros((_STEPS, len(_COLUMNS)), np.float32)
        self.last_step = 0

    def add(self, table: ParticleTable, marked: Array, seconds: Floats, now_s: float) -> None:
        """`marked` has a column for each of the two markers that are followed."""
        last_step = int(now_s // STEP_S)
        self.sums[np.arange(max(self.last_step + 1, last_step - _STEPS), last_step + 1) % _STEPS] = 0
        self.last_step = last_step
        good = table.spectra["status"] == CALIBRATED
        rows = np.column_stack(
            [np.ones(len(table)), good.any(axis=1), marked, good, np.where(good, table.spectra["shift_ppm"], 0)]
        )
        steps = np.maximum(seconds // STEP_S, -1e9).astype(np.int64)
        rows[steps <= last_step - _STEPS] = 0
        firsts = np.concatenate([[0], np.flatnonzero(np.diff(steps)) + 1])
        np.add.at(self.sums, steps[firsts] % _STEPS, np.add.reduceat(rows, firsts))

    def over(self, length_s: float) -> dict[str, Any]:
        """Timeline seconds and values, NaN where there were no particles."""
        steps = min(int(length_s // STEP_S), _STEPS - 1, self.last_step) + 1
        width = -(-steps // _MOST_POINTS)
        chosen = np.arange(self.last_step + 1 - steps // width * width, self.last_step + 1)
        sums = dict(
            zip(
                _COLUMNS,
                self.sums[chosen % _STEPS].reshape(-1, width, len(_COLUMNS)).sum(axis=1, dtype=float).T,
                strict=True,
            )
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            return {
                "seconds": (chosen[::width] + width / 2) * STEP_S,
                "particles": sums["particles"],
                "fractions": [sums[column] / sums["calibrated"] for column in ("first", "second")],
                "shift_ppm": {p: sums[f"{p}_shift"] / sums[f"{p}_count"] for p in ("pos", "neg")},
            }
