"""Number fractions and mass shift over the last day, for plots."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Bools, Floats
from spmsd.monitor.groups import EVERY_PARTICLE, GROUPS
from spmsd.monitor.timeline import TimelineSums
from spmsd.particle import CALIBRATED, ParticleTable

# The columns after those of the groups. Spectra and shifts have one for each polarity.
CALIBRATED_COLUMN = GROUPS
SPECTRA_COLUMNS = slice(GROUPS + 1, GROUPS + 3)
SHIFT_COLUMNS = slice(GROUPS + 3, GROUPS + 5)
COLUMNS = GROUPS + 5


class Points(NamedTuple):
    """Values are NaN where there were no particles, or a group was not yet watched."""

    seconds: Floats
    particles: Floats
    calibrated: Floats
    fractions: Floats  # by point and group
    shift_ppm: Floats  # by point and polarity


class Series:
    def __init__(self) -> None:
        self.sums = TimelineSums(COLUMNS)

    def add(self, table: ParticleTable, member: Bools, seconds: Floats, now_s: float) -> None:
        good = table.spectra["status"] == CALIBRATED
        values = np.empty((len(table), COLUMNS), np.float32)
        values[:, :GROUPS] = member
        values[:, CALIBRATED_COLUMN] = good.any(axis=1)
        values[:, SPECTRA_COLUMNS] = good
        values[:, SHIFT_COLUMNS] = np.where(good, table.spectra["shift_ppm"], 0)
        self.sums.add(seconds, values, now_s)

    def forget_groups(self, groups: Collection[int]) -> None:
        self.sums.mark_unknown(list(groups))

    def over(self, length_s: float, end_s: float) -> Points:
        seconds, sums = self.sums.over(length_s, end_s)
        with np.errstate(invalid="ignore", divide="ignore"):
            fractions = sums[:, :GROUPS] / sums[:, [CALIBRATED_COLUMN]]
            shift_ppm = sums[:, SHIFT_COLUMNS] / sums[:, SPECTRA_COLUMNS]
        return Points(seconds, sums[:, EVERY_PARTICLE], sums[:, CALIBRATED_COLUMN], fractions, shift_ppm)
