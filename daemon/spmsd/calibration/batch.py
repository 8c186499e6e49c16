"""Spectra side by side, as the calibration methods read and fill them."""

from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Bools, Floats, Ints, starts_of
from spmsd.calibration.auto.parameters import LEARNED_FAMILIES
from spmsd.particle.layout import blank_peaks, blank_spectra

# Further digits mean nothing, and would take room in the history.
_CORRECTION_DIGITS = 5


class SpectrumBatch(NamedTuple):
    """Spectrum s is of particle s // 2 and polarity s % 2. Its peaks start at `first_peak[s]`."""

    raw: Array  # RAW_PEAK
    first_peak: Ints
    spectra: Array  # SPECTRUM
    peaks: Array  # PEAK
    marker_area: Floats
    shown_metals: Bools  # by particle and family of clusters: whether its positive spectrum has the metal
    corrections: Floats  # by peak: what large peaks have done to its x, to be added to it

    def span(self, spectrum: int) -> slice:
        return slice(self.first_peak[spectrum], self.first_peak[spectrum + 1])

    def corrected(self, spectrum: int) -> Array:
        """Move a trace's peaks, whose positions are ours to estimate, to their corrected places. Returns them."""
        span = self.span(spectrum)
        raw = self.raw[span]
        if self.corrections[span].any():
            raw["x"] += self.corrections[span]
            row = self.spectra[spectrum]
            mz = row["c0"] + raw["x"] * (row["c1"] + raw["x"] * row["c2"])
            peaks = self.peaks[span]
            peaks["correction"] = np.round(mz - peaks["mz"], _CORRECTION_DIGITS)
            peaks["mz"] = mz
        return raw


def new_batch(raw: Array, peak_counts: Ints | list[int], marker_count: int) -> SpectrumBatch:
    """With results still blank. The caller sets each spectrum's coarse axis."""
    spectra = blank_spectra(len(peak_counts))
    spectra["peak_count"] = peak_counts
    first_peak = starts_of(spectra["peak_count"])
    peaks = blank_peaks(len(raw))
    peaks["area"] = raw["area"]
    marker_area = np.zeros(((len(peak_counts) + 1) // 2, marker_count))
    shown_metals = np.zeros((len(marker_area), LEARNED_FAMILIES), bool)
    return SpectrumBatch(raw, first_peak, spectra, peaks, marker_area, shown_metals, np.zeros(len(raw)))
