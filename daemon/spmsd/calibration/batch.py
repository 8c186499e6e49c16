"""Spectra side by side, as the calibration methods read and fill them."""

from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd.particle.layout import blank_peaks, blank_spectra


class SpectrumBatch(NamedTuple):
    """Spectrum s is of particle s // 2 and polarity s % 2. Its peaks start at `first_peak[s]`."""

    raw: Array  # RAW_PEAK
    first_peak: Ints
    spectra: Array  # SPECTRUM
    peaks: Array  # PEAK
    marker_area: Floats

    def span(self, spectrum: int) -> slice:
        return slice(self.first_peak[spectrum], self.first_peak[spectrum + 1])


def new_batch(raw: Array, peak_counts: list[int], marker_count: int) -> SpectrumBatch:
    """With results still blank. The caller sets each spectrum's coarse axis."""
    spectra = blank_spectra(len(peak_counts))
    spectra["peak_count"] = peak_counts
    first_peak = np.zeros(len(peak_counts) + 1, np.int64)
    spectra["peak_count"].cumsum(out=first_peak[1:])
    peaks = blank_peaks(len(raw))
    peaks["area"] = raw["area"]
    return SpectrumBatch(raw, first_peak, spectra, peaks, np.zeros(((len(peak_counts) + 1) // 2, marker_count)))
