"""The density of one peak: a mixture of six components, a function each.

With beta its share of background and iota its chance to be an isotope, the other five add up to R, and the density
is (1 - iota) * R + iota * t(u - u_isotope; sigma).
"""

from typing import Any

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inlined
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.densities import position_density, student
from spmsd.calibration.auto.index import IonIndex
from spmsd.calibration.auto.isotopes import pattern_chance, shows_isotopes
from spmsd.calibration.auto.peaks import Peaks

# A candidate's part of the density.
PART = np.dtype([("density", "f8"), ("line", "i4"), ("family", "i4")])


@inlined
def background_part(peak: Any, reading: Any) -> float:
    """beta * B(u)."""
    return float(reading.background_share * peak.background_density)


@inlined
def unknown_organic_part(reading: Any) -> float:
    """(1 - beta) * omega * O(u)."""
    share = (1.0 - reading.background_share) * reading.organic_share
    return float(share * reading.organic_density)


@inlined
def unknown_inorganic_part(reading: Any) -> float:
    """(1 - beta) * mu * M(u)."""
    share = (1.0 - reading.background_share) * reading.inorganic_share
    return float(share * reading.inorganic_density)


@inlined
def recurring_part(reading: Any) -> float:
    """(1 - beta) * the density of an unlisted ion that the source keeps showing."""
    return float((1.0 - reading.background_share) * reading.recurring_density)


@inlined
def isotope_part(peak: Any, reading: Any, lines: Array, rest: float) -> float:
    """iota * t(u - u_isotope; sigma), for the line that a stronger peak has claimed it as.

    With the full context the claim has weighed the position and the other parts already, and iota is the result.
    """
    if peak.isotope_chance <= 0:
        return 0.0
    if reading.full_context:
        return float(peak.isotope_chance * rest)
    miss = lines[peak.isotope_line].u - reading.u
    return float(peak.isotope_chance * position_density(miss, reading.variance))


@inlined
def library_parts(
    index: IonIndex, reading: Any, votes: Floats, vote_total: float, other_parts: float, parts: Array
) -> int:
    """(1 - beta) * (1 - omega) * (votes of the family / all votes) * share of the family * t(u - u_line; sigma).

    One part for each candidate that is within reach and not negligible. Returns their count.
    """
    listed_share = (1.0 - reading.background_share) * (1.0 - reading.organic_share)
    scale = listed_share * par.STUDENT_PEAK / (reading.sigma * vote_total)
    first = reading.first_candidate
    count = min(reading.end_candidate - first, len(parts))
    whole = other_parts
    for c in range(count):
        candidate = index.candidates[first + c]
        z_squared = (candidate.u - reading.u) ** 2 * reading.precision
        weight = scale * candidate.share_of_family * votes[candidate.family]
        parts[c].density = weight * student(z_squared) if z_squared < par.REACH_SD**2 else 0.0
        whole += parts[c].density
    negligible = whole * (par.NEGLIGIBLE_FOR_NAMES if reading.full_context else par.NEGLIGIBLE_CANDIDATE)
    kept = 0
    # Each part is written, and kept by counting it: an `if` here would be guessed wrong half the time.
    for c in range(count):
        density = parts[kept].density = parts[c].density
        parts[kept].line = index.candidates[first + c].line
        parts[kept].family = index.candidates[first + c].family
        kept += density >= negligible
    return kept


@inlined
def weigh_by_pattern(peaks: Peaks, reading: Any, lines: Array, parts: Array) -> float:
    """Multiply each library part by P and, for a hydrocarbon fragment, by F. Returns their sum."""
    total = 0.0
    line = -1
    chance = 1.0
    for part in parts:
        if part.line != line:
            line = part.line
            chance = reading.fragment_chance if lines[line].is_fragment else 1.0
            if shows_isotopes(peaks.by_position[reading.i], lines[line].next_ratio):
                chance *= pattern_chance(peaks, reading.i, lines, line, reading.stretch, reading.full_context)
        part.density *= chance
        total += part.density
    return total
