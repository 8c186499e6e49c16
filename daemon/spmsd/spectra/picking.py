"""Peaks in a trace: position between samples, area, height, width, and whether the top is clipped."""

import math
from typing import Any

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner, kernel
from spmsd.spectra import parameters as par
from spmsd.spectra.baseline import subtract_baseline
from spmsd.spectra.layout import FOUND_PEAK, FWHM_PER_SIGMA
from spmsd.spectra.overlap import FitRoom, new_fit_room, split_overlaps
from spmsd.spectra.parameters import BLOCK
from spmsd.spectra.ringing import drop_ringing
from spmsd_client.wire.limits import MAX_PEAKS

_THRESHOLD_SD = 4.5
# Two maxima are two peaks if the trace between them falls to this share of the lower one.
_VALLEY = 0.7
_CLIP_BAND = 0.015


class PeakPicker:
    """Holds working memory, so it serves one thread."""

    def __init__(self) -> None:
        self._found = np.zeros(2 * MAX_PEAKS, FOUND_PEAK)
        self._fit_scratch = tuple(new_fit_room())

    @staticmethod
    def block_centres(sample_count: int) -> Floats:
        """The samples at which `pick` wants to know the expected width."""
        return np.arange(BLOCK / 2, sample_count + BLOCK / 2, BLOCK).clip(max=sample_count - 1.0)

    def pick(self, trace: Array, fwhm_samples: Floats, samples_per_th: Floats, fit_overlaps: bool) -> Array:
        """FOUND_PEAK records, in samples and in order of position; past MAX_PEAKS, the largest.

        `samples_per_th` may be 0 where there is no axis; then less ringing is recognised.
        """
        if len(trace) < 3:
            return self._found[:0].copy()
        signal = trace.astype(np.float32)
        blocks = np.empty((3, len(fwhm_samples)))
        scratch = (np.empty_like(signal), blocks, np.empty(par.BLOCK_PROBES), self._fit_scratch)
        step = 1.0 if trace.dtype.kind in "iu" else 0.0
        levels = (float(trace.min()), float(trace.max()), step)
        count = _pick(signal, levels, fwhm_samples, samples_per_th, fit_overlaps, self._found, *scratch)
        area = self._found["area"][:count]
        kept = np.flatnonzero(area > 0)
        if len(kept) > MAX_PEAKS:
            kept = kept[np.argsort(area[kept])[-MAX_PEAKS:]]
        return self._found.take(kept[np.argsort(self._found["x"][kept], kind="stable")])


