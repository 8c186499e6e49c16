"""What the fit needs of a sweep: the log likelihood's slope and curvature in position, summed times 1, u and u^2."""

from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array
from spmsd._support.compiled import inlined
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.densities import robust_weight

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


class Explained(NamedTuple):
    density: float
    explanation_count: int
    recurring_chance: float


@inlined
def clear_sums(sums: Any) -> None:
    sums.log_ratio = sums.slope = sums.slope_u = 0.0
    sums.curvature = sums.curvature_u = sums.curvature_uu = sums.sure_curvature = 0.0


@inlined
def add_to_sums(sums: Any, peak: Any, reading: Any, lines: Array, explanations: Array, explained: Explained) -> None:
    """Each explanation draws the peak towards its own position, by its chance and a robust weight."""
    is_crowded = 2.0 * reading.u * reading.sigma > par.CROWDED_TH
    organic_chance = peak.organic_chance
    miss = reading.recurring_u - reading.u
    weight = _weight(miss, reading.variance)
    curvature = explained.recurring_chance * weight
    slope = curvature * miss
    slope_squared = slope * weight * miss
    for explanation in explanations:
        if explanation.chance < par.NEGLIGIBLE_CANDIDATE:
            continue
        line = lines[explanation.line]
        if is_crowded and line.is_rare:
            organic_chance += explanation.chance if line.has_carbon else 0.0
            continue
        miss = line.u - reading.u
        weight = _weight(miss, reading.variance)
        curvature += explanation.chance * weight
        slope += explanation.chance * weight * miss
        slope_squared += explanation.chance * (weight * miss) ** 2
    miss = reading.comb_u - reading.u
    weight = organic_chance * _weight(miss, reading.comb_variance)
    curvature += weight
    slope += weight * miss

    sums.slope += slope
    sums.slope_u += slope * peak.u
    sums.curvature += curvature
    sums.curvature_u += curvature * peak.u
    sums.curvature_uu += curvature * peak.u * peak.u
    doubt = max(slope_squared - slope * slope, 0.0)
    sums.sure_curvature += max(curvature - doubt, par.LEAST_SURE_CURVATURE * curvature)


@inlined
def _weight(miss: float, variance: float) -> float:
    return robust_weight(miss * miss / variance) / variance
