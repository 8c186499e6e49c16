"""One spectrum's peaks as the likelihood needs them: in order of position, with a strength and a tolerance each."""

import math
from typing import Any

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd._support.compiled import inner
from spmsd.calibration.density import background_density
from spmsd.calibration.prior import SATURATED

# The axis comes from this many of the strongest peaks. All are labelled.
FITTED_PEAKS = 64
FAMILIES_OF_A_PEAK = 8
# The laser and the extraction pulse disturb the start of a trace, up to about m/z 5.
_TRIGGER_NOISE_U = 2.2
_RINGING_REACH_U = 0.06
_RINGING_RATIO = 0.03
_NEIGHBOURS = 3
_NOT_LOOKED_UP = -2

WORK = np.dtype(
    [
        ("u", "f8"),
        ("area", "f8"),
        ("log_area", "f8"),
        ("fwhm", "f8"),
        ("variance", "f8"),
        ("background_share", "f8"),
        ("background_density", "f8"),
        ("missable", "f8"),  # the chance that a large isotope of it is not found
        ("place", "i4"),  # in the list that was sent
        ("strength", "i4"),
        ("rank", "i4"),  # by area, from the largest
        ("neighbours", "i2", (2 * _NEIGHBOURS + 2,)),  # the peaks at whole steps of m/z, once looked up
        # Left by a stronger peak of which this may be an isotope:
        ("isotope_line", "i4"),
        ("isotope_chance", "f8"),
        # Left by the last sweep:
        ("line", "i8"),
        ("line_chance", "f8"),
        ("known_chance", "f8"),
        ("background_chance", "f8"),
        ("support", "f8"),  # other peaks in the family of `line`
        ("family_count", "i8"),
        ("families", "i4", (FAMILIES_OF_A_PEAK,)),
        ("family_shares", "f8", (FAMILIES_OF_A_PEAK,)),
    ]
)


@inner
def nominal_fwhm(instrument: Any, u: float) -> float:
    mz = min(u * u, instrument.best_resolved_mz)
    return float(max(u, 1.0) / (2.0 * (instrument.r0 + mz * (instrument.r1 + mz * instrument.r2))))


@inner
def sort_by(keys: Floats, order: Ints) -> None:
    """Heapsort of `order` by its keys: n log n for any input, and no allocation."""
    n = len(order)
    for step in range(n // 2 + n - 1):
        if step < n // 2:
            root, end = n // 2 - 1 - step, n
        else:
            root, end = 0, n - 1 - (step - n // 2)
            order[0], order[end] = order[end], order[0]
        while 2 * root + 1 < end:
            child = 2 * root + 1
            if child + 1 < end and keys[order[child + 1]] > keys[order[child]]:
                child += 1
            if keys[order[root]] >= keys[order[child]]:
                break
            order[root], order[child] = order[child], order[root]
            root = child


@inner
def load_peaks(
    raw: Array, u: Floats, per_x: float, prior: Any, instrument: Any, work: Array, order: Ints
) -> tuple[int, float]:
    """Fill `work` by position and `order` by falling area. Returns the count and the smallest area that is seen.

    `u` is each raw peak's position, and is overwritten; `per_x` turns a raw width into u.
    """
    n, ascending, least = 0, True, math.inf
    for place in range(len(raw)):
        if raw[place].area > 0 and 0.5 < u[place] < 1e3:
            ascending = ascending and (n == 0 or u[order[n - 1]] <= u[place])
            order[n] = place
            least = min(least, raw[place].area)
            n += 1
    if not ascending:
        sort_by(u, order[:n])
    floor = min(least, prior.area_floor) if prior.area_floor > 0 else least
    ceiling = prior.area_ceiling * (1.0 - 1e-6) if prior.ceiling_hits >= 2 else math.inf
    loud_u, loud_area, log_floor = -1.0, 0.0, math.log(floor)
    for i in range(n):
        source, peak = raw[order[i]], work[i]
        peak.place, peak.area, peak.family_count = order[i], source.area, 0
        peak.log_area = math.log(source.area)
        grade = (peak.log_area - log_floor) * 2.0 / math.log(10.0)
        peak.strength = min(int(grade), SATURATED - 1)
        lower = min(max(int(grade - 0.5), 0), SATURATED - 2)
        rise = min(grade - 0.5 - lower, 1.0) * (prior.variance[lower + 1] - prior.variance[lower])
        variance = max(prior.variance[lower] + rise, 0.5 * prior.variance[lower] if grade < 0.5 else 0.0)
        position = u[order[i]]
        peak.fwhm = nominal_fwhm(instrument, position) * prior.width_scale
        peak.fwhm = max(peak.fwhm, min(source.width * per_x, 20.0 * peak.fwhm))
        if source.saturated or (source.area >= ceiling and source.width == 0):
            peak.strength, variance = SATURATED, prior.variance[SATURATED]
            position -= prior.saturated_bias * peak.fwhm
        peak.u = position
        peak.variance = variance * peak.fwhm**2
        peak.background_share = prior.background_share[peak.strength]
        # Where strong peaks are often junk, true ones are often lost in it.
        peak.missable = min(0.05 + 2.0 * prior.background_share[2], 0.5)
        peak.background_density = background_density(position)
        if position < _TRIGGER_NOISE_U:
            peak.background_share = 0.9
        if position - loud_u > _RINGING_REACH_U or source.area > loud_area:
            loud_u, loud_area = position, source.area
        elif source.area < _RINGING_RATIO * loud_area:
            peak.background_share = max(peak.background_share, 0.9)
    for i in range(n):
        order[i], u[i] = i, -work[i].area
    sort_by(u, order[:n])
    for rank in range(n):
        work[order[rank]].rank = rank
    forget_neighbours(work[:n])
    return n, floor


@inner
def forget_neighbours(work: Array) -> None:
    """Needed when the trial stretch changes by enough to move a peak's isotopes."""
    for i in range(len(work)):
        for slot in range(2 * _NEIGHBOURS + 2):
            work[i].neighbours[slot] = _NOT_LOOKED_UP


@inner
def neighbour(work: Array, i: int, step_th: float, stretch: float) -> int:
    """The largest peak `step_th` from peak i, or -1."""
    peak, whole = work[i], math.floor(step_th + 0.5)
    # Isotopes lie a whole step apart to within a peak's scatter, so one look-up serves every ion.
    remembered = abs(whole) <= _NEIGHBOURS and abs(step_th - whole) < 0.02
    if remembered and peak.neighbours[whole + _NEIGHBOURS] != _NOT_LOOKED_UP:
        return int(peak.neighbours[whole + _NEIGHBOURS])
    found = _peak_near(work, math.sqrt(max(peak.u * peak.u + step_th / (stretch * stretch), 0.0)), peak.variance)
    if remembered:
        peak.neighbours[whole + _NEIGHBOURS] = found
    return found


@inner
def _peak_near(work: Array, u: float, other_variance: float) -> int:
    low, high = 0, len(work)
    while low < high:
        middle = (low + high) // 2
        if work[middle].u < u:
            low = middle + 1
        else:
            high = middle
    best = -1
    for i in range(max(low - 2, 0), min(low + 2, len(work))):
        close = (work[i].u - u) ** 2 < 16.0 * (work[i].variance + other_variance)
        if close and (best < 0 or work[i].area > work[best].area):
            best = i
    return best
