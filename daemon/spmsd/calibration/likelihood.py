"""The likelihood of a spectrum under a trial axis.

Peaks are read from the strongest down. Each is an ion of the library, an isotope of a stronger peak, an unknown ion
near a whole mass, or background; and each makes the ions of its own family likelier for the peaks after it.
"""

import math

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd._support.compiled import inner
from spmsd.calibration.density import (
    STUDENT_PEAK,
    UNKNOWN_SHARE,
    robust_weight,
    student,
    unknown_inorganic_density,
    unknown_ion,
)
from spmsd.calibration.index import BUCKETS_PER_U
from spmsd.calibration.prior import SATURATED
from spmsd.calibration.workspace import FAMILIES_OF_A_PEAK, FITTED_PEAKS, neighbour

_REACH_SIGMA = 5.0
_MOST_LEADS = 256
_LEAST_SHARE = 0.02
_LOG_RATIO_SD = 0.25
_LARGE_RATIO, _ISOTOPE_REWARD = 0.2, 4.0
# A peak that scatters more than this is always near some rare ion. It gets that name, but is fitted as unknown.
_CROWDED_TH = 0.005

# What a sweep returns. A pull is the log likelihood's slope and a weight its curvature, summed times 1, u and u^2.
SUMS = np.dtype(
    [
        ("log_ratio", "f8"),
        ("pull", "f8"),
        ("pull_u", "f8"),
        ("weight", "f8"),
        ("weight_u", "f8"),
        ("weight_uu", "f8"),
        ("sureness", "f8"),  # the weight left once doubt between ions is taken off, as a share
    ]
)


def new_sweep_scratch(family_count: int) -> tuple[Floats, Floats]:
    """The peaks counted for each family, and room for one peak's leads."""
    return np.zeros(family_count), np.zeros(_MOST_LEADS)


@inner
def _isotopes_seen(
    work: Array, i: int, lines: Array, line: int, stretch: float, floor: float, chance: float, reward: float
) -> float:
    """The chance of what stands where the other isotopes of `line` belong, if peak i is that line.

    With `chance` above 0, those peaks are told that they may be such isotopes. `reward` is for each large one
    that is there: with hindsight it speaks for the ion, without it is counted when its own turn comes.
    """
    peak, own, seen = work[i], lines[line], 1.0
    per_ratio = peak.area / (own.ratio * floor)
    for other in range(own.first_of_ion, own.end_of_ion):
        expected = per_ratio * lines[other].ratio  # in floors
        if expected < 0.5:
            break
        if other == line:
            continue
        j = neighbour(work, i, lines[other].mz - own.mz, stretch)
        if j < 0:
            excess = expected * expected
            seen *= peak.missable + (1.0 - peak.missable) / (1.0 + excess * excess)
            continue
        surplus = work[j].log_area - peak.log_area - (lines[other].log_ratio - own.log_ratio)
        if peak.strength == SATURATED and surplus > 0:
            surplus *= 0.25
        match = student((surplus / _LOG_RATIO_SD) ** 2)
        if surplus < 0:
            seen *= 1.5 * peak.missable + (1.0 - 1.5 * peak.missable) * math.sqrt(match)
        if lines[other].ratio > _LARGE_RATIO:
            seen *= 1.0 + reward * match
        if work[j].rank > peak.rank and chance * match > work[j].isotope_chance:
            work[j].isotope_chance, work[j].isotope_line = min(chance * match, 0.95), other
    return max(seen, 0.005)


