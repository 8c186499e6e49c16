"""What an ion's other isotopes say of it, and what it says of the peaks in their places."""

import math
from typing import Any

from spmsd._support.arrays import Array
from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.densities import student
from spmsd.calibration.auto.neighbours import neighbour
from spmsd.calibration.auto.peaks import Peaks


@inlined
def shows_isotopes(peak: Any, line: Any, floor: float) -> bool:
    return bool(line.next_ratio * peak.area > par.LEAST_VISIBLE_FLOORS * floor)


@inner
def pattern_chance(peaks: Peaks, i: int, lines: Array, line: int, stretch: float, reward: float) -> float:
    """P: the chance of what stands where the other isotopes belong, if peak i is `line`.

    `reward` is for each large isotope that is there. It is 0 where that peak is counted when its own turn comes.
    """
    peak = peaks.by_position[i]
    own = lines[line]
    floors_per_ratio = peak.area / (own.ratio * peaks.floor)
    chance = 1.0
    for other in range(own.first_of_ion, own.end_of_ion):
        expected_floors = floors_per_ratio * lines[other].ratio
        if expected_floors < par.LEAST_VISIBLE_FLOORS:
            break
        if other == line:
            continue
        j = neighbour(peaks.by_position, i, lines[other].mz - own.mz, stretch)
        if j < 0:
            chance *= _absence_chance(expected_floors, peak.miss_chance)
            continue
        surplus = _log_surplus(peak, own, peaks.by_position[j], lines[other])
        if surplus < 0:
            chance *= _shortfall_chance(surplus, peak.miss_chance)
        if lines[other].ratio > par.LARGE_ISOTOPE_RATIO:
            chance *= 1.0 + reward * _match(surplus)
    return max(chance, par.LEAST_PATTERN_CHANCE)


@inner
def claim_isotopes(peaks: Peaks, i: int, lines: Array, line: int, stretch: float, chance: float) -> None:
    """Tell the weaker peaks in the other isotopes' places that they may be those. Peak i is `line` by `chance`."""
    peak = peaks.by_position[i]
    own = lines[line]
    floors_per_ratio = peak.area / (own.ratio * peaks.floor)
    for other in range(own.first_of_ion, own.end_of_ion):
        if floors_per_ratio * lines[other].ratio < par.LEAST_VISIBLE_FLOORS:
            break
        if other == line:
            continue
        j = neighbour(peaks.by_position, i, lines[other].mz - own.mz, stretch)
        if j < 0 or peaks.by_position[j].rank <= peak.rank:
            continue
        weaker = peaks.by_position[j]
        claim = chance * _match(_log_surplus(peak, own, weaker, lines[other]))
        if claim > weaker.isotope_chance:
            weaker.isotope_chance = min(claim, par.MOST_ISOTOPE_CHANCE)
            weaker.isotope_line = other


@inlined
def _log_surplus(peak: Any, line: Any, other_peak: Any, other_line: Any) -> float:
    """By how much the other peak is larger than the isotope should be."""
    surplus = float(other_peak.log_area - peak.log_area - (other_line.log_ratio - line.log_ratio))
    if peak.strength == par.SATURATED and surplus > 0:
        return par.CLIPPED_SURPLUS_WEIGHT * surplus
    return surplus


@inlined
def _match(log_surplus: float) -> float:
    return student((log_surplus / par.LOG_RATIO_SD) ** 2)


@inlined
def _absence_chance(expected_floors: float, miss_chance: float) -> float:
    return miss_chance + (1.0 - miss_chance) / (1.0 + expected_floors**4)


@inlined
def _shortfall_chance(log_surplus: float, miss_chance: float) -> float:
    anyway = par.TOO_SMALL_PER_MISS * miss_chance
    return anyway + (1.0 - anyway) * math.sqrt(_match(log_surplus))
