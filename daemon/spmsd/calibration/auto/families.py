"""Company: each peak votes for the families of its likely ions, which makes their other ions likelier."""

from typing import Any

from spmsd._support.arrays import Floats
from spmsd._support.compiled import inlined
from spmsd.calibration.auto import parameters as par


@inlined
def note_vote(peak: Any, family: int, chance: float) -> None:
    if peak.vote_count < par.FAMILIES_OF_A_PEAK and peak.rank < par.FITTED_PEAKS:
        peak.voted_families[peak.vote_count] = family
        peak.votes[peak.vote_count] = chance
        peak.vote_count += 1


@inlined
def cast_votes(peak: Any, family_votes: Floats) -> float:
    """Returns their sum."""
    total = 0.0
    for slot in range(peak.vote_count):
        family_votes[peak.voted_families[slot]] += peak.votes[slot]
        total += peak.votes[slot]
    return total


@inlined
def withdraw_votes(peak: Any, family_votes: Floats) -> float:
    """So that a peak is not its own company. Returns their sum."""
    total = 0.0
    for slot in range(peak.vote_count):
        family_votes[peak.voted_families[slot]] -= peak.votes[slot]
        total += peak.votes[slot]
    peak.vote_count = 0
    return total