@inner
def sweep(
    work: Array,
    order: Ints,
    lines: Array,
    leads: Array,
    first_lead: Ints,
    family_counts: Floats,
    counts: Floats,
    lead_density: Floats,
    floor: float,
    stretch: float,
    offset: float,
    blur: float,
    with_hindsight: bool,
    out: Array,
) -> None:
    """Read the peaks in `order` once, leave each one's likeliest line in `work`, and the sums in `out`.

    `blur` is a variance added to every position. With hindsight, every other peak's family counts, as the last sweep
    left it; that is better for labels and the fit, but only without it is `log_ratio` a likelihood.
    """
    count_sum, reward = 0.0, _ISOTOPE_REWARD if with_hindsight else 0.0
    for family in range(len(counts)):
        if not with_hindsight:
            counts[family] = family_counts[family]
        count_sum += counts[family]
    for i in range(len(work)):
        work[i].isotope_chance = 0.0
        if not with_hindsight:
            work[i].family_count = 0
    ratio, log_ratio, recent_background = 1.0, 0.0, 0.0
    pull = pull_u = weight = weight_u = weight_uu = sure_weight = 0.0

    for rank in range(len(order)):
        i = order[rank]
        peak = work[i]
        for slot in range(peak.family_count):
            counts[peak.families[slot]] -= peak.family_shares[slot]
            count_sum -= peak.family_shares[slot]
        peak.family_count = 0
        u = stretch * peak.u + offset
        precision = 1.0 / (peak.variance + blur)
        sigma = math.sqrt(peak.variance + blur)
        # A run of junk makes more junk likely, so that a ragged tail cannot outvote the strong peaks.
        background_share = max(peak.background_share, 0.9 * recent_background)
        ion_share = (1.0 - background_share) * (1.0 - peak.isotope_chance)
        scale = ion_share * (1.0 - UNKNOWN_SHARE) * STUDENT_PEAK / (sigma * count_sum)

        background = background_share * (1.0 - peak.isotope_chance) * peak.background_density
        unknown_u, spread, unknown = unknown_ion(u)
        unknown_precision = 1.0 / (spread * spread + sigma * sigma)
        unknown *= ion_share * UNKNOWN_SHARE * STUDENT_PEAK * math.sqrt(unknown_precision)
        unknown *= student((u - unknown_u) ** 2 * unknown_precision)
        inorganic = ion_share * unknown_inorganic_density(u, sigma * sigma)
        isotope = 0.0
        if peak.isotope_chance > 0:
            isotope = (
                peak.isotope_chance * STUDENT_PEAK * student((lines[peak.isotope_line].u - u) ** 2 * precision) / sigma
            )

        first = first_lead[min(max(int((u - _REACH_SIGMA * sigma) * BUCKETS_PER_U), 0), len(first_lead) - 1)]
        while first < len(leads) and leads[first].u < u - _REACH_SIGMA * sigma:
            first += 1
        count, rough = 0, background + unknown + inorganic + isotope
        while count < _MOST_LEADS and first + count < len(leads) and leads[first + count].u < u + _REACH_SIGMA * sigma:
            lead = leads[first + count]
            density = scale * lead.share_of_family * counts[lead.family]
            lead_density[count] = density * student((lead.u - u) ** 2 * precision)
            rough += lead_density[count]
            count += 1
        known, last_line, seen = isotope, -1, 1.0
        for c in range(count):
            if lead_density[c] < 2e-3 * rough:
                lead_density[c] = 0.0
                continue
            if leads[first + c].line != last_line:
                last_line = leads[first + c].line
                shows = lines[last_line].next_ratio * peak.area > 0.5 * floor
                seen = _isotopes_seen(work, i, lines, last_line, stretch, floor, 0.0, reward) if shows else 1.0
            lead_density[c] *= seen
            known += lead_density[c]
        total = background + unknown + inorganic + known
        per_total = 1.0 / total

        peak.line, peak.line_chance, peak.support = -1, 0.0, 0.0
        peak_weight = peak_pull = pull_squared = line_chance = support = 0.0
        unknown_chance, crowded = unknown / total, 2.0 * u * sigma > _CROWDED_TH
        # One turn more than there are leads, for the isotope. Leads of one line are neighbours.
        for c in range(count + 1):
            line = leads[first + c].line if c < count else peak.isotope_line
            chance = (lead_density[c] if c < count else isotope) * per_total
            if c < count and chance > _LEAST_SHARE:
                family = leads[first + c].family
                support = max(support, counts[family] - family_counts[family])
                if peak.family_count < FAMILIES_OF_A_PEAK and rank < FITTED_PEAKS:
                    peak.families[peak.family_count], peak.family_shares[peak.family_count] = family, chance
                    peak.family_count += 1
            line_chance += chance
            if c + 1 < count and leads[first + c + 1].line == line:
                continue
            if line_chance > 0:
                miss = lines[line].u - u
                robust = precision * robust_weight(miss * miss * precision)
                if crowded and lines[line].is_rare:
                    robust, unknown_chance = 0.0, unknown_chance + line_chance
                peak_weight += line_chance * robust
                peak_pull += line_chance * robust * miss
                pull_squared += line_chance * (robust * miss) ** 2
                if c < count and line_chance > 0.03 and lines[line].next_ratio * peak.area > 0.5 * floor:
                    _isotopes_seen(work, i, lines, line, stretch, floor, line_chance, 0.0)
                if c == count:
                    line_chance, support = line_chance + (peak.line_chance if line == peak.line else 0.0), 1.0
                if line_chance > peak.line_chance:
                    peak.line, peak.line_chance, peak.support = line, line_chance, support
            line_chance = support = 0.0
        peak.known_chance, peak.background_chance = known / total, background / total
        if rank >= FITTED_PEAKS:
            continue

        robust = unknown_chance * unknown_precision * robust_weight((unknown_u - u) ** 2 * unknown_precision)
        peak_weight += robust
        peak_pull += robust * (unknown_u - u)
        for slot in range(peak.family_count):
            counts[peak.families[slot]] += peak.family_shares[slot]
            count_sum += peak.family_shares[slot]
        recent_background += 0.25 * (peak.background_chance - recent_background)
        ratio *= total / peak.background_density
        if rank % 8 == 7:
            ratio, log_ratio = 1.0, log_ratio + math.log(ratio)
        pull += peak_pull
        pull_u += peak_pull * peak.u
        weight += peak_weight
        weight_u += peak_weight * peak.u
        weight_uu += peak_weight * peak.u * peak.u
        sure_weight += max(peak_weight - max(pull_squared - peak_pull * peak_pull, 0.0), 0.1 * peak_weight)

    sums = out[0]
    sums.log_ratio, sums.pull, sums.pull_u = log_ratio + math.log(ratio), pull, pull_u
    sums.weight, sums.weight_u, sums.weight_uu = weight, weight_u, weight_uu
    sums.sureness = sure_weight / weight if weight > 0 else 1.0
