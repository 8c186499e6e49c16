"""Ions that the library lacks, but that a source keeps showing.

One spectrum cannot tell such an ion from a listed neighbour that scatters. The pooled residuals of many can: the
neighbour's name then always sits off its mass. For each whole mass the prior follows the line that is named most.
"""

import math
from typing import Any

from spmsd._support.compiled import inlined
from spmsd.calibration.auto import parameters as par

_SAME_LINE_U = 1e-5


@inlined
def recurring_ion(prior: Any, u: float) -> tuple[float, float]:
    """Where such an ion lies at the whole mass nearest to u, and from 0 to 1 how clearly it is no listed one."""
    mass = int(u * u + 0.5)
    if mass >= par.POOLED_MASSES or prior.pooled_count[mass] < par.FEWEST_POOLED:
        return u, 0.0
    # Peaks that scatter widely are several ions, and show no place.
    if prior.pooled_spread[mass] > par.MOST_POOLED_SPREAD:
        return u, 0.0
    least_sd = abs(prior.pooled_miss_sd[mass]) - par.POOLED_DOUBT_SD / math.sqrt(prior.pooled_count[mass])
    clearness = (least_sd - par.SUSPECT_MISS_SD) / (par.CLEAR_MISS_SD - par.SUSPECT_MISS_SD)
    return float(prior.pooled_line_u[mass]) + float(prior.pooled_miss_u[mass]), min(max(clearness, 0.0), 1.0)


@inlined
def pool_residual(prior: Any, line_u: float, miss_u: float, variance: float) -> None:
    """Of a peak that lies `miss_u` above the line that suits it best."""
    mass = int(line_u * line_u + 0.5)
    if mass >= par.POOLED_MASSES:
        return
    # A majority vote: other lines wear the count down, and take the place once it is gone.
    if abs(prior.pooled_line_u[mass] - line_u) > _SAME_LINE_U:
        if prior.pooled_count[mass] >= 1:
            prior.pooled_count[mass] -= par.OTHER_LINE_WEAR
            return
        prior.pooled_line_u[mass] = line_u
        prior.pooled_count[mass] = 0.0
    prior.pooled_count[mass] = min(prior.pooled_count[mass] + 1.0, par.POOLED_MEMORY)
    rate = 1.0 / prior.pooled_count[mass]
    prior.pooled_miss_u[mass] += rate * (miss_u - prior.pooled_miss_u[mass])
    deviation = miss_u / math.sqrt(variance) - prior.pooled_miss_sd[mass]
    prior.pooled_miss_sd[mass] += rate * deviation
    prior.pooled_spread[mass] = (1.0 - rate) * (prior.pooled_spread[mass] + rate * deviation * deviation)
