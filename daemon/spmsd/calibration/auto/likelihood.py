"""The likelihood of a spectrum under a trial axis.

A sweep reads the peaks from the strongest down. Each peak's mixture depends on those before it, which claim their
isotopes and vote for their families.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import mixture
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.densities import organic_comb, robust_weight
from spmsd.calibration.auto.families import cast_votes, note_vote, withdraw_votes
from spmsd.calibration.auto.index import IonIndex
from spmsd.calibration.auto.isotopes import claim_isotopes, shows_isotopes
from spmsd.calibration.auto.mixture import Reading
from spmsd.calibration.auto.peaks import Peaks

# A product of this many likelihood ratios still fits a float, so only then is its logarithm taken.
_RATIOS_A_LOGARITHM = 8

# A line that a peak may be.
EXPLANATION = np.dtype([("line", "i8"), ("chance", "f8"), ("support", "f8"), ("is_isotope", "i8")])
# What a sweep leaves: the log likelihood's slope and curvature in position, summed times 1, u and u^2.
SUMS = np.dtype(
    [
        ("log_ratio", "f8"),  # of the likelihood, against background alone
        ("slope", "f8"),
        ("slope_u", "f8"),
        ("curvature", "f8"),
        ("curvature_u", "f8"),
        ("curvature_uu", "f8"),
        ("sure_curvature", "f8"),  # what is left once doubt between ions is taken off
    ]
)


class Trial(NamedTuple):
    stretch: float
    offset: float
    variance: float  # of the axis itself, added to every position's
    # Whether the weaker peaks count as company too, as the last sweep left them.
    # That is better for names and the fit, but only without it is `log_ratio` a likelihood.
    full_context: bool


class SweepRoom(NamedTuple):
    votes: Floats  # by family
    parts: Floats  # of one peak's candidates
    explanations: Array
    sums: Array


def new_sweep_room(family_count: int) -> SweepRoom:
    explanations = np.zeros(par.MOST_CANDIDATES + 1, EXPLANATION)
    return SweepRoom(np.zeros(family_count), np.zeros(par.MOST_CANDIDATES), explanations, np.zeros(1, SUMS))


@inner
def sweep(index: IonIndex, room: SweepRoom, peaks: Peaks, trial: Trial) -> None:
    """Leave each peak's likeliest line in its record, and the sums in `room`."""
    vote_total = _begin(index, room, peaks, trial)
    sums = room.sums[0]
    ratio = 1.0
    recent_background = 0.0
    for i in peaks.order:
        peak = peaks.by_position[i]
        vote_total -= withdraw_votes(peak, room.votes)
        reading = _read(peak, i, trial, recent_background)
        density, organic_chance, count = _explain(index, room, peaks, reading, trial, vote_total)
        explanations = room.explanations[:count]
        _keep_likeliest(peak, explanations)
        _claim_isotopes(peaks, i, index.lines, explanations, trial.stretch)
        if peak.rank >= par.FITTED_PEAKS:
            continue
        _add_to_fit(sums, peak.u, reading, index.lines, explanations, organic_chance)
        vote_total += cast_votes(peak, room.votes)
        recent_background += par.BACKGROUND_RUN_RATE * (peak.background_chance - recent_background)
        ratio *= density / peak.background_density
        if (peak.rank + 1) % _RATIOS_A_LOGARITHM == 0:
            sums.log_ratio += math.log(ratio)
            ratio = 1.0
    sums.log_ratio += math.log(ratio)


@inlined
def _begin(index: IonIndex, room: SweepRoom, peaks: Peaks, trial: Trial) -> float:
    """Forget what the last sweep left, as far as the trial asks. Returns the sum of the families' votes."""
    vote_total = 0.0
    for family in range(len(room.votes)):
        if not trial.full_context:
            room.votes[family] = index.family_votes[family]
        vote_total += room.votes[family]
    for i in range(len(peaks.by_position)):
        peaks.by_position[i].isotope_chance = 0.0
        if not trial.full_context:
            peaks.by_position[i].vote_count = 0
    sums = room.sums[0]
    sums.log_ratio = sums.slope = sums.slope_u = 0.0
    sums.curvature = sums.curvature_u = sums.curvature_uu = sums.sure_curvature = 0.0
    return vote_total


@inlined
def _read(peak: Any, i: int, trial: Trial, recent_background: float) -> Reading:
    # A run of junk makes more junk likely, so that a ragged tail cannot outvote the strong peaks.
    background_share = max(peak.background_share, par.BACKGROUND_RUN_WEIGHT * recent_background)
    ion_share = (1.0 - background_share) * (1.0 - peak.isotope_chance)
    u = trial.stretch * peak.u + trial.offset
    return Reading(i, u, peak.variance + trial.variance, background_share, ion_share)


