"""Company: each peak votes for the families of its likely ions, which makes their other ions likelier."""

from typing import Any

from spmsd._support.arrays import Array, Floats, Ints
from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.peaks import Peaks


@inlined
def note_vote(peak: Any, family: int, chance: float, counts: bool) -> None:
    """A vote that does not count is written too, and then overwritten: that is quicker than an `if`."""
    if peak.vote_count < par.FAMILIES_OF_A_PEAK and peak.rank < par.FITTED_PEAKS:
        peak.voted_families[peak.vote_count] = family
        peak.votes[peak.vote_count] = chance
        peak.vote_count += counts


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


@inner
def expect_families(prior: Any, library_votes: Floats, first_votes: Floats) -> None:
    """The votes before any peak is read: in part the library's, in part what this source has shown of late.

    The library keeps its part, so that the first particle of a new kind is still recognised.
    """
    learned_families = min(len(library_votes), par.LEARNED_FAMILIES)
    learned_total = par.YOUNG_FAMILY_VOTES
    for family in range(learned_families):
        learned_total += prior.family_votes[family]
    learned_share = par.LEARNED_FAMILY_SHARE * (1.0 - par.YOUNG_FAMILY_VOTES / learned_total)
    for family in range(len(library_votes)):
        first_votes[family] = (1.0 - learned_share) * library_votes[family]
    for family in range(learned_families):
        first_votes[family] += par.LEARNED_FAMILY_SHARE * par.FAMILY_VOTES * prior.family_votes[family] / learned_total


@inner
def learn_families(prior: Any, peaks: Peaks) -> None:
    for family in range(par.LEARNED_FAMILIES):
        prior.family_votes[family] *= 1.0 - 1.0 / par.FAMILY_MEMORY
    for i in peaks.order:
        peak = peaks.by_position[i]
        for slot in range(peak.vote_count):
            if peak.voted_families[slot] < par.LEARNED_FAMILIES:
                prior.family_votes[peak.voted_families[slot]] += peak.votes[slot]


@inner
def note_metals(peaks: Peaks, lines: Array, shown_metals: Array) -> None:
    """By the family of their clusters."""
    for peak in peaks.by_position:
        if peak.line >= 0 and peak.line_chance > par.SHOWN_METAL_CHANCE:
            family = lines[peak.line].cluster_family
            if 0 <= family < len(shown_metals):
                shown_metals[family] = True


@inner
def expect_clusters(cluster_families: Ints, shown_metals: Array, first_votes: Floats) -> None:
    """A negative spectrum has a metal's clusters only if the positive one has the metal, as a rule."""
    for family in cluster_families:
        if family < len(shown_metals) and shown_metals[family]:
            first_votes[family] += par.ANION_CLUSTER_VOTE
        else:
            first_votes[family] *= par.CLUSTERS_WITHOUT_METAL
