"""A trace as it was sent, turned into peaks at the positions that the calibration works in."""

from functools import lru_cache

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd.particle.instruments import Preset
from spmsd.spectra import parameters as par
from spmsd.spectra.layout import RAW_PEAK
from spmsd.spectra.picking import PeakPicker
from spmsd_client.wire import Axis, Spectrum

# The roots of m/z between which widths are worked out, and below which no ion can be.
_LEAST_ROOT = 1.0
_MOST_ROOT = 1e3
_BEFORE_ANY_ION_ROOT = 0.5
_TINY = 1e-9


class TraceReader:
    def __init__(self, preset: Preset) -> None:
        self._preset = preset
        self._picker = PeakPicker()
        self._scales_of_axis = lru_cache(maxsize=16)(self._axis_scales)

    def peaks(self, spectrum: Spectrum, axis: Axis | None, width_scale: float = 1.0) -> Array:
        """RAW_PEAK records. Areas are in intensity times samples."""
        trace = spectrum.trace
        if len(trace) < par.FEWEST_SAMPLES:
            return np.zeros(0, RAW_PEAK)
        if spectrum.mz is not None:
            mz = spectrum.mz
            if abs(mz[0]) > abs(mz[-1]):
                trace = trace[::-1]
                mz = mz[::-1]
            found = self._pick(trace, self._scales(*_root_of(mz, PeakPicker.block_centres(len(trace)))), width_scale)
            x, x_per_sample = _root_of(mz, found["x"])
        else:
            if axis is None:
                found = self._pick_without_axis(trace)
            else:
                found = self._pick(
                    trace, self._scales_of_axis(len(trace), spectrum.start, spectrum.step, axis), width_scale
                )
                first_sample = (axis.t0 + _BEFORE_ANY_ION_ROOT * axis.k - spectrum.start) / spectrum.step
                found = found[np.searchsorted(found["x"], first_sample) :]
            x = spectrum.start + spectrum.step * found["x"]
            x_per_sample = spectrum.step
        peaks = np.empty(len(found), RAW_PEAK)
        peaks["x"] = x
        peaks["width"] = found["width"] * x_per_sample
        for field in ("area", "height", "saturated"):
            peaks[field] = found[field]
        return peaks

    def _scales(self, root: Floats, root_per_sample: Floats | float) -> tuple[Floats, Floats]:
        """The preset's peak width in samples, and the samples in a Th, at some roots of m/z."""
        root = np.clip(root, _LEAST_ROOT, _MOST_ROOT)
        samples_per_th = 1 / np.maximum(2 * root * root_per_sample, _TINY)
        return self._preset.fwhm_th(root * root) * samples_per_th, samples_per_th

    def _axis_scales(self, sample_count: int, start: float, step: float, axis: Axis) -> tuple[Floats, Floats]:
        return self._scales((start + step * PeakPicker.block_centres(sample_count) - axis.t0) / axis.k, step / axis.k)

    def _pick(self, trace: Array, scales: tuple[Floats, Floats], width_scale: float) -> Array:
        fwhm = np.minimum(np.maximum(width_scale * scales[0], par.NARROWEST_SAMPLES), par.WIDEST_SAMPLES)
        return self._picker.pick(trace, fwhm, scales[1], self._preset.parts_whole_masses)

    def _pick_without_axis(self, trace: Array) -> Array:
        """Twice: first for the width of the largest peaks, then with that width."""
        unknown = np.zeros_like(PeakPicker.block_centres(len(trace)))
        found = self._picker.pick(trace, unknown + par.GUESSED_SAMPLES, unknown, False)
        widths = np.sort(found[found["saturated"] == 0], order="area")["width"][-par.WIDTH_GIVING_PEAKS :]
        if len(widths) == 0:
            return found
        return self._picker.pick(trace, unknown + min(float(np.median(widths)), par.WIDEST_SAMPLES), unknown, False)


def _root_of(mz: Array, samples: Floats) -> tuple[Floats, Floats]:
    """The root of m/z between samples, and its rise in one sample."""
    index = np.minimum(samples.astype(np.int64), len(mz) - 2)
    low = np.maximum(index - par.RISE_SAMPLES, 0)
    high = np.minimum(index + par.RISE_SAMPLES, len(mz) - 1)
    here, following, at_low, at_high = np.sqrt(np.abs(mz[np.stack([index, index + 1, low, high])], dtype=float))
    rise = (at_high - at_low) / (high - low)
    return here + (samples - index) * (following - here), np.abs(rise)
