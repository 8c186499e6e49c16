"""One spectrum's axis: the maxima of the posterior, the best, and the chance that it is right."""

import math
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd._support.compiled import inner
from spmsd.calibration import learning
from spmsd.calibration.index import IonIndex
from spmsd.calibration.learning import Normal
from spmsd.calibration.likelihood import SUMS, new_sweep_scratch, sweep
from spmsd.calibration.search import new_search_scratch, search
from spmsd.calibration.workspace import forget_neighbours, nominal_fwhm
from spmsd.particle import AMBIGUOUS, CALIBRATED, FAILED

SURE = 0.85
_HOPELESS = 0.1
# The search goes on to the next stage only while the answer is in doubt: a glance near the prior, a closer look, and
# then far around it. Each has its number of starts, its reach in standard deviations and its margin in nats.
_STAGES = ((4.0, 4.2, 6.0), (10.0, 5.0, 14.0), (12.0, 3.5, 9.0))
_MOST_STARTS = 12
# Even a healthy stream is searched widely now and then, in case the prior is locked on to a mistake.
_AUDIT_EVERY = 128
_MOST_ROUNDS = 6
_SETTLED_NATS = 0.03
_BENT_ODDS = 0.002
# However clean the stream, a spectrum must itself look more like ions than like noise.
_LEAST_NOISE_SHARE = 0.15
# A plain False would make numba compile the sweep a second time, for that literal.
_NEVER: Any = np.bool_(False)

_AXIS = np.dtype(
    [
        ("stretch", "f8"),
        ("offset", "f8"),
        ("var_stretch", "f8"),
        ("covariance", "f8"),
        ("var_offset", "f8"),
        ("log_evidence", "f8"),
        ("is_stray", "i8"),
        ("explained", "f8"),  # share of the strongest peaks that are ions of the library
        ("bent_odds", "f8"),  # that no straight axis fits: one part of the spectrum sits right, the rest does not
        ("mean_u", "f8"),  # of the peaks that are ions
        ("spread_u", "f8"),
    ]
)


class Scratch(NamedTuple):
    counts: Floats
    lead_density: Floats
    sums: Array
    row: Array
    maxima: Floats
    starts: Floats
    axes: Array


def new_scratch(family_count: int) -> Scratch:
    axes = np.zeros(len(_STAGES) * _MOST_STARTS + 1, _AXIS)
    counts, lead_density = new_sweep_scratch(family_count)
    row, maxima = new_search_scratch()
    return Scratch(counts, lead_density, np.zeros(1, SUMS), row, maxima, np.zeros((_MOST_STARTS, 2)), axes)


@inner
def normal_of(axis: Any) -> Normal:
    return axis.stretch, axis.offset, axis.var_stretch, axis.covariance, axis.var_offset


@inner
def variance_at(axis: Any, u: float) -> float:
    return float(max(axis.var_offset + u * (2 * axis.covariance + u * axis.var_stretch), 0.0))


@inner
def variance_of(axis: Any) -> float:
    """Of the axis, over the span of its peaks."""
    return float(variance_at(axis, axis.mean_u) + axis.var_stretch * axis.spread_u**2)


@inner
def sweep_with(
    index: IonIndex,
    scratch: Scratch,
    work: Array,
    order: Ints,
    floor: float,
    stretch: float,
    offset: float,
    blur: float,
    with_hindsight: bool,
) -> None:
    sweep(
        work,
        order,
        index.lines,
        index.leads,
        index.first_lead,
        index.family_counts,
        scratch.counts,
        scratch.lead_density,
        floor,
        stretch,
        offset,
        blur,
        with_hindsight,
        scratch.sums,
    )


