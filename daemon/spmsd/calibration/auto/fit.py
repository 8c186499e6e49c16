"""From a start to the nearest maximum of the posterior, by reweighted least squares."""

import math
from typing import Any

import numpy as np

from spmsd._support.compiled import inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.axis_prior import (
    AxisNormal,
    AxisPrior,
    determinant,
    inverse,
    log_density,
    normal_of,
    tail_weight,
)
from spmsd.calibration.auto.explanations import SweepRoom
from spmsd.calibration.auto.index import IonIndex
from spmsd.calibration.auto.likelihood import sweep
from spmsd.calibration.auto.peaks import Peaks, typical_variance
from spmsd.calibration.auto.readings import Trial

# Keeps sums over a spectrum of pure background above 0.
_LEAST_ION_CHANCE = 0.001

FITTED_AXIS = np.dtype(
    [
        ("stretch", "f8"),
        ("offset", "f8"),
        ("var_stretch", "f8"),
        ("covariance", "f8"),
        ("var_offset", "f8"),
        ("log_evidence", "f8"),
        ("is_far", "i8"),
        ("explained", "f8"),  # share of the strongest peaks that are ions of the library
        ("bent_odds", "f8"),  # that no straight axis fits: one part of the spectrum sits right, the rest does not
        ("mean_u", "f8"),  # of the peaks that are ions
        ("spread_u", "f8"),
    ]
)


@inner
def variance_at(axis: Any, u: float) -> float:
    return float(max(axis.var_offset + u * (2 * axis.covariance + u * axis.var_stretch), 0.0))


@inner
def variance_of(axis: Any) -> float:
    """Of the axis, over the span of its peaks."""
    return float(variance_at(axis, axis.mean_u) + axis.var_stretch * axis.spread_u**2)


@inner
def distance_u(axis: Any, stretch: float, offset: float) -> float:
    """How far another axis moves this one's typical peak."""
    change = stretch - axis.stretch
    return math.hypot(change * axis.mean_u + offset - axis.offset, par.SPREAD_WEIGHT * change * axis.spread_u)


@inner
def climb(
    index: IonIndex, room: SweepRoom, peaks: Peaks, prior: Any, axis: Any, cell: float, expected: AxisPrior
) -> None:
    """Move a start, which is known to a cell, to the nearest maximum, and weigh that by Laplace's method."""
    variance = par.START_VARIANCE_CELLS * cell * cell
    log_near = log_far = gain = 0.0
    for _ in range(par.MOST_ROUNDS):
        log_near = math.log(1.0 - expected.far_chance) + log_density(expected.near, axis.stretch, axis.offset)
        log_far = math.log(expected.far_chance) + log_density(expected.far, axis.stretch, axis.offset)
        axis.is_far = log_far > log_near
        sweep(index, room, peaks, prior, Trial(axis.stretch, axis.offset, variance, False))
        gain = _step(axis, room.sums[0], expected.far if axis.is_far else expected.near)
        if variance < par.NEGLIGIBLE_AXIS_VARIANCE * typical_variance(peaks) and gain < par.CLIMBED_NATS:
            break
        variance /= par.START_VARIANCE_FALL
    volume = 2 * math.pi * math.sqrt(determinant(normal_of(axis)))
    log_prior = max(log_near, log_far) + math.log1p(math.exp(-abs(log_near - log_far)))
    axis.log_evidence = room.sums[0].log_ratio + gain + log_prior + math.log(volume)
    _describe_ions(axis, peaks)
    axis.bent_odds = _bent_odds(peaks)


@inner
def settle(
    index: IonIndex, room: SweepRoom, peaks: Peaks, prior: Any, axis: Any, expected: AxisPrior, was_swept: bool
) -> None:
    """The final fit, in which every peak has all the others as company."""
    for turn in range(1 if was_swept else 0, par.MOST_ROUNDS):
        sweep(index, room, peaks, prior, Trial(axis.stretch, axis.offset, 0.0, turn > 0))
        gain = _step(axis, room.sums[0], expected.far if axis.is_far else expected.near)
        if gain < par.SETTLED_NATS and turn > 0:
            break


@inner
def _step(axis: Any, sums: Any, prior: AxisNormal) -> float:
    """One Newton step in stretch a and offset b. Returns the rise in log posterior that it promises."""
    hold = tail_weight(prior, axis.stretch, axis.offset) / determinant(prior)
    prior_aa = hold * prior.var_offset
    prior_ab = -hold * prior.covariance
    prior_bb = hold * prior.var_stretch
    to_mean_a = prior.stretch - axis.stretch
    to_mean_b = prior.offset - axis.offset
    slope_a = sums.slope_u + prior_aa * to_mean_a + prior_ab * to_mean_b
    slope_b = sums.slope + prior_ab * to_mean_a + prior_bb * to_mean_b
    aa, ab, bb = inverse(prior_aa + sums.curvature_uu, prior_ab + sums.curvature_u, prior_bb + sums.curvature)
    da = aa * slope_a + ab * slope_b
    db = ab * slope_a + bb * slope_b
    axis.stretch += da
    axis.offset += db
    sure = par.INFORMATION_SHARE * (sums.sure_curvature / sums.curvature if sums.curvature > 0 else 1.0)
    axis.var_stretch, axis.covariance, axis.var_offset = inverse(
        prior_aa + sure * sums.curvature_uu, prior_ab + sure * sums.curvature_u, prior_bb + sure * sums.curvature
    )
    return float(0.5 * (slope_a * da + slope_b * db))


@inner
def _describe_ions(axis: Any, peaks: Peaks) -> None:
    ions = sum_u = sum_uu = explained = 0.0
    for i in peaks.order:
        peak = peaks.by_position[i]
        chance = 1.0 + _LEAST_ION_CHANCE - peak.background_chance
        ions += chance
        sum_u += chance * peak.u
        sum_uu += chance * peak.u**2
        if peak.rank < par.EXPLAINED_PEAKS:
            explained += peak.known_chance
    axis.explained = explained / min(len(peaks.order), par.EXPLAINED_PEAKS)
    axis.mean_u = sum_u / ions
    axis.spread_u = math.sqrt(max(sum_uu / ions - axis.mean_u**2, 0.0))


@inner
def _bent_odds(peaks: Peaks) -> float:
    odds = par.BENT_ODDS
    for i in peaks.order[: par.BENT_PEAKS]:
        peak = peaks.by_position[i]
        if_straight = max(peak.background_share, par.STRAIGHT_BACKGROUND_SHARE)
        if_bent = max(if_straight, par.BENT_BACKGROUND_SHARE)
        ion_chance = 1.0 + _LEAST_ION_CHANCE - peak.background_chance
        odds *= peak.background_chance * if_bent / if_straight + ion_chance * (1.0 - if_bent) / (1.0 - if_straight)
    return odds
