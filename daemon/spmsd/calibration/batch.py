"""Spectra side by side, as the calibration methods read and fill them."""

from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd.particle.layout import PEAK, SPECTRUM

_BLANK = np.array([(0, 0, 0.0, *[np.nan] * (len(SPECTRUM.descr) - 3))], SPECTRUM).tobytes()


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
    spectra = np.frombuffer(bytearray(_BLANK * len(peak_counts)), SPECTRUM)
    spectra["peak_count"] = peak_counts
    first_peak = np.zeros(len(peak_counts) + 1, np.int64)
    spectra["peak_count"].cumsum(out=first_peak[1:])
    peaks = np.empty(len(raw), PEAK)
    peaks["mz"], peaks["area"], peaks["ion"] = np.nan, raw["area"], -1
    return SpectrumBatch(raw, first_peak, spectra, peaks, np.zeros(((len(peak_counts) + 1) // 2, marker_count)))