@inner
def best_axis(
    index: IonIndex, scratch: Scratch, prior: Any, work: Array, order: Ints, floor: float, spectrum: Any
) -> tuple[int, float]:
    """Set the spectrum's status and confidence. Returns the best of `scratch.axes`, and its evidence against noise."""
    instrument, axes = index.instrument[0], scratch.axes
    near, far = learning.jitter_of(prior), learning.staleness_of(prior, instrument)
    stray_chance = learning.stray_chance(prior)
    count = best = last = 0
    confidence = noise = log_total = 0.0
    wide = False
    for stage in range(len(_STAGES)):
        most, reach_sd, margin = _STAGES[stage]
        wide, starts = stage == len(_STAGES) - 1, scratch.starts[: int(most)]
        region = far if wide else near
        tables = (index.score_tables, index.table_start, instrument)
        found, step = search(work, order, *tables, region, reach_sd, margin, scratch.row, scratch.maxima, starts)
        # The best start comes last, because a fit goes on from the last sweep.
        for start in range(found - 1, -1, -1):
            if stage and _is_known(axes[:count], starts[start, 0], starts[start, 1], step):
                continue
            if wide:
                forget_neighbours(work)
            axes[count].stretch, axes[count].offset = starts[start, 0], starts[start, 1]
            _climb(index, scratch, work, order, floor, axes[count], step, near, far, stray_chance)
            last, count = count, count + _is_new(axes, count)
        best, confidence, noise, log_total = _judge(axes[:count], work, order, prior, instrument)
        healthy = stray_chance < 0.03 and int(prior.seen) % _AUDIT_EVERY != 0
        if healthy and confidence > (SURE if stage else 0.97) and axes[best].explained > (0.5 if stage else 0.7):
            break
    prior.noise_share += 0.03 * (max(noise, _LEAST_NOISE_SHARE) - prior.noise_share)
    spectrum.confidence = confidence
    spectrum.status = CALIBRATED if confidence >= SURE else AMBIGUOUS if confidence >= _HOPELESS else FAILED
    if spectrum.status != FAILED:
        axis = axes[best]
        if wide:
            forget_neighbours(work)
        swept_last = axes[last].offset == axis.offset and axes[last].stretch == axis.stretch
        for turn in range(1 if swept_last else 0, _MOST_ROUNDS):
            sweep_with(index, scratch, work, order, floor, axis.stretch, axis.offset, 0.0, turn > 0)
            if _step(axis, scratch.sums[0], far if axis.is_stray else near) < _SETTLED_NATS and turn > 0:
                break
    return best, log_total


