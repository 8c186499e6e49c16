"""A trace as it was sent, turned into peaks at the positions that the calibration works in."""

from functools import lru_cache

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd.particle.instruments import Preset
from spmsd.spectra.layout import RAW_PEAK
from spmsd.spectra.picking import PeakPicker
from spmsd_client.wire import Axis, Spectrum

_NARROWEST_SAMPLES, _WIDEST_SAMPLES = 1.5, 150.0


class TraceReader:
    def __init__(self, preset: Preset) -> None:
        self._preset, self._picker = preset, PeakPicker()
        self._scales_of_axis = lru_cache(maxsize=16)(self._axis_scales)

    def peaks(self, spectrum: Spectrum, axis: Axis | None, width_scale: float = 1.0) -> Array:
        """RAW_PEAK records. Areas are in intensity times samples."""
        trace = spectrum.trace
        if len(trace) < 3:
            return np.zeros(0, RAW_PEAK)
        if spectrum.mz is not None:
            mz = spectrum.mz
            if abs(mz[0]) > abs(mz[-1]):
                trace, mz = trace[::-1], mz[::-1]
            found = self._pick(trace, self._scales(*_root_of(mz, PeakPicker.block_centres(len(trace)))), width_scale)
            x, x_per_sample = _root_of(mz, found["x"])
        else:
            if axis is None:
                found = self._pick_without_axis(trace)
            else:
                found = self._pick(
                    trace, self._scales_of_axis(len(trace), spectrum.start, spectrum.step, axis), width_scale
                )
                found = found[np.searchsorted(found["x"], (axis.t0 + 0.5 * axis.k - spectrum.start) / spectrum.step) :]
            x, x_per_sample = spectrum.start + spectrum.step * found["x"], spectrum.step
        peaks = np.empty(len(found), RAW_PEAK)
        peaks["x"], peaks["width"] = x, found["width"] * x_per_sample
        for field in ("area", "height", "saturated"):
            peaks[field] = found[field]
        return peaks

    def _scales(self, root: Floats, root_per_sample: Floats | float) -> tuple[Floats, Floats]:
        """The preset's peak width in samples, and the samples in a Th, at some roots of m/z."""
        root = np.clip(root, 1.0, 1e3)
        samples_per_th = 1 / np.maximum(2 * root * root_per_sample, 1e-9)
        return self._preset.fwhm_th(root * root) * samples_per_th, samples_per_th

    def _axis_scales(self, sample_count: int, start: float, step: float, axis: Axis) -> tuple[Floats, Floats]:
        return self._scales((start + step * PeakPicker.block_centres(sample_count) - axis.t0) / axis.k, step / axis.k)

    def _pick(self, trace: Array, scales: tuple[Floats, Floats], width_scale: float) -> Array:
        fwhm = np.minimum(np.maximum(width_scale * scales[0], _NARROWEST_SAMPLES), _WIDEST_SAMPLES)
        return self._picker.pick(trace, fwhm, scales[1], self._preset.fit_overlaps)

    def _pick_without_axis(self, trace: Array) -> Array:
        """Twice: first for the width of the largest peaks, then with that width."""
        unknown = np.zeros_like(PeakPicker.block_centres(len(trace)))
        found = self._picker.pick(trace, unknown + 4.0, unknown, False)
        widths = np.sort(found[found["saturated"] == 0], order="area")["width"][-8:]
        if len(widths) == 0:
            return found
        return self._picker.pick(trace, unknown + min(float(np.median(widths)), _WIDEST_SAMPLES), unknown, False)


def _root_of(mz: Array, samples: Floats) -> tuple[Floats, Floats]:
    """The root of m/z between samples, and its rise in one sample."""
    index = np.minimum(samples.astype(np.int64), len(mz) - 2)
    here, following = np.sqrt(np.abs(mz[index], dtype=float)), np.sqrt(np.abs(mz[index + 1], dtype=float))
    # Exports round m/z, so the rise is taken over a longer stretch.
    low, high = np.maximum(index - 16, 0), np.minimum(index + 16, len(mz) - 1)
    rise = (np.sqrt(np.abs(mz[high], dtype=float)) - np.sqrt(np.abs(mz[low], dtype=float))) / (high - low)
    return here + (samples - index) * (following - here), np.abs(rise)
