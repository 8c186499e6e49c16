"""The single peaks of a campaign's sample, by m/z."""

from functools import cached_property

import numpy as np

from spmsd._support.arrays import Bools, Floats, Ints
from spmsd.analysis.averages import MAX_MZ, BinnedPeaks, side_of
from spmsd.particle import CALIBRATED, ParticleTable

# The faintest tenth of the peaks within this many Th tells what can just be seen there.
_NEIGHBOURHOOD_TH = 15.0
_FAINT_QUANTILE = 0.1


class SamplePeaks:
    """Those of one polarity's calibrated spectra."""

    def __init__(self, table: ParticleTable, polarity: str) -> None:
        self.table = table
        self.side = side_of(polarity)
        calibrated: Bools = table.spectra["status"] == CALIBRATED
        spectrum = table.spectrum_of_peak
        used = calibrated.ravel()[spectrum] & (spectrum & 1 == self.side)
        used &= (table.peaks["area"] > 0) & (table.peaks["mz"] >= 0) & (table.peaks["mz"] < MAX_MZ)
        order = np.flatnonzero(used)[np.argsort(table.peaks["mz"][used])]
        self.spectra = int(calibrated[:, self.side].sum())
        self.spectrum = spectrum[order]
        self.mz: Floats = table.peaks["mz"][order]
        self.area: Floats = table.peaks["area"][order]
        self.named: Bools = table.peaks["ion"][order] >= 0

    @cached_property
    def binned(self) -> BinnedPeaks:
        return BinnedPeaks(self.table, self.table.peaks["mz"])

    def between(self, low_mz: float, high_mz: float) -> Ints:
        return np.arange(*np.searchsorted(self.mz, [low_mz, high_mz]))

    def noise_ratio(self, mz: float, fwhm_th: float) -> float:
        """The area below which a peak goes unseen near an m/z, over the mean area of the peaks at it."""
        own = self.area[self.between(mz - fwhm_th, mz + fwhm_th)]
        around = self.area[self.between(mz - _NEIGHBOURHOOD_TH, mz + _NEIGHBOURHOOD_TH)]
        return float(np.quantile(around, _FAINT_QUANTILE) / own.mean()) if len(own) else 0.0