@inner
def _climb(
    index: IonIndex,
    scratch: Scratch,
    work: Array,
    order: Ints,
    floor: float,
    axis: Any,
    step: float,
    near: Normal,
    far: Normal,
    stray_chance: float,
) -> None:
    """Move a start to the nearest maximum, and weigh that by Laplace's method."""
    blur, finest = 0.2 * step * step, work[order[len(order) // 2]].variance
    rounds = 1
    while True:
        log_near = math.log(1.0 - stray_chance) + learning.log_density(near, axis.stretch, axis.offset)
        log_far = math.log(stray_chance) + learning.log_density(far, axis.stretch, axis.offset)
        axis.is_stray = log_far > log_near
        sweep_with(index, scratch, work, order, floor, axis.stretch, axis.offset, blur, _NEVER)
        gain = _step(axis, scratch.sums[0], far if axis.is_stray else near)
        if (blur < 0.5 * finest and gain < 2.0) or rounds == _MOST_ROUNDS:
            break
        blur, rounds = blur / 5.0, rounds + 1
    volume = 2 * math.pi * math.sqrt(learning.determinant(normal_of(axis)))
    log_prior = max(log_near, log_far) + math.log1p(math.exp(-abs(log_near - log_far)))
    axis.log_evidence = scratch.sums[0].log_ratio + gain + log_prior + math.log(volume)
    ions = sum_u = sum_uu = explained = 0.0
    axis.bent_odds = _BENT_ODDS
    for rank in range(len(order)):
        peak = work[order[rank]]
        chance = 1.001 - peak.background_chance
        ions, sum_u, sum_uu = ions + chance, sum_u + chance * peak.u, sum_uu + chance * peak.u**2
        explained += peak.known_chance if rank < 6 else 0.0
        if rank < 12:
            expected = max(peak.background_share, 0.1)
            if_bent = max(expected, 0.6)
            axis.bent_odds *= (1.001 - chance) * if_bent / expected + chance * (1.0 - if_bent) / (1.0 - expected)
    axis.explained, axis.mean_u = explained / min(len(order), 6), sum_u / ions
    axis.spread_u = math.sqrt(max(sum_uu / ions - axis.mean_u**2, 0.0))


@inner
def _step(axis: Any, sums: Any, normal: Normal) -> float:
    """One round of reweighted least squares with the prior. Returns the rise in log posterior that it promises."""
    hold = learning.pull(normal, axis.stretch, axis.offset) / learning.determinant(normal)
    p_aa, p_ab, p_bb = hold * normal[4], -hold * normal[3], hold * normal[2]
    da, db = normal[0] - axis.stretch, normal[1] - axis.offset
    g_a, g_b = sums.pull_u + p_aa * da + p_ab * db, sums.pull + p_ab * da + p_bb * db
    h_aa, h_ab, h_bb = p_aa + sums.weight_uu, p_ab + sums.weight_u, p_bb + sums.weight
    determinant = h_aa * h_bb - h_ab * h_ab
    da, db = (h_bb * g_a - h_ab * g_b) / determinant, (h_aa * g_b - h_ab * g_a) / determinant
    axis.stretch += da
    axis.offset += db
    sure = 0.9 * sums.sureness  # tails cost a peak some of its information
    h_aa, h_ab, h_bb = p_aa + sure * sums.weight_uu, p_ab + sure * sums.weight_u, p_bb + sure * sums.weight
    determinant = h_aa * h_bb - h_ab * h_ab
    axis.var_stretch, axis.covariance, axis.var_offset = h_bb / determinant, -h_ab / determinant, h_aa / determinant
    return float(0.5 * (g_a * da + g_b * db))


@inner
def _is_known(axes: Array, stretch: float, offset: float, step: float) -> bool:
    nearest = math.inf
    for axis in axes:
        nearest = min(nearest, _apart(axis, stretch, offset))
    return nearest < step


@inner
def _apart(axis: Any, stretch: float, offset: float) -> float:
    """How far another axis moves this one's typical peak."""
    change = stretch - axis.stretch
    return math.hypot(change * axis.mean_u + offset - axis.offset, 0.7 * change * axis.spread_u)


@inner
def _is_new(axes: Array, count: int) -> int:
    """0 if `axes[count]` climbed to a maximum that is known already; the higher of the two is kept."""
    new = axes[count]
    if not (math.isfinite(new.log_evidence) and 0.5 < new.stretch < 2.0):
        return 0
    for i in range(count):
        if learning.distance_squared(normal_of(axes[i]), new.stretch, new.offset) < 6.0:
            if new.log_evidence > axes[i].log_evidence:
                axes[i] = new
            return 0
    return 1


@inner
def _judge(axes: Array, work: Array, order: Ints, prior: Any, instrument: Any) -> tuple[int, float, float, float]:
    """The best axis, the chance that it is right, the chance of pure noise, and the log evidence against noise."""
    if len(axes) == 0:
        return 0, 0.0, 1.0, 0.0
    best = 0
    for i in range(len(axes)):
        best = i if axes[i].log_evidence > axes[best].log_evidence else best
    top, all_background, variance = axes[best], 1.0, 0.0
    for i in order:
        all_background *= work[i].background_share
        variance += 1.0 / (work[i].variance * len(order))
    tolerance = max(0.8 * nominal_fwhm(instrument, top.mean_u) * prior.width_scale, 3.0 / math.sqrt(variance))
    total = right = 0.0
    for axis in axes:
        chance = math.exp(axis.log_evidence - top.log_evidence)
        apart = _apart(top, axis.stretch, axis.offset)
        scale = math.sqrt(2 * variance_of(axis)) + 1e-12
        total += chance
        right += chance * 0.5 * (math.erf((tolerance - apart) / scale) + math.erf((tolerance + apart) / scale))
    # Noise, and ions that happen to show only background, fit every axis alike.
    unit = math.exp(min(-top.log_evidence, 200.0))
    noise = unit * prior.noise_share / (1.0 - min(prior.noise_share, 0.999))
    everything = total + noise + unit * all_background
    # A bent spectrum looks like a straight one that is full of junk, so it halves the confidence at most.
    straight = 0.5 + 0.5 / (1.0 + top.bent_odds)
    return best, straight * right / everything, noise / everything, math.log(0.5 + 0.5 * total / max(unit, 1e-300))
