"""The density of one peak: a mixture of five components, a function each.

With beta its share of background and iota its chance to be an isotope, the share left for ions is
eta = (1 - beta) * (1 - iota).
"""

import math
from typing import Any, NamedTuple

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inlined
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.densities import (
    position_density,
    student,
    unknown_inorganic_density,
    unknown_organic_density,
)
from spmsd.calibration.auto.index import IonIndex, first_candidate_from
from spmsd.calibration.auto.isotopes import pattern_chance, shows_isotopes
from spmsd.calibration.auto.peaks import Peaks


class Reading(NamedTuple):
    """One peak under a trial axis."""

    i: int  # its place by position
    u: float
    variance: float
    background_share: float  # beta
    ion_share: float  # eta


@inlined
def background_part(peak: Any, reading: Reading) -> float:
    """beta * (1 - iota) * B(u)."""
    return float(reading.background_share * (1.0 - peak.isotope_chance) * peak.background_density)


@inlined
def unknown_organic_part(reading: Reading) -> float:
    """eta * UNKNOWN_SHARE * O(u)."""
    return reading.ion_share * par.UNKNOWN_SHARE * unknown_organic_density(reading.u, reading.variance)


@inlined
def unknown_inorganic_part(reading: Reading) -> float:
    """eta * INORGANIC_SHARE * M(u)."""
    return reading.ion_share * par.INORGANIC_SHARE * unknown_inorganic_density(reading.u, reading.variance)


@inlined
def isotope_part(peak: Any, reading: Reading, lines: Array) -> float:
    """iota * t(u - u_line; sigma), for the line that a stronger peak has claimed it as."""
    if peak.isotope_chance <= 0:
        return 0.0
    return float(peak.isotope_chance * position_density(lines[peak.isotope_line].u - reading.u, reading.variance))


@inlined
def library_parts(
    index: IonIndex, reading: Reading, votes: Floats, vote_total: float, parts: Floats
) -> tuple[int, int]:
    """eta * (1 - UNKNOWN_SHARE) * (votes of the family / all votes) * share of the family * t(u - u_line; sigma).

    One part for each candidate within reach. Returns the first candidate and their count.
    """
    sigma = math.sqrt(reading.variance)
    precision = 1.0 / reading.variance
    scale = reading.ion_share * (1.0 - par.UNKNOWN_SHARE) * par.STUDENT_PEAK / (sigma * vote_total)
    first = first_candidate_from(index, reading.u - par.REACH_SD * sigma)
    most = min(len(parts), len(index.candidates) - first)
    count = 0
    while count < most and index.candidates[first + count].u < reading.u + par.REACH_SD * sigma:
        candidate = index.candidates[first + count]
        weight = scale * candidate.share_of_family * votes[candidate.family]
        parts[count] = weight * student((candidate.u - reading.u) ** 2 * precision)
        count += 1
    return first, count


@inlined
def weigh_by_isotopes(
    peaks: Peaks,
    i: int,
    lines: Array,
    candidates: Array,
    parts: Floats,
    other_parts: float,
    stretch: float,
    reward: float,
) -> float:
    """Multiply each library part by its pattern's chance P, and drop the negligible ones. Returns their sum."""
    unweighed = other_parts
    for part in parts:
        unweighed += part
    total = 0.0
    line = -1
    chance = 1.0
    for c in range(len(parts)):
        if parts[c] < par.NEGLIGIBLE_CANDIDATE * unweighed:
            parts[c] = 0.0
            continue
        if candidates[c].line != line:
            line = candidates[c].line
            shows = shows_isotopes(peaks.by_position[i], lines[line], peaks.floor)
            chance = pattern_chance(peaks, i, lines, line, stretch, reward) if shows else 1.0
        parts[c] *= chance
        total += parts[c]
    return total
