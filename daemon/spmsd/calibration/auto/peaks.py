"""One spectrum's peaks as the likelihood needs them: in order of position, with a strength and a scatter each."""

import math
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.densities import background_density
from spmsd.calibration.auto.index import nominal_fwhm
from spmsd.calibration.auto.neighbours import NEIGHBOUR_SLOTS, forget_neighbours
from spmsd.calibration.auto.sorting import sort_by

MODEL_PEAK = np.dtype(
    [
        ("u", "f8"),  # on the coarse axis
        ("area", "f8"),
        ("log_area", "f8"),
        ("fwhm", "f8"),  # in u
        ("variance", "f8"),  # of its position, in u
        ("background_share", "f8"),
        ("background_density", "f8"),
        ("miss_chance", "f8"),  # that a large isotope of it is not found
        ("place", "i4"),  # in the list that was sent
        ("strength", "i4"),  # its class
        ("rank", "i4"),  # by area, from the largest
        ("neighbours", "i2", (NEIGHBOUR_SLOTS,)),
        # Left by a stronger peak of which this may be an isotope:
        ("isotope_line", "i4"),
        ("isotope_chance", "f8"),
        # Left by the last sweep:
        ("line", "i8"),
        ("line_chance", "f8"),
        ("known_chance", "f8"),
        ("background_chance", "f8"),
        ("support", "f8"),  # other peaks in the family of `line`
        ("vote_count", "i8"),
        ("voted_families", "i4", (par.FAMILIES_OF_A_PEAK,)),
        ("votes", "f8", (par.FAMILIES_OF_A_PEAK,)),
    ]
)


class Peaks(NamedTuple):
    by_position: Array  # MODEL_PEAK
    order: Ints  # of those in use, by falling area
    floor: float


@inlined
def strongest(peaks: Peaks, count: int) -> Peaks:
    return Peaks(peaks.by_position, peaks.order[:count], peaks.floor)


@inlined
def typical_variance(peaks: Peaks) -> float:
    return float(peaks.by_position[peaks.order[len(peaks.order) // 2]].variance)


@inner
def load_peaks(raw: Array, u: Floats, u_per_x: float, prior: Any, instrument: Any, room: Array, order: Ints) -> Peaks:
    """Fill `room` and `order`. `u` is each raw peak's position, and is overwritten."""
    count, least_area = _usable_by_position(raw, u, order)
    floor = min(least_area, prior.area_floor) if prior.area_floor > 0 else least_area
    peaks = Peaks(room[:count], order[:count], floor)
    for i in range(count):
        peak = room[i]
        peak.place = order[i]
        peak.u = u[order[i]]
        peak.vote_count = 0
        _describe(peak, raw[order[i]], u_per_x, floor, prior, instrument)
    _suspect_ringing(peaks.by_position)
    _rank(peaks, u)
    forget_neighbours(peaks.by_position)
    return peaks


@inlined
def _usable_by_position(raw: Array, u: Floats, order: Ints) -> tuple[int, float]:
    """Put the peaks that can be ions into `order`. Returns their count and their smallest area."""
    count = 0
    ascending = True
    least_area = math.inf
    for place in range(len(raw)):
        if raw[place].area > 0 and par.LEAST_U < u[place] < par.MOST_U:
            ascending = ascending and (count == 0 or u[order[count - 1]] <= u[place])
            least_area = min(least_area, raw[place].area)
            order[count] = place
            count += 1
    if not ascending:
        sort_by(u, order[:count])
    return count, least_area


@inlined
def _describe(peak: Any, raw: Any, u_per_x: float, floor: float, prior: Any, instrument: Any) -> None:
    peak.area = raw.area
    peak.log_area = math.log(raw.area)
    expected_fwhm = nominal_fwhm(instrument, peak.u) * prior.width_scale
    peak.fwhm = max(expected_fwhm, min(raw.width * u_per_x, par.WIDEST_PEAK * expected_fwhm))
    if raw.saturated or (raw.width == 0 and _is_at_ceiling(raw.area, prior)):
        peak.strength = par.SATURATED
        peak.variance = prior.variance[par.SATURATED] * peak.fwhm**2
        peak.u -= prior.saturated_bias * peak.fwhm
    else:
        grade = par.CLASSES_PER_DECADE * (peak.log_area - math.log(floor)) / math.log(10.0)
        peak.strength = min(int(grade), par.SATURATED - 1)
        peak.variance = _variance_at_grade(prior, grade) * peak.fwhm**2
    peak.background_density = background_density(peak.u)
    peak.background_share = prior.background_share[peak.strength]
    if peak.u < par.TRIGGER_NOISE_U:
        peak.background_share = par.SUSPECT_BACKGROUND_SHARE
    lost_in_junk = par.MISS_CHANCE_PER_BACKGROUND * prior.background_share[par.MISS_CHANCE_CLASS]
    peak.miss_chance = min(par.LEAST_MISS_CHANCE + lost_in_junk, par.MOST_MISS_CHANCE)


@inlined
def _is_at_ceiling(area: float, prior: Any) -> bool:
    return bool(prior.ceiling_hits >= par.CEILING_HITS and area >= prior.area_ceiling * (1.0 - par.SAME_AREA))


@inlined
def _variance_at_grade(prior: Any, grade: float) -> float:
    """Between the middles of the two nearest classes, in FWHM squared."""
    past_first_middle = grade - 0.5
    lower = min(max(int(past_first_middle), 0), par.SATURATED - 2)
    rise = min(past_first_middle - lower, 1.0) * (prior.variance[lower + 1] - prior.variance[lower])
    least = par.LEAST_EXTRAPOLATED_VARIANCE * prior.variance[lower] if past_first_middle < 0 else 0.0
    return float(max(prior.variance[lower] + rise, least))


@inlined
def _suspect_ringing(by_position: Array) -> None:
    loud_u = -1.0
    loud_area = 0.0
    for peak in by_position:
        if peak.u - loud_u > par.RINGING_REACH_U or peak.area > loud_area:
            loud_u = peak.u
            loud_area = peak.area
        elif peak.area < par.RINGING_RATIO * loud_area:
            peak.background_share = max(peak.background_share, par.SUSPECT_BACKGROUND_SHARE)


@inlined
def _rank(peaks: Peaks, keys: Floats) -> None:
    for i in range(len(peaks.order)):
        peaks.order[i] = i
        keys[i] = -peaks.by_position[i].area
    sort_by(keys, peaks.order)
    for rank in range(len(peaks.order)):
        peaks.by_position[peaks.order[rank]].rank = rank