@inlined
def _explain(
    index: IonIndex, room: SweepRoom, peaks: Peaks, reading: Reading, trial: Trial, vote_total: float
) -> tuple[float, float, int]:
    """A peak's density, its chance to be an unknown organic ion, and how many explanations are left in `room`."""
    peak = peaks.by_position[reading.i]
    background = mixture.background_part(peak, reading)
    organic = mixture.unknown_organic_part(reading)
    isotope = mixture.isotope_part(peak, reading, index.lines)
    others = background + organic + mixture.unknown_inorganic_part(reading) + isotope
    first, count = mixture.library_parts(index, reading, room.votes, vote_total, room.parts)
    candidates = index.candidates[first : first + count]
    reward = par.LARGE_ISOTOPE_REWARD if trial.full_context else 0.0
    library = mixture.weigh_by_isotopes(
        peaks, reading.i, index.lines, candidates, room.parts[:count], others, trial.stretch, reward
    )
    density = others + library
    peak.known_chance = (library + isotope) / density
    peak.background_chance = background / density
    count = _gather_by_line(peak, candidates, room, index.family_votes, density)
    if isotope > 0:
        _start_explanation(room.explanations[count], peak.isotope_line)
        room.explanations[count].chance = isotope / density
        room.explanations[count].is_isotope = 1
        count += 1
    return density, organic / density, count


@inlined
def _gather_by_line(peak: Any, candidates: Array, room: SweepRoom, first_votes: Floats, density: float) -> int:
    """Add up the candidates of each line, which are neighbours, and note the peak's votes. Returns the count."""
    count = 0
    for c in range(len(candidates)):
        if room.parts[c] <= 0:
            continue
        candidate = candidates[c]
        if count == 0 or room.explanations[count - 1].line != candidate.line:
            _start_explanation(room.explanations[count], candidate.line)
            count += 1
        explanation = room.explanations[count - 1]
        chance = room.parts[c] / density
        explanation.chance += chance
        if chance > par.LEAST_VOTE:
            company = room.votes[candidate.family] - first_votes[candidate.family]
            explanation.support = max(explanation.support, company)
            note_vote(peak, candidate.family, chance)
    return count


@inlined
def _start_explanation(explanation: Any, line: int) -> None:
    explanation.line = line
    explanation.chance = explanation.support = 0.0
    explanation.is_isotope = 0


@inlined
def _keep_likeliest(peak: Any, explanations: Array) -> None:
    peak.line = -1
    peak.line_chance = peak.support = 0.0
    for explanation in explanations:
        chance = explanation.chance
        if explanation.is_isotope and explanation.line == peak.line:
            chance += peak.line_chance
        if chance > peak.line_chance:
            peak.line = explanation.line
            peak.line_chance = chance
            peak.support = 1.0 if explanation.is_isotope else explanation.support


@inlined
def _claim_isotopes(peaks: Peaks, i: int, lines: Array, explanations: Array, stretch: float) -> None:
    for explanation in explanations:
        is_parent = not explanation.is_isotope and explanation.chance > par.LEAST_PARENT_CHANCE
        if is_parent and shows_isotopes(peaks.by_position[i], lines[explanation.line], peaks.floor):
            claim_isotopes(peaks, i, lines, explanation.line, stretch, explanation.chance)


@inlined
def _add_to_fit(
    sums: Any, coarse_u: float, reading: Reading, lines: Array, explanations: Array, organic_chance: float
) -> None:
    """Each explanation draws the peak towards its own position, by its chance and a robust weight."""
    precision = 1.0 / reading.variance
    is_crowded = 2.0 * reading.u * math.sqrt(reading.variance) > par.CROWDED_TH
    slope = slope_squared = curvature = 0.0
    for explanation in explanations:
        line = lines[explanation.line]
        if is_crowded and line.is_rare:
            organic_chance += explanation.chance
            continue
        miss = line.u - reading.u
        weight = precision * robust_weight(miss * miss * precision)
        curvature += explanation.chance * weight
        slope += explanation.chance * weight * miss
        slope_squared += explanation.chance * (weight * miss) ** 2
    centre, own_variance, _ = organic_comb(reading.u)
    miss = centre - reading.u
    precision = 1.0 / (own_variance + reading.variance)
    weight = organic_chance * precision * robust_weight(miss * miss * precision)
    curvature += weight
    slope += weight * miss

    sums.slope += slope
    sums.slope_u += slope * coarse_u
    sums.curvature += curvature
    sums.curvature_u += curvature * coarse_u
    sums.curvature_uu += curvature * coarse_u * coarse_u
    doubt = max(slope_squared - slope * slope, 0.0)
    sums.sure_curvature += max(curvature - doubt, par.LEAST_SURE_CURVATURE * curvature)
