"""The maxima of a trace whose baseline is taken off."""

import math

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner
from spmsd.spectra import parameters as par
from spmsd.spectra.parameters import BLOCK


@inner
def half_window(fwhm: float) -> int:
    """Of the moving mean, in samples."""
    return min(int(par.HALF_WINDOW_FWHM * fwhm + par.HALF_WINDOW_ROUNDING), par.MOST_HALF_WINDOW)


@inner
def smooth_loud_blocks(signal: Array, fwhm: Floats, noise: Floats, is_loud: Floats, smooth: Array) -> None:
    """A moving mean somewhat narrower than a peak. Most blocks hold only noise; they are marked and copied."""
    n = len(signal)
    for block in range(len(fwhm)):
        first = block * BLOCK
        end = min(first + BLOCK, n)
        is_loud[block] = _copy_and_count_above(signal[first:end], smooth[first:end], par.THRESHOLD_SD * noise[block])
        if is_loud[block] == 0:
            continue
        half = half_window(fwhm[block])
        share = 1.0 / (2 * half + 1)
        total = 0.0
        for i in range(first - half - 1, first + half):
            total += signal[min(max(i, 0), n - 1)]
        for i in range(first, end):
            total += float(signal[min(i + half, n - 1)]) - float(signal[max(i - half - 1, 0)])
            smooth[i] = total * share


@inner
def _copy_and_count_above(part: Array, copy: Array, threshold: float) -> float:
    """In 32 bits and without branches, so that it is vectorised."""
    level = np.float32(threshold)
    count = np.float32(0)
    for i in range(len(part)):
        copy[i] = part[i]
        count += np.float32(part[i] > level)
    return float(count)


@inner
def find_maxima(smooth: Array, noise: Floats, is_loud: Floats, found: Array) -> int:
    """Those with a valley on both sides. Returns their count."""
    count = 0
    top = -1
    low = math.inf
    for block in range(len(noise)):
        threshold = par.THRESHOLD_SD * noise[block]
        if top < 0 and is_loud[block] == 0:
            low = 0.0
            continue
        for i in range(block * BLOCK, min((block + 1) * BLOCK, len(smooth))):
            value = smooth[i]
            if top < 0:
                if value > threshold and _is_valley(low, value, threshold):
                    top = i
                low = min(low, value)
            elif value > smooth[top]:
                top = i
            elif _is_valley(value, smooth[top], threshold):
                if count < len(found):
                    found[count].top = found[count].first_top = found[count].last_top = top
                    count += 1
                top = -1
                low = value
    return count


@inner
def _is_valley(low: float, high: float, threshold: float) -> bool:
    return low < par.VALLEY * high and high - low > par.VALLEY * threshold
