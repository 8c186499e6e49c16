"""The peaks that stand where another peak's isotopes belong."""

import math

from spmsd._support.arrays import Array
from spmsd._support.compiled import inner
from spmsd.calibration.auto import parameters as par

# Look-ups up to this many whole steps away are remembered.
_REMEMBERED_STEPS = 3
NEIGHBOUR_SLOTS = 2 * _REMEMBERED_STEPS + 2
_NOT_LOOKED_UP = -2


@inner
def forget_neighbours(by_position: Array) -> None:
    """Needed when the trial stretch changes by enough to move a peak's isotopes."""
    for i in range(len(by_position)):
        for slot in range(NEIGHBOUR_SLOTS):
            by_position[i].neighbours[slot] = _NOT_LOOKED_UP


@inner
def neighbour(by_position: Array, i: int, step_th: float, stretch: float) -> int:
    """The largest peak `step_th` from peak i, or -1."""
    peak = by_position[i]
    whole = math.floor(step_th + 0.5)
    remembered = abs(whole) <= _REMEMBERED_STEPS and abs(step_th - whole) < par.WHOLE_STEP_TH
    slot = whole + _REMEMBERED_STEPS
    if remembered and peak.neighbours[slot] != _NOT_LOOKED_UP:
        return int(peak.neighbours[slot])
    coarse_mz = peak.u * peak.u + step_th / (stretch * stretch)
    found = _peak_near(by_position, math.sqrt(max(coarse_mz, 0.0)), peak.variance)
    if remembered:
        peak.neighbours[slot] = found
    return found


@inner
def crowding(by_position: Array, i: int) -> float:
    """How many other peaks of about this size there are in a Th, around peak i."""
    peak = by_position[i]
    if peak.crowding > 0:
        return float(peak.crowding)
    reach_u = par.CROWD_REACH_TH / (2.0 * peak.u)
    count = par.EMPTY_CROWD
    for way in (-1, 1):
        for step in range(1, par.MOST_CROWD_PEAKS):
            j = i + way * step
            if not 0 <= j < len(by_position) or abs(by_position[j].u - peak.u) > reach_u:
                break
            areas = (by_position[j].area, peak.area)
            count += max(areas) < par.SIMILAR_AREA_RATIO * min(areas)
    peak.crowding = count / (2.0 * par.CROWD_REACH_TH)
    return float(peak.crowding)


@inner
def _peak_near(by_position: Array, u: float, other_variance: float) -> int:
    low = 0
    high = len(by_position)
    while low < high:
        middle = (low + high) // 2
        if by_position[middle].u < u:
            low = middle + 1
        else:
            high = middle
    best = -1
    for i in range(max(low - 2, 0), min(low + 2, len(by_position))):
        peak = by_position[i]
        is_close = (peak.u - u) ** 2 < par.NEIGHBOUR_REACH_SD**2 * (peak.variance + other_variance)
        if is_close and (best < 0 or peak.area > by_position[best].area):
            best = i
    return best
