"""One peak's mixture turned into chances: of each line that it may be, and of the rest."""

from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inlined
from spmsd.calibration.auto import mixture
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.families import note_vote
from spmsd.calibration.auto.index import IonIndex
from spmsd.calibration.auto.isotopes import unknown_organic_pattern_chance
from spmsd.calibration.auto.mixture import PART
from spmsd.calibration.auto.peaks import Peaks
from spmsd.calibration.auto.readings import READING
from spmsd.calibration.auto.sums import SUMS, Explained
from spmsd_client.wire.limits import MAX_PEAKS

# A line that a peak may be.
EXPLANATION = np.dtype([("line", "i8"), ("chance", "f8"), ("is_isotope", "i8")])


class SweepRoom(NamedTuple):
    first_votes: Floats  # by family, before any peak is read
    votes: Floats
    readings: Array
    parts: Array  # of one peak's candidates
    explanations: Array
    sums: Array


def new_sweep_room(family_count: int) -> SweepRoom:
    return SweepRoom(
        first_votes=np.zeros(family_count),
        votes=np.zeros(family_count),
        readings=np.zeros(MAX_PEAKS, READING),
        parts=np.zeros(par.MOST_CANDIDATES, PART),
        explanations=np.zeros(par.MOST_CANDIDATES + 1, EXPLANATION),
        sums=np.zeros(1, SUMS),
    )


@inlined
def explain(index: IonIndex, room: SweepRoom, peaks: Peaks, reading: Any, vote_total: float) -> Explained:
    """Leave the peak's explanations in `room`, and its chances, its likeliest line and its votes in its record."""
    peak = peaks.by_position[reading.i]
    background = mixture.background_part(peak, reading)
    organic = mixture.unknown_organic_part(reading)
    organic *= unknown_organic_pattern_chance(peaks, reading.i, reading.u, reading.stretch, reading.full_context)
    inorganic = mixture.unknown_inorganic_part(reading)
    recurring = mixture.recurring_part(reading)
    unlisted = background + organic + inorganic + recurring
    parts = room.parts[: mixture.library_parts(index, reading, room.votes, vote_total, unlisted, room.parts)]
    library = mixture.weigh_by_pattern(peaks, reading, index.lines, parts)
    isotope = mixture.isotope_part(peak, reading, index.lines, unlisted + library)
    density = (1.0 - peak.isotope_chance) * (unlisted + library) + isotope

    chance_per_part = (1.0 - peak.isotope_chance) / density
    peak.background_chance = background * chance_per_part
    peak.organic_chance = organic * chance_per_part
    peak.inorganic_chance = inorganic * chance_per_part
    peak.known_chance = library * chance_per_part + isotope / density
    if not reading.full_context:
        peak.share_if_no_isotope = (unlisted + library) * reading.sigma / par.STUDENT_PEAK
    count = _gather_by_line(peak, parts, chance_per_part, room.explanations)
    if isotope > 0:
        _note(room.explanations[count], peak.isotope_line, isotope / density, True)
        count += 1
    _conclude(peak, room.explanations[:count], index.lines)
    return Explained(density, count, recurring * chance_per_part)


@inlined
def _gather_by_line(peak: Any, parts: Array, chance_per_part: float, explanations: Array) -> int:
    """Add up the parts of each line, which are neighbours, and note the peak's votes. Returns the count."""
    count = 0
    line = -1
    line_chance = 0.0
    for part in parts:
        chance = part.density * chance_per_part
        is_same_line = part.line == line
        line = part.line
        line_chance = is_same_line * line_chance + chance
        count += not is_same_line
        _note(explanations[count - 1], line, line_chance, False)
        note_vote(peak, part.family, chance, chance > par.LEAST_VOTE)
    return count


@inlined
def _note(explanation: Any, line: int, chance: float, is_isotope: bool) -> None:
    explanation.line = line
    explanation.chance = chance
    explanation.is_isotope = is_isotope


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
        note_vote(peak, lines[peak.line].cluster_family, par.CLUSTER_VOTE * peak.line_chance, True)
