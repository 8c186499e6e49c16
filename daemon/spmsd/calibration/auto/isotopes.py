"""What an ion's other isotopes say of it, and what it says of the peaks in their places."""

import math
from typing import Any, NamedTuple

from spmsd._support.arrays import Array
from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.densities import student
from spmsd.calibration.auto.neighbours import crowding, neighbour
from spmsd.calibration.auto.peaks import Peaks


class _Evidence(NamedTuple):
    """Of a peak in an isotope's place. The sum of both is its factor in P."""

    for_isotope: float
    for_other: float  # that it is another ion, in which the isotope is hidden or lost


@inlined
def shows_isotopes(peak: Any, next_ratio: float) -> bool:
    return bool(next_ratio * peak.true_area > peak.least_visible)


@inner
def pattern_chance(peaks: Peaks, i: int, lines: Array, line: int, stretch: float, full_context: bool) -> float:
    """P: the chance of what stands where the other isotopes belong, if peak i is `line`."""
    own = lines[line]
    chance = 1.0
    for other in range(own.first_of_ion, own.end_of_ion):
        ratio = lines[other].ratio / own.ratio
        if not shows_isotopes(peaks.by_position[i], ratio):
            break
        if other != line:
            log_ratio = lines[other].log_ratio - own.log_ratio
            chance *= _isotope_factor(peaks, i, lines[other].mz - own.mz, ratio, log_ratio, stretch, full_context)
    return max(chance, par.LEAST_PATTERN_CHANCE)


@inlined
def unknown_organic_pattern_chance(peaks: Peaks, i: int, u: float, stretch: float, full_context: bool) -> float:
    """P for an organic ion of unknown formula, from its one likely isotope. It counts only in the full context."""
    ratio = par.CARBON_13_PER_TH * u * u
    if not full_context or not shows_isotopes(peaks.by_position[i], ratio):
        return 1.0
    return _isotope_factor(peaks, i, par.CARBON_13_STEP_TH, ratio, math.log(ratio), stretch, full_context)


@inner
def claim_isotopes(
    peaks: Peaks, i: int, lines: Array, line: int, stretch: float, chance: float, full_context: bool
) -> None:
    """Tell the weaker peaks in the other isotopes' places that they may be those. Peak i is `line` by `chance`."""
    peak = peaks.by_position[i]
    own = lines[line]
    for other in range(own.first_of_ion, own.end_of_ion):
        ratio = lines[other].ratio / own.ratio
        if not shows_isotopes(peak, ratio):
            break
        if other == line:
            continue
        step_th = lines[other].mz - own.mz
        j = neighbour(peaks.by_position, i, step_th, stretch)
        if j < 0 or peaks.by_position[j].rank <= peak.rank:
            continue
        weaker = peaks.by_position[j]
        surplus = weaker.log_area - peak.log_area - (lines[other].log_ratio - own.log_ratio)
        if full_context:
            evidence = _evidence(peaks, i, j, step_th, ratio, surplus, stretch, full_context)
            claim = chance * evidence.for_isotope / (evidence.for_isotope + evidence.for_other)
        else:
            claim = min(chance * student(surplus**2 / _surplus_variance(peaks, i, j, ratio)), par.MOST_ISOTOPE_CHANCE)
        if claim > weaker.isotope_chance:
            weaker.isotope_chance = claim
            weaker.isotope_line = other
            weaker.parent = i


@inner
def _isotope_factor(
    peaks: Peaks, i: int, step_th: float, ratio: float, log_ratio: float, stretch: float, full_context: bool
) -> float:
    peak = peaks.by_position[i]
    j = neighbour(peaks.by_position, i, step_th, stretch)
    if j < 0:
        expected_floors = ratio * peak.area / peak.surely_visible
        return float(peak.miss_chance + (1.0 - peak.miss_chance) / (1.0 + expected_floors**4))
    surplus = peaks.by_position[j].log_area - peak.log_area - log_ratio
    evidence = _evidence(peaks, i, j, step_th, ratio, surplus, stretch, full_context)
    return evidence.for_isotope + evidence.for_other


@inlined
def _evidence(
    peaks: Peaks, i: int, j: int, step_th: float, ratio: float, surplus: float, stretch: float, full_context: bool
) -> _Evidence:
    """`surplus` is the logarithm of peak j's area over what the isotope should have."""
    peak = peaks.by_position[i]
    other = peaks.by_position[j]
    variance = _surplus_variance(peaks, i, j, ratio)
    match = student(surplus * surplus / variance)
    if surplus > 0:
        for_isotope = match
        for_other = 1.0 - match
    else:
        for_other = par.TOO_SMALL_PER_MISS * peak.miss_chance
        for_isotope = (1.0 - for_other) * math.sqrt(match)
    # Without the full context, an isotope in its place counts when its own turn comes.
    if full_context:
        miss_u = other.u - math.sqrt(max(peak.u * peak.u + step_th / (stretch * stretch), 0.0))
        match *= student(miss_u * miss_u / (peak.variance + other.variance)) * par.LOG_RATIO_SD / math.sqrt(variance)
        for_isotope += match * max(1.0 / _chance_anyway(peaks, j) - 1.0, 0.0)
    return _Evidence(for_isotope, for_other)


@inlined
def _surplus_variance(peaks: Peaks, i: int, j: int, ratio: float) -> float:
    first = peaks.by_position[i]
    second = peaks.by_position[j]
    expected_area = ratio * first.true_area
    noise = min(first.area_noise / first.area + second.area_noise / expected_area, par.MOST_NOISE_LOG_SD)
    return float(noise**2 + first.log_area_variance + second.log_area_variance)


@inlined
def _chance_anyway(peaks: Peaks, j: int) -> float:
    """That a peak of j's size stands in j's place by coincidence: as one of a crowd, or as a likely ion."""
    as_ion = par.SIMILAR_AREA_SHARE * len(peaks.order) * peaks.by_position[j].share_if_no_isotope
    return float(crowding(peaks.by_position, j) + as_ion)
