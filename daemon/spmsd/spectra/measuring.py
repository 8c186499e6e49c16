"""A peak's position between samples, its area, height and width, and whether its top is clipped."""

import math
from typing import Any

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner
from spmsd.spectra import parameters as par
from spmsd.spectra.baseline import median_of_few
from spmsd.spectra.layout import FWHM_PER_SIGMA
from spmsd.spectra.parameters import BLOCK

# The variance, in samples squared, that straight lines between samples add to a peak.
_INTERPOLATION_VARIANCE = 1.0 / 6.0


@inner
def find_pedestals(
    found: Array, smooth: Array, noise: Floats, fwhm: Floats, samples_per_th: Floats, few: Floats
) -> None:
    """Behind a large peak the trace stays raised for a while. Note how high this hump stands under each peak."""
    loud_top = 0
    loud_height = 0.0
    for peak in found:
        block = peak.top // BLOCK
        if peak.top - loud_top > par.HUMP_REACH_TH * samples_per_th[block]:
            loud_height = 0.0
        peak.highest_hump = par.HUMP_RATIO * loud_height
        peak.pedestal = 0.0
        if peak.highest_hump > noise[block]:
            near = max(par.FLANK_TH * samples_per_th[block], par.FLANK_FWHM * fwhm[block])
            before = _flank_level(smooth, peak.top, -near, few)
            after = _flank_level(smooth, peak.top, near, few)
            level = min(before, after, peak.highest_hump, smooth[peak.top])
            peak.pedestal = level if level > noise[block] else 0.0
        if smooth[peak.top] > par.LOUDER_SHARE * loud_height:
            loud_top = peak.top
            loud_height = max(loud_height, smooth[peak.top])


@inner
def _flank_level(smooth: Array, top: int, distance: float, few: Floats) -> float:
    """The median from `distance` to twice that."""
    for probe in range(par.FLANK_PROBES):
        sample = top + int(distance * (1.0 + probe / (par.FLANK_PROBES - 1)))
        few[probe] = smooth[min(max(sample, 0), len(smooth) - 1)]
    return median_of_few(few[: par.FLANK_PROBES])


@inner
def measure(
    peak: Any, signal: Array, smooth: Array, left: int, right: int, half_window: int, full_scale: float
) -> None:
    """Above the peak's pedestal. `left` and `right` are its neighbours' tops."""
    pedestal = peak.pedestal
    smooth_height = smooth[peak.top] - pedestal
    foot = pedestal + par.FOOT_SHARE * smooth_height
    first = _edge(smooth, peak.first_top, left, foot)
    last = _edge(smooth, peak.last_top, right, foot)
    rise = _crossing(smooth, peak.first_top, first, pedestal + 0.5 * smooth_height)
    fall = _crossing(smooth, peak.last_top, last, pedestal + 0.5 * smooth_height)
    # A long tail is background to the peaks that stand on it, not part of this one.
    peak.first = max(first, int(rise - par.TAIL_WIDTHS * (fall - rise)))
    peak.last = min(last, int(fall + par.TAIL_WIDTHS * (fall - rise)) + 1)
    area = highest = weight = moment = 0.0
    clipped = 0
    for i in range(peak.first, peak.last + 1):
        area += signal[i] - pedestal
        highest = max(highest, signal[i])
        clipped += signal[i] >= (1.0 - par.CLIP_BAND) * full_scale
        # Weights that fade to 0 make the centroid move smoothly between samples.
        above = max(smooth[i] - pedestal - par.CENTROID_ABOVE * smooth_height, 0.0)
        weight += above
        moment += above * (i - peak.top)
    peak.x = peak.top + moment / weight if weight > 0 else peak.top
    peak.area = area
    peak.height = highest - pedestal
    peak.width = _unsmoothed(fall - rise, half_window)
    peak.saturated = clipped >= max(par.FEWEST_CLIPPED_SAMPLES, par.CLIPPED_WIDTH_SHARE * peak.width + 1.0)


@inner
def _edge(smooth: Array, top: int, limit: int, foot: float) -> int:
    """Where a peak ends: at its foot, or at the lowest point before the next peak."""
    lowest = i = top
    way = 1 if limit > top else -1
    while i != limit and smooth[i] > foot:
        i += way
        if smooth[i] < smooth[lowest]:
            lowest = i
    return lowest


@inner
def _crossing(smooth: Array, top: int, edge: int, level: float) -> float:
    i = top
    way = 1 if edge > top else -1
    while i != edge and smooth[i] > level:
        if smooth[i + way] <= level:
            return float(i + way * (smooth[i] - level) / (smooth[i] - smooth[i + way]))
        i += way
    return float(i)


@inner
def _unsmoothed(width: float, half_window: int) -> float:
    mean_variance = half_window * (half_window + 1) / 3.0
    added = (mean_variance + _INTERPOLATION_VARIANCE) * FWHM_PER_SIGMA**2
    return math.sqrt(max(width**2 - added, (par.LEAST_UNSMOOTHED_SHARE * width) ** 2, 1.0))
