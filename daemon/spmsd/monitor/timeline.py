"""Sums by step of a source's timeline: in fine steps for the last hour, and in coarse ones for the last day."""

from typing import Any

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints

FINE_STEP_S = 5.0
_COARSE_STEP_S = 60.0
_HOUR_S = 3600.0
_DAY_S = 86_400.0
_MOST_POINTS = 240
_NO_STEP = np.iinfo(np.int64).min
_FARTHEST_STEP = 1e15


class Ring:
    """A step has the row of its number modulo the number of rows, until a later step takes it."""

    def __init__(self, step_s: float, span_s: float, columns: int) -> None:
        self.step_s = step_s
        self.steps = np.full(int(span_s / step_s) + 1, _NO_STEP)
        self.sums = np.zeros((len(self.steps), columns), np.float32)

    def step_of(self, seconds: Floats | float) -> Ints:
        return np.asarray(np.clip(seconds // self.step_s, -_FARTHEST_STEP, _FARTHEST_STEP), np.int64)

    def add(self, seconds: Floats, values: Array, end_s: float) -> tuple[Floats, Array]:
        """A row of `values` for each of `seconds`. What is too long before `end_s` is left out.

        Returns the same in fewer rows: one for each stretch of them in one step.
        """
        steps = self.step_of(seconds)
        firsts = np.concatenate([[0], np.flatnonzero(np.diff(steps)) + 1])
        sums = np.add.reduceat(values, firsts)
        oldest_step = int(self.step_of(end_s)) - len(self.steps) + 1
        for step, own_sums in zip(steps[firsts].tolist(), sums, strict=True):
            if step < oldest_step:
                continue
            row = step % len(self.steps)
            if self.steps[row] != step:
                self.steps[row] = step
                self.sums[row] = 0
            self.sums[row] += own_sums
        return seconds[firsts], sums

    def of(self, steps: Ints) -> Floats:
        """A row for each step; 0 for those that are not held."""
        rows = steps % len(self.steps)
        return np.where((self.steps[rows] == steps)[:, None], self.sums[rows], 0).astype(float)


class TimelineSums:
    def __init__(self, columns: int) -> None:
        self.fine = Ring(FINE_STEP_S, _HOUR_S, columns)
        self.coarse = Ring(_COARSE_STEP_S, _DAY_S, columns)

    def add(self, seconds: Floats, values: Array, end_s: float) -> None:
        # Each fine step lies within one coarse step.
        self.coarse.add(*self.fine.add(seconds, values, end_s), end_s)

    def mark_unknown(self, columns: list[int]) -> None:
        """Make the past of some columns NaN."""
        for ring in (self.fine, self.coarse):
            ring.sums[:, columns] = np.nan

    def over(self, length_s: float, end_s: float) -> tuple[Floats, Floats]:
        """The middles of a few hundred stretches that end at `end_s`, and a row of sums for each."""
        ring = self.fine if length_s <= _HOUR_S else self.coarse
        last = int(ring.step_of(end_s))
        first_held = int(ring.steps[ring.steps != _NO_STEP].min(initial=last))
        count = min(int(length_s // ring.step_s), len(ring.steps) - 1, last - first_held) + 1
        width = -(-count // _MOST_POINTS)
        points = -(-count // width)
        steps = np.arange(last + 1 - points * width, last + 1)
        rows = ring.of(steps)
        rows[: len(steps) - count] = 0
        return (steps[::width] + width / 2) * ring.step_s, rows.reshape(points, width, -1).sum(axis=1)

    def dump(self) -> list[Any]:
        """Only the steps that are held."""
        held = [(ring, ring.steps != _NO_STEP) for ring in (self.fine, self.coarse)]
        return [[ring.steps[rows], ring.sums[rows].ravel()] for ring, rows in held]

    def restore(self, dumped: list[Any]) -> None:
        for ring, (steps, sums) in zip((self.fine, self.coarse), dumped, strict=True):
            rows = steps % len(ring.steps)
            ring.steps[rows] = steps
            ring.sums[rows] = sums.reshape(len(steps), ring.sums.shape[1])
