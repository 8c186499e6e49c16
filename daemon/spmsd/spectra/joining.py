"""Split peaks as one. A large cloud of ions pushes itself apart, and arrives with several maxima."""

from typing import Any

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner
from spmsd.spectra import parameters as par
from spmsd.spectra.parameters import BLOCK


@inner
def join_maxima(found: Array, smooth: Array, samples_per_th: Floats, least_valley: float, full_scale: float) -> int:
    """Join near maxima between which the trace stays up, and above `least_valley`. Returns the new count."""
    count = 0
    echoes_start = echoes_end = -1.0
    for i in range(len(found)):
        found[count] = found[i]
        per_th = samples_per_th[found[i].top // BLOCK]
        while count > 0:
            early = found[count - 1]
            late = found[count]
            # An echo of the highest peak must not swallow the ion behind it.
            is_echo = echoes_start < early.top <= echoes_end < late.top
            if is_echo or not _are_one(early, late, smooth, per_th, least_valley, full_scale):
                break
            _join(early, late, smooth)
            count -= 1
        if smooth[found[count].top] >= par.NEAR_FULL_SCALE * full_scale:
            echoes_start = _end_of_top(smooth, found[count].last_top, 0.5 * full_scale)
            echoes_end = echoes_start + par.ECHO_REACH_TH * per_th
        count += 1
    return count


@inner
def _end_of_top(smooth: Array, top: int, level: float) -> float:
    while top + 1 < len(smooth) and smooth[top] > level:
        top += 1
    return float(top)


@inner
def _are_one(early: Any, late: Any, smooth: Array, per_th: float, least_valley: float, full_scale: float) -> bool:
    if late.last_top - early.first_top >= par.WIDEST_CLOUD_TH * per_th:
        return False
    lower = min(smooth[early.top], smooth[late.top])
    half = 0.5 * max(smooth[early.top], smooth[late.top])
    valley = lower
    below_half = 0
    for i in range(early.last_top, late.first_top):
        valley = min(valley, smooth[i])
        below_half += smooth[i] < half
    if valley < max(par.JOINED_VALLEY * lower, least_valley) or below_half >= par.ONE_ION_TH * per_th:
        return False
    is_near = late.first_top - early.last_top < par.TWO_IONS_TH * per_th
    return bool(lower < half or is_near or valley > par.SPLIT_TOP_SHARE * full_scale)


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
