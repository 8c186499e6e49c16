"""Mean spectra, on the grid of the rolling ones."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Bools, Floats, Ints
from spmsd.monitor import grid
from spmsd.particle import CALIBRATED, ParticleTable
from spmsd_client._support.errors import UserError
from spmsd_client.wire import POLARITIES

MAX_MZ = 2500.0
_BINS = grid.bin_count(MAX_MZ) + 1


class MeanSpectrum(NamedTuple):
    """The mean area in each bin of m/z, and the number of spectra that it is the mean of."""

    mz: Floats
    intensity: Floats
    particles: int


def side_of(polarity: str) -> int:
    if polarity not in POLARITIES:
        raise UserError(f"polarity is {polarity!r}; it must be 'pos' or 'neg'")
    return POLARITIES.index(polarity)


class BinnedPeaks:
    """The peaks of a table's calibrated spectra, put on the grid once for all the groups that sum them."""

    def __init__(self, table: ParticleTable, mz: Floats) -> None:
        self.calibrated = table.spectra["status"] == CALIBRATED
        self.ion_names = table.ion_names
        kept = self.calibrated.ravel()[table.spectrum_of_peak] & (table.peaks["area"] > 0)
        kept &= (mz >= 0) & (mz < MAX_MZ)
        spectrum = table.spectrum_of_peak[kept]
        self.cell = grid.bin_of(mz[kept]) + _BINS * (spectrum & 1)
        self.area = table.peaks["area"][kept]
        self.ion = table.peaks["ion"][kept]
        self._counts = np.bincount(spectrum >> 1, minlength=len(table))

    def of_rows(self, rows: Bools) -> Ints:
        """Where the peaks of some particles are, found without touching the others'."""
        counts = self._counts[rows]
        skipped = self._counts.cumsum()[rows] - counts.cumsum()
        return np.asarray(np.repeat(skipped, counts) + np.arange(counts.sum()))


class SpectrumSum:
    def __init__(self) -> None:
        self._area = np.zeros(2 * _BINS)
        self._counts = np.zeros(2, np.int64)
        self._ion_area: defaultdict[str, float] = defaultdict(float)

    def add(self, table: ParticleTable, mz: Floats, rows: Bools | None = None) -> None:
        """Add the calibrated spectra of some rows, or of all, with their peaks at `mz`."""
        self.add_binned(BinnedPeaks(table, mz), rows)

    def add_binned(self, peaks: BinnedPeaks, rows: Bools | None = None) -> None:
        own = slice(None) if rows is None else peaks.of_rows(rows)
        area = peaks.area[own]
        np.add.at(self._area, peaks.cell[own], area)
        self._counts += (peaks.calibrated if rows is None else peaks.calibrated[rows]).sum(axis=0)
        by_ion = np.bincount(peaks.ion[own] + 1, area)[1:]
        named = np.flatnonzero(by_ion)
        for ion, summed in zip(named.tolist(), by_ion[named].tolist(), strict=True):
            self._ion_area[peaks.ion_names[ion]] += summed

    def mean(self, polarity: str) -> MeanSpectrum:
        side = side_of(polarity)
        area = self._area[side * _BINS : (side + 1) * _BINS]
        count = int(self._counts[side])
        bins = np.arange(grid.outline(area).max(initial=-1) + 1)
        return MeanSpectrum(grid.mz_of(bins), area[bins] / max(count, 1), count)

    def ion_area(self, polarity: str) -> dict[str, float]:
        """The mean area under each name that the particles gave."""
        side = side_of(polarity)
        count = max(int(self._counts[side]), 1)
        return {name: area / count for name, area in self._ion_area.items() if name.endswith("+-"[side])}