@kernel
def _pick(
    signal: Array,
    levels: tuple[float, float, float],
    fwhm: Floats,
    samples_per_th: Floats,
    fit_overlaps: bool,
    found: Array,
    smooth: Array,
    blocks: Floats,
    few: Floats,
    fit_scratch: Any,
) -> int:
    baseline, noise = blocks[0], blocks[1]
    bottom, top, digit = levels
    subtract_baseline(signal, baseline, noise, blocks[2], few)
    for block in range(len(noise)):
        # A digitiser's last bit, or a float's, is noise even where the trace is flat.
        noise[block] = max(noise[block], 0.6 * digit, 1e-6 * (top - bottom))
    is_loud = blocks[2]
    _smooth(signal, fwhm, noise, is_loud, smooth)
    count = _find_maxima(smooth, noise, is_loud, found[: 2 * len(found) // 3])
    for i in range(count):
        left = found[i - 1].top if i > 0 else 0
        right = found[i + 1].top if i + 1 < count else len(signal) - 1
        block = found[i].top // BLOCK
        _measure(found[i : i + 1], signal, smooth, left, right, _half_window(fwhm[block]), top - baseline[block])
    drop_ringing(found[:count], signal, noise, baseline, bottom, fwhm, samples_per_th)
    if fit_overlaps:
        count = split_overlaps(found, count, signal, noise, fwhm, FitRoom(*fit_scratch))
    return count


@inner
def _half_window(fwhm: float) -> int:
    return min(int(0.35 * fwhm + 0.3), 64)


@inner
def _smooth(signal: Array, fwhm: Floats, noise: Floats, is_loud: Floats, smooth: Array) -> None:
    """A moving mean somewhat narrower than a peak. Most blocks hold only noise; they are marked and copied."""
    n = len(signal)
    for block in range(len(fwhm)):
        half = _half_window(fwhm[block])
        first, end = block * BLOCK, min((block + 1) * BLOCK, n)
        part, copy = signal[first:end], smooth[first:end]
        threshold, loud = np.float32(_THRESHOLD_SD * noise[block]), np.float32(0)
        for i in range(len(part)):
            copy[i] = part[i]
            loud += np.float32(part[i] > threshold)
        is_loud[block] = loud
        if loud == 0:
            continue
        total, share = 0.0, 1.0 / (2 * half + 1)
        for i in range(first - half - 1, first + half):
            total += signal[min(max(i, 0), n - 1)]
        for i in range(first, end):
            total += float(signal[min(i + half, n - 1)]) - float(signal[max(i - half - 1, 0)])
            smooth[i] = total * share


@inner
def _find_maxima(smooth: Array, noise: Floats, is_loud: Floats, found: Array) -> int:
    count, top, low = 0, -1, math.inf
    for block in range(len(noise)):
        threshold = _THRESHOLD_SD * noise[block]
        if top < 0 and is_loud[block] == 0:
            low = 0.0
            continue
        for i in range(block * BLOCK, min((block + 1) * BLOCK, len(smooth))):
            value = smooth[i]
            if top < 0:
                if value > threshold and low < _VALLEY * value and value - low > 0.7 * threshold:
                    top = i
                low = min(low, value)
            elif value > smooth[top]:
                top = i
            elif value < _VALLEY * smooth[top] and smooth[top] - value > 0.7 * threshold:
                if count < len(found):
                    found[count].top = top
                    count += 1
                top, low = -1, value
    return count


@inner
def _edge(smooth: Array, top: int, limit: int) -> int:
    """Where a peak ends: at the baseline, or at the lowest point before the next peak."""
    lowest, i, way = top, top, 1 if limit > top else -1
    while i != limit and smooth[i] > 0.004 * smooth[top]:
        i += way
        if smooth[i] < smooth[lowest]:
            lowest = i
    return lowest


@inner
def _half_point(smooth: Array, top: int, edge: int) -> float:
    half, i, way = 0.5 * smooth[top], top, 1 if edge > top else -1
    while i != edge:
        if smooth[i + way] <= half:
            return float(i + way * (smooth[i] - half) / (smooth[i] - smooth[i + way]))
        i += way
    return float(edge)


@inner
def _measure(
    one: Array, signal: Array, smooth: Array, left: int, right: int, half_window: int, full_scale: float
) -> None:
    peak = one[0]
    top = peak.top
    first, last = _edge(smooth, top, left), _edge(smooth, top, right)
    rise, fall = _half_point(smooth, top, first), _half_point(smooth, top, last)
    # A long tail is background to the peaks that stand on it, not part of this one.
    peak.first = max(first, int(rise - 1.5 * (fall - rise)))
    peak.last = min(last, int(fall + 1.5 * (fall - rise)) + 1)
    area = height = weight = moment = 0.0
    clipped = 0
    for i in range(peak.first, peak.last + 1):
        area += signal[i]
        height = max(height, signal[i])
        clipped += signal[i] >= (1.0 - _CLIP_BAND) * full_scale
        # Weights that fade to 0 make the centroid move smoothly between samples.
        above = max(smooth[i] - 0.3 * smooth[top], 0.0)
        weight += above
        moment += above * (i - top)
    # The moving mean widens a peak, and so do straight lines between its samples.
    smoothing = (half_window * (half_window + 1) / 3.0 + 1.0 / 6.0) * FWHM_PER_SIGMA**2
    peak.x, peak.area, peak.height = top + moment / weight, area, height
    peak.width = math.sqrt(max((fall - rise) ** 2 - smoothing, 0.25 * (fall - rise) ** 2, 1.0))
    # A Gaussian stays in the band for 0.15 of its width.
    peak.saturated = clipped >= max(3.0, 0.25 * peak.width + 1.0)
