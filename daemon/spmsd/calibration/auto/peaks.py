"""One spectrum's peaks as the likelihood needs them: in order of position, with a strength and a scatter each."""

import math
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.coefficients import undo_curvature
from spmsd.calibration.auto.densities import background_density
from spmsd.calibration.auto.index import nominal_fwhm
from spmsd.calibration.auto.large_peaks import describe_cloud, restore_clipped_area, undo_delays, undo_size_shifts
from spmsd.calibration.auto.neighbours import NEIGHBOUR_SLOTS, forget_neighbours
from spmsd.calibration.auto.sorting import sort_by
from spmsd.calibration.prior import GAMMA, NU, SHIFT_SLOPES
from spmsd.spectra.parameters import HUMP_REACH_TH

MODEL_PEAK = np.dtype(
    [
        ("u", "f8"),  # on the coarse axis, with what large peaks do to it undone
        ("measured_u", "f8"),
        ("area", "f8"),
        ("true_area", "f8"),  # more than that for a clipped peak
        ("log_area", "f8"),  # of the true area
        ("log_area_variance", "f8"),
        ("grade", "f8"),  # its class of strength, not rounded
        ("clip_depth", "f8"),  # the logarithm of a clipped peak's width over the expected one
        ("fwhm", "f8"),  # in u
        ("excess", "f8"),  # of a cloud's width
        ("levers", "f8", (SHIFT_SLOPES,)),  # E, -e, -s and q: it is late by these times the prior's slopes
        ("variance", "f8"),  # of its position, in u
        ("bend_variance", "f8"),  # the part of that which is due to the bending of the whole axis
        ("class_variance", "f8"),  # the part of that which is not due to clouds
        ("background_share", "f8"),
        ("background_density", "f8"),
        ("miss_chance", "f8"),  # that a large isotope of it is not found
        ("least_visible", "f8"),  # the smallest isotope of it that may show
        ("surely_visible", "f8"),  # the floor where its isotopes belong
        ("area_noise", "f8"),  # that noise, ringing and humps add to its area
        ("crowding", "f8"),  # 0 until it is looked up
        ("place", "i4"),  # in the list that was sent
        ("strength", "i4"),  # its class
        ("rank", "i4"),  # by area, from the largest
        ("neighbours", "i2", (NEIGHBOUR_SLOTS,)),
        # Left by a stronger peak of which this may be an isotope:
        ("isotope_line", "i4"),
        ("isotope_chance", "f8"),
        ("parent", "i4"),
        # Left by the last sweep:
        ("is_isotope", "i4"),
        ("line", "i8"),
        ("line_chance", "f8"),
        ("known_chance", "f8"),
        ("organic_chance", "f8"),  # that it is an unlisted organic ion
        ("inorganic_chance", "f8"),
        ("background_chance", "f8"),
        ("carbon_chance", "f8"),  # that it is an ion with carbon, listed or not
        ("share_if_no_isotope", "f8"),  # of all peaks, those that would be in its place for another reason
        ("vote_count", "i8"),
        ("voted_families", "i4", (par.FAMILIES_OF_A_PEAK,)),
        ("votes", "f8", (par.FAMILIES_OF_A_PEAK,)),
        # Left by the naming:
        ("name_chance", "f8"),
    ]
)


class Peaks(NamedTuple):
    by_position: Array  # MODEL_PEAK
    order: Ints  # of those in use, by falling area
    floor: float
    shared_variance: float  # of a shift that all have alike


@inlined
def strongest(peaks: Peaks, count: int) -> Peaks:
    return Peaks(peaks.by_position, peaks.order[:count], peaks.floor, peaks.shared_variance)


