"""The density of one peak: a mixture of six components, a function each.

With beta its share of background and iota its chance to be an isotope, the other five add up to R, and the density
is (1 - iota) * R + iota * t(u - u_isotope; sigma).
"""

import math
from typing import Any, NamedTuple

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inlined
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.densities import (
    inorganic_share,
    organic_comb,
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
    variance: float  # sigma^2
    stretch: float
    full_context: bool
    background_share: float  # beta
    organic_share: float  # omega: of all ions, the unlisted organic ones
    inorganic_share: float  # mu
    fragment_chance: float  # F


@inlined
def background_part(peak: Any, reading: Reading) -> float:
    """beta * B(u)."""
    return float(reading.background_share * peak.background_density)


@inlined
def unknown_organic_part(reading: Reading) -> float:
    """(1 - beta) * omega * O(u)."""
    share = (1.0 - reading.background_share) * reading.organic_share
    return share * unknown_organic_density(reading.u, reading.variance)


@inlined
def unknown_inorganic_part(reading: Reading) -> float:
    """(1 - beta) * mu * M(u)."""
    share = (1.0 - reading.background_share) * reading.inorganic_share
    return share * unknown_inorganic_density(reading.u, reading.variance)


@inlined
def recurring_part(reading: Reading, ion_u: float, clearness: float) -> float:
    """(1 - beta) * clearness * RECURRING_BOOST * (unlisted ions' share at this whole mass) * t(u - u_ion; sigma)."""
    if clearness <= 0:
        return 0.0
    unlisted = par.UNKNOWN_SHARE * organic_comb(reading.u)[2] + par.INORGANIC_SHARE * inorganic_share(reading.u**2)
    share = (1.0 - reading.background_share) * clearness * par.RECURRING_BOOST * unlisted
    return share * position_density(ion_u - reading.u, reading.variance)


@inlined
def isotope_part(peak: Any, reading: Reading, lines: Array, rest: float) -> float:
    """iota * t(u - u_isotope; sigma), for the line that a stronger peak has claimed it as.

    With the full context the claim has weighed the position and the other parts already, and iota is the result.
    """
    if peak.isotope_chance <= 0:
        return 0.0
    if reading.full_context:
        return float(peak.isotope_chance * rest)
    return float(peak.isotope_chance * position_density(lines[peak.isotope_line].u - reading.u, reading.variance))


@inlined
def library_parts(
    index: IonIndex, reading: Reading, votes: Floats, vote_total: float, parts: Floats
) -> tuple[int, int]:
    """(1 - beta) * (1 - omega) * (votes of the family / all votes) * share of the family * t(u - u_line; sigma).

    One part for each candidate within reach. Returns the first candidate and their count.
    """
    sigma = math.sqrt(reading.variance)
    precision = 1.0 / reading.variance
    listed_share = (1.0 - reading.background_share) * (1.0 - reading.organic_share)
    scale = listed_share * par.STUDENT_PEAK / (sigma * vote_total)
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
def weigh_by_pattern(
    peaks: Peaks, reading: Reading, lines: Array, candidates: Array, parts: Floats, other_parts: float
) -> float:
    """Multiply each library part by P and, for a hydrocarbon fragment, by F. Returns their sum."""
    unweighed = other_parts
    for part in parts:
        unweighed += part
    negligible = unweighed * (par.NEGLIGIBLE_FOR_NAMES if reading.full_context else par.NEGLIGIBLE_CANDIDATE)
    total = 0.0
    line = -1
    chance = 1.0
    for c in range(len(parts)):
        if parts[c] < negligible:
            parts[c] = 0.0
            continue
        if candidates[c].line != line:
            line = candidates[c].line
            chance = reading.fragment_chance if lines[line].is_fragment else 1.0
            if shows_isotopes(peaks.by_position[reading.i], lines[line].next_ratio):
                chance *= pattern_chance(peaks, reading.i, lines, line, reading.stretch, reading.full_context)
        parts[c] *= chance
        total += parts[c]
    return total
