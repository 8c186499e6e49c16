"""Split peaks as one. A large cloud of ions pushes itself apart, and arrives with several maxima."""

from typing import Any

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner
from spmsd.spectra import parameters as par
from spmsd.spectra.parameters import BLOCK


@inner
def join_maxima(found: Array, smooth: Array, samples_per_th: Floats, least_valley: float) -> int:
    """Join near maxima between which the trace stays up, and above `least_valley`. Returns the new count."""
    count = 0
    for i in range(len(found)):
        found[count] = found[i]
        while count > 0 and _are_one(found[count - 1], found[count], smooth, samples_per_th, least_valley):
            _join(found[count - 1], found[count], smooth)
            count -= 1
        count += 1
    return count


@inner
def _are_one(early: Any, late: Any, smooth: Array, samples_per_th: Floats, least_valley: float) -> bool:
    lower = min(smooth[early.top], smooth[late.top])
    per_th = samples_per_th[late.top // BLOCK]
    if lower < least_valley or late.last_top - early.first_top > par.WIDEST_CLOUD_TH * per_th:
        return False
    # The gap runs from the lower maximum to where the higher one is still at half its height.
    half = 0.5 * max(smooth[early.top], smooth[late.top])
    gap = 0
    for i in range(early.last_top, late.first_top):
        if smooth[i] < max(par.JOINED_VALLEY * lower, least_valley):
            return False
        gap += smooth[i] < half
    is_near = gap < par.ONE_ION_TH * per_th
    return bool(is_near and (lower < half or late.first_top - early.last_top < par.TWO_IONS_TH * per_th))


@inner
def _join(early: Any, late: Any, smooth: Array) -> None:
    """Into `early`. Its first and last top are the outermost that reach half of its height."""
    if smooth[late.top] > smooth[early.top]:
        if smooth[early.top] < 0.5 * smooth[late.top]:
            early.first_top = late.first_top
        early.top = late.top
        early.last_top = late.last_top
    elif smooth[late.top] >= 0.5 * smooth[early.top]:
        early.last_top = late.last_top


@inner
def fold_forerunners(found: Array, samples_per_th: Floats) -> None:
    """Where ions of one whole mass cannot be parted, a smaller peak just ahead of a larger one is a part of it."""
    larger = -1
    for i in range(len(found) - 1, -1, -1):
        peak = found[i]
        if not peak.area > 0:
            continue
        if larger >= 0 and peak.area < found[larger].area:
            gap = found[larger].x - 0.5 * found[larger].width - peak.x
            if gap < par.ONE_ION_TH * samples_per_th[peak.top // BLOCK]:
                found[larger].area += peak.area
                peak.area = 0.0
                continue
        larger = i