@inlined
def typical_variance(peaks: Peaks) -> float:
    return float(peaks.by_position[peaks.order[len(peaks.order) // 2]].variance)


@inner
def load_peaks(raw: Array, u: Floats, u_per_x: float, prior: Any, instrument: Any, room: Array, order: Ints) -> Peaks:
    """Fill `room` and `order`. `u` is each raw peak's position, and is overwritten."""
    count, least_area, most_area = _usable_by_position(raw, u, order)
    floor = min(least_area, prior.area_floor) if prior.area_floor > 0 else least_area
    by_position = room[:count]
    for i in range(count):
        peak = room[i]
        _clear(peak)
        peak.place = order[i]
        peak.u = peak.measured_u = u[order[i]]
        _describe(peak, raw[order[i]], u_per_x, floor, most_area, prior, instrument)
    if count > 0 and raw[order[0]].width > 0:
        undo_size_shifts(by_position, prior)
        undo_curvature(by_position, prior)
    _suspect_ringing(by_position)
    _note_shadows(by_position, raw, floor)
    peaks = Peaks(by_position, order[:count], floor, undo_delays(by_position, prior))
    _rank(peaks, u)
    forget_neighbours(by_position)
    return peaks


@inlined
def _usable_by_position(raw: Array, u: Floats, order: Ints) -> tuple[int, float, float]:
    """Put the peaks that can be ions into `order`. Returns their count, and their smallest and largest area.

    The largest is not sought in the trigger's noise.
    """
    count = 0
    ascending = True
    least_area = math.inf
    most_area = 0.0
    for place in range(len(raw)):
        if raw[place].area > 0 and par.LEAST_U < u[place] < par.MOST_U:
            ascending = ascending and (count == 0 or u[order[count - 1]] <= u[place])
            least_area = min(least_area, raw[place].area)
            if u[place] >= par.TRIGGER_NOISE_U:
                most_area = max(most_area, raw[place].area)
            order[count] = place
            count += 1
    if not ascending:
        sort_by(u, order[:count])
    return count, least_area, most_area


@inlined
def _clear(peak: Any) -> None:
    peak.vote_count = 0
    peak.line = -1
    peak.levers[NU] = peak.levers[GAMMA] = 0.0
    peak.bend_variance = peak.log_area_variance = peak.clip_depth = peak.excess = peak.crowding = 0.0
    peak.line_chance = peak.known_chance = peak.organic_chance = peak.inorganic_chance = 0.0
    peak.carbon_chance = peak.share_if_no_isotope = peak.name_chance = 0.0


@inlined
def _describe(peak: Any, raw: Any, u_per_x: float, floor: float, most_area: float, prior: Any, instrument: Any) -> None:
    peak.area = peak.true_area = raw.area
    peak.log_area = math.log(raw.area)
    expected_fwhm = nominal_fwhm(instrument, peak.u) * prior.width_scale
    width_ratio = min(raw.width * u_per_x / expected_fwhm, par.WIDEST_PEAK)
    peak.fwhm = expected_fwhm * max(width_ratio, 1.0)
    is_clipped = raw.saturated or (raw.width == 0 and _is_at_ceiling(raw.area, prior))
    if (is_clipped or raw.area == most_area) and peak.u >= par.TRIGGER_NOISE_U:
        describe_cloud(peak, expected_fwhm)
    if is_clipped:
        peak.strength = par.SATURATED
        peak.variance = prior.variance[par.SATURATED] * peak.fwhm**2
        peak.u -= prior.saturated_bias * peak.fwhm
        restore_clipped_area(peak, width_ratio, prior)
    else:
        grade = par.CLASSES_PER_DECADE * (peak.log_area - math.log(floor)) / math.log(10.0)
        peak.grade = grade
        peak.strength = min(int(grade), par.SATURATED - 1)
        peak.variance = _variance_at_grade(prior, grade) * peak.fwhm**2
    peak.class_variance = peak.variance
    peak.background_density = background_density(peak.u)
    peak.background_share = prior.background_share[peak.strength]
    if peak.u < par.TRIGGER_NOISE_U:
        peak.background_share = par.SUSPECT_BACKGROUND_SHARE
    lost_in_junk = par.MISS_CHANCE_PER_BACKGROUND * prior.background_share[par.MISS_CHANCE_CLASS]
    peak.miss_chance = min(max(par.LEAST_MISS_CHANCE + lost_in_junk, prior.isotope_miss_share), par.MOST_MISS_CHANCE)
    # Each of two peaks brings half of the variance of their ratio.
    peak.log_area_variance += 0.5 * prior.isotope_variance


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
def _note_shadows(by_position: Array, raw: Array, floor: float) -> None:
    """In a trace, small peaks behind a large one are measured badly, or lost, or no ions at all."""
    loud = 0
    hump_mz = hump_area = 0.0
    for i in range(len(by_position)):
        peak = by_position[i]
        peak.least_visible = par.LEAST_VISIBLE_FLOORS * floor
        peak.surely_visible = floor
        peak.area_noise = par.LISTED_NOISE_FLOORS * floor
        behind_th = peak.measured_u**2 - by_position[loud].measured_u ** 2
        if behind_th > par.SHADOW_REACH_TH or peak.area > by_position[loud].area:
            loud = i
        if raw[peak.place].width == 0:
            continue
        shadow = par.SHADOW_RATIO * by_position[loud].area if loud < i else 0.0
        peak.least_visible = par.LEAST_VISIBLE_TRACE_FLOORS * floor
        hump = par.HUMP_SHADOW_RATIO * hump_area if peak.measured_u**2 < hump_mz + HUMP_REACH_TH else 0.0
        if peak.strength == par.SATURATED and par.HUMP_SHADOW_RATIO * peak.area > hump:
            hump_mz = peak.measured_u**2
            hump_area = peak.area
        peak.surely_visible = floor + max(shadow, hump)
        peak.area_noise = par.TRACE_NOISE_FLOORS * floor + shadow
        if peak.area < shadow and by_position[loud].strength == par.SATURATED:
            peak.background_share = max(peak.background_share, par.SUSPECT_BACKGROUND_SHARE)


@inlined
def _rank(peaks: Peaks, keys: Floats) -> None:
    for i in range(len(peaks.order)):
        peaks.order[i] = i
        keys[i] = -peaks.by_position[i].area
    sort_by(keys, peaks.order)
    for rank in range(len(peaks.order)):
        peaks.by_position[peaks.order[rank]].rank = rank
