"""One peak's mixture turned into chances: of each line that it may be, and of the rest."""

import math
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inlined
from spmsd.calibration.auto import mixture
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.families import note_vote
from spmsd.calibration.auto.index import IonIndex
from spmsd.calibration.auto.isotopes import unknown_organic_pattern_chance
from spmsd.calibration.auto.mixture import Reading
from spmsd.calibration.auto.peaks import Peaks
from spmsd.calibration.auto.recurring import recurring_ion
from spmsd.calibration.auto.sums import SUMS, Explained

# A line that a peak may be.
EXPLANATION = np.dtype([("line", "i8"), ("chance", "f8"), ("is_isotope", "i8")])


class SweepRoom(NamedTuple):
    first_votes: Floats  # by family, before any peak is read
    votes: Floats
    parts: Floats  # of one peak's candidates
    explanations: Array
    sums: Array


def new_sweep_room(family_count: int) -> SweepRoom:
    explanations = np.zeros(par.MOST_CANDIDATES + 1, EXPLANATION)
    return SweepRoom(
        np.zeros(family_count), np.zeros(family_count), np.zeros(par.MOST_CANDIDATES), explanations, np.zeros(1, SUMS)
    )


@inlined
def explain(
    index: IonIndex, room: SweepRoom, peaks: Peaks, prior: Any, reading: Reading, vote_total: float
) -> Explained:
    """Leave the peak's explanations in `room`, and its chances, its likeliest line and its votes in its record."""
    peak = peaks.by_position[reading.i]
    background = mixture.background_part(peak, reading)
    organic = mixture.unknown_organic_part(reading)
    organic *= unknown_organic_pattern_chance(peaks, reading.i, reading.u, reading.stretch, reading.full_context)
    inorganic = mixture.unknown_inorganic_part(reading)
    recurring_u, clearness = recurring_ion(prior, reading.u)
    recurring = mixture.recurring_part(reading, recurring_u, clearness)
    unlisted = background + organic + inorganic + recurring
    first, count = mixture.library_parts(index, reading, room.votes, vote_total, room.parts)
    candidates = index.candidates[first : first + count]
    library = mixture.weigh_by_pattern(peaks, reading, index.lines, candidates, room.parts[:count], unlisted)
    isotope = mixture.isotope_part(peak, reading, index.lines, unlisted + library)
    density = (1.0 - peak.isotope_chance) * (unlisted + library) + isotope

    chance_per_part = (1.0 - peak.isotope_chance) / density
    peak.background_chance = background * chance_per_part
    peak.organic_chance = organic * chance_per_part
    peak.inorganic_chance = inorganic * chance_per_part
    peak.known_chance = library * chance_per_part + isotope / density
    if not reading.full_context:
        peak.share_if_no_isotope = (unlisted + library) * math.sqrt(reading.variance) / par.STUDENT_PEAK
    count = _gather_by_line(peak, candidates, room, chance_per_part)
    if isotope > 0:
        _start(room.explanations[count], peak.isotope_line)
        room.explanations[count].chance = isotope / density
        room.explanations[count].is_isotope = 1
        count += 1
    _conclude(peak, room.explanations[:count], index.lines)
    return Explained(density, count, recurring_u, recurring * chance_per_part)


@inlined
def _gather_by_line(peak: Any, candidates: Array, room: SweepRoom, chance_per_part: float) -> int:
    """Add up the candidates of each line, which are neighbours, and note the peak's votes. Returns the count."""
    count = 0
    for c in range(len(candidates)):
        if room.parts[c] <= 0:
            continue
        candidate = candidates[c]
        if count == 0 or room.explanations[count - 1].line != candidate.line:
            _start(room.explanations[count], candidate.line)
            count += 1
        chance = room.parts[c] * chance_per_part
        room.explanations[count - 1].chance += chance
        if chance > par.LEAST_VOTE:
            note_vote(peak, candidate.family, chance)
    return count


@inlined
def _start(explanation: Any, line: int) -> None:
    explanation.line = line
    explanation.chance = 0.0
    explanation.is_isotope = 0


@inlined
def _conclude(peak: Any, explanations: Array, lines: Array) -> None:
    peak.line = -1
    peak.line_chance = 0.0
    peak.is_isotope = 0
    peak.carbon_chance = peak.organic_chance
    for explanation in explanations:
        chance = explanation.chance
        peak.carbon_chance += chance * lines[explanation.line].has_carbon
        if explanation.is_isotope and explanation.line == peak.line:
            chance += peak.line_chance
        if chance > peak.line_chance:
            peak.is_isotope = explanation.is_isotope and explanation.chance > 0.5 * chance
            peak.line = explanation.line
            peak.line_chance = chance
    if peak.line_chance > par.TEACHING_CHANCE and lines[peak.line].cluster_family >= 0:
        note_vote(peak, lines[peak.line].cluster_family, par.CLUSTER_VOTE * peak.line_chance)
