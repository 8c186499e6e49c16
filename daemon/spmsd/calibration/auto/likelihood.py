"""The likelihood of a spectrum under a trial axis.

A sweep reads the peaks from the strongest down. Each peak's mixture depends on those before it, which claim their
isotopes and vote for their families.
"""

import math
from typing import Any

from spmsd._support.arrays import Array
from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.explanations import SweepRoom, explain
from spmsd.calibration.auto.families import cast_votes, withdraw_votes
from spmsd.calibration.auto.index import IonIndex
from spmsd.calibration.auto.isotopes import claim_isotopes, shows_isotopes
from spmsd.calibration.auto.peaks import Peaks
from spmsd.calibration.auto.readings import Trial, read_peaks
from spmsd.calibration.auto.sums import add_to_sums, clear_sums

# A product of this many likelihood ratios still fits a float, so only then is its logarithm taken.
_RATIOS_A_LOGARITHM = 8


@inner
def sweep(index: IonIndex, room: SweepRoom, peaks: Peaks, prior: Any, trial: Trial) -> None:
    """Leave each peak's likeliest line in its record, and the sums in `room`."""
    vote_total = _begin(room, peaks, trial)
    read_peaks(index, peaks, prior, trial, room.readings)
    sums = room.sums[0]
    ratio = 1.0
    recent_background = 0.0
    for reading in room.readings[: len(peaks.order)]:
        peak = peaks.by_position[reading.i]
        vote_total -= withdraw_votes(peak, room.votes)
        # A run of junk makes more junk likely, so that a ragged tail cannot outvote the strong peaks.
        reading.background_share = max(peak.background_share, par.BACKGROUND_RUN_WEIGHT * recent_background)
        explained = explain(index, room, peaks, reading, vote_total)
        explanations = room.explanations[: explained.explanation_count]
        _claim_isotopes(peaks, reading, index.lines, explanations)
        if peak.rank >= par.FITTED_PEAKS:
            continue
        add_to_sums(sums, peak, reading, index.lines, explanations, explained)
        vote_total += cast_votes(peak, room.votes)
        recent_background += par.BACKGROUND_RUN_RATE * (peak.background_chance - recent_background)
        ratio *= explained.density / peak.background_density
        if (peak.rank + 1) % _RATIOS_A_LOGARITHM == 0:
            sums.log_ratio += math.log(ratio)
            ratio = 1.0
    sums.log_ratio += math.log(ratio)


@inlined
def _begin(room: SweepRoom, peaks: Peaks, trial: Trial) -> float:
    """Forget what the last sweep left, as far as the trial asks. Returns the sum of the families' votes."""
    vote_total = 0.0
    for family in range(len(room.votes)):
        if not trial.full_context:
            room.votes[family] = room.first_votes[family]
        vote_total += room.votes[family]
    for i in range(len(peaks.by_position)):
        peaks.by_position[i].isotope_chance = 0.0
        if not trial.full_context:
            peaks.by_position[i].vote_count = 0
    clear_sums(room.sums[0])
    return vote_total


@inlined
def _claim_isotopes(peaks: Peaks, reading: Any, lines: Array, explanations: Array) -> None:
    for explanation in explanations:
        line = explanation.line
        is_parent = not explanation.is_isotope and explanation.chance > par.LEAST_PARENT_CHANCE
        if is_parent and shows_isotopes(peaks.by_position[reading.i], lines[line].next_ratio):
            claim_isotopes(peaks, reading.i, lines, line, reading.stretch, explanation.chance, reading.full_context)
