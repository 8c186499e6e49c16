"""Mean spectra, on the grid of the rolling ones."""

from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Bools, Floats
from spmsd.monitor import grid
from spmsd.particle import CALIBRATED, ParticleTable
from spmsd_client.wire import POLARITIES

MAX_MZ = 2500.0


class MeanSpectrum(NamedTuple):
    mz: Floats
    intensity: Floats  # mean area in each bin
    particles: int


class SpectrumSum:
    def __init__(self) -> None:
        self._area, self._counts = np.zeros((2, grid.bin_count(MAX_MZ) + 1)), np.zeros(2, np.int64)

    def add(self, table: ParticleTable, mz: Floats, rows: Bools | None = None) -> None:
        """Add the calibrated spectra of some rows, or of all, with their peaks at `mz`."""
        good = table.spectra["status"] == CALIBRATED
        good = good if rows is None else good & rows[:, None]
        kept = good.ravel()[table.spectrum_of_peak] & (mz < MAX_MZ) & (table.peaks["area"] > 0)
        np.add.at(self._area, (table.spectrum_of_peak[kept] & 1, grid.bin_of(mz[kept])), table.peaks["area"][kept])
        self._counts += good.sum(axis=0)

    def mean(self, polarity: str) -> MeanSpectrum:
        area, count = (values[POLARITIES.index(polarity)] for values in (self._area, self._counts))
        bins = np.arange(grid.outline(area).max(initial=-1) + 1)
        return MeanSpectrum(grid.mz_of(bins), area[bins] / max(count, 1), int(count))
