"""The grid of averaged spectra: even in sqrt(m/z), as a flight-time digitiser's is."""

from collections.abc import Callable

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints

# 0.0042 Th at m/z 50. Stored spectra depend on it.
STEP_U = 0.0003
_BROADENED_AT_ONCE = 4096


def bin_count(max_mz: float) -> int:
    return int(max_mz**0.5 / STEP_U) + 1


def bin_of(mz: Floats) -> Ints:
    return np.rint(np.sqrt(np.minimum(mz, 1e6)) / STEP_U).astype(np.int64)


def mz_of(bins: Array) -> Floats:
    return np.asarray((bins * STEP_U) ** 2)


def bin_width_th(mz: Floats) -> Floats:
    return np.asarray(2 * STEP_U * np.sqrt(mz))


def broadened(intensity: Floats, fwhm_th: Callable[[Floats], Floats]) -> Floats:
    """Each bin spread as a Gaussian, with its area kept."""
    spread = np.zeros(len(intensity))
    for first in range(0, len(intensity), _BROADENED_AT_ONCE):
        part = intensity[first : first + _BROADENED_AT_ONCE]
        if part.any():
            mz = np.maximum(mz_of(np.array(first + len(part) / 2)), 1)
            sigma = max(float(fwhm_th(mz) / bin_width_th(mz)) / 2.355, 0.2)
            reach = int(4 * sigma) + 1
            shape = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
            smooth = np.convolve(part, shape / shape.sum())
            start = first - reach
            spread[max(start, 0) : start + len(smooth)] += smooth[max(-start, 0) : len(spread) - start]
    return spread


def thinned(intensity: Floats, low_mz: float, high_mz: float, most: int) -> Ints:
    """About `most` bins that draw a range as all of its bins would: the lowest and highest of each stretch."""
    first, last = np.minimum(bin_of(np.array([low_mz, high_mz])), len(intensity) - 1).tolist()
    width = -(-(last - first + 1) // (most // 2))
    if width <= 2:
        return np.arange(first, last + 1) if len(intensity) else np.zeros(0, np.int64)
    starts = np.arange(first, last + 1, width)
    lacking = len(starts) * width - (last - first + 1)
    stretches = np.pad(intensity[first : last + 1], (0, lacking), "edge").reshape(-1, width)
    extremes = np.concatenate([starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)])
    return np.unique(np.minimum(extremes, last))


def outline(intensity: Floats) -> Ints:
    """The bins that draw the same line as all do: those above 0, and their neighbours."""
    filled = intensity > 0
    filled[1:] |= intensity[:-1] > 0
    filled[:-1] |= intensity[1:] > 0
    return np.flatnonzero(filled)


def gridded(mz: list[float], intensity: list[float]) -> Floats:
    """Sticks as intensity by bin."""
    return np.bincount(bin_of(np.array(mz, float)), intensity).astype(float)
