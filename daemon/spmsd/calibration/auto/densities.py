"""Where a peak of each kind is expected. Every density is per unit of u, and integrates to 1."""

import math
from typing import Any

import numpy as np

from spmsd._support.compiled import inlined
from spmsd.calibration.auto import parameters as par


@inlined
def student(z_squared: float) -> float:
    """(1 + z^2/7)^-4: the shape of Student's t with 7 degrees of freedom, which needs no exp()."""
    root = 1.0 + z_squared / par.POSITION_DEGREES
    root *= root
    return 1.0 / (root * root)


@inlined
def position_density(miss: float, variance: float) -> float:
    """t(miss; sigma) = 0.385 / sigma * student(miss^2 / sigma^2)."""
    return par.STUDENT_PEAK * student(miss * miss / variance) / math.sqrt(variance)


@inlined
def robust_weight(z_squared: float) -> float:
    """21 / (20 + z^2): a residual's weight in a fit under Student's t with 20 degrees of freedom."""
    return (par.FIT_DEGREES + 1.0) / (par.FIT_DEGREES + z_squared)


@inlined
def background_density(u: Any) -> Any:
    """B(u) = u * (1/300 + exp(-u^2/80) / 80), of a number or an array. It integrates to 1 up to m/z 300."""
    flat = 1.0 / par.BACKGROUND_FLAT_TH
    falling = np.exp(-u * u / par.BACKGROUND_FALL_TH) / par.BACKGROUND_FALL_TH
    return np.maximum(u, par.LEAST_U) * (flat + falling)


@inlined
def organic_comb(u: float) -> tuple[float, float, float]:
    """Of the unlisted organic ions at the whole mass nearest to u: their centre and variance in u, and their share."""
    whole_mass = max(1.0, math.floor(u * u / par.ORGANIC_EXCESS + 0.5))
    centre = math.sqrt(whole_mass * par.ORGANIC_EXCESS)
    spread_th = min(par.ORGANIC_SPREAD_TH + par.ORGANIC_SPREAD_PER_TH * whole_mass, par.ORGANIC_MOST_SPREAD_TH)
    spread = spread_th / (2.0 * centre)
    size = whole_mass / par.ORGANIC_SCALE_TH
    share = par.ORGANIC_NORM / par.ORGANIC_SCALE_TH * size * size / (1.0 + size * size) ** 5
    return centre, spread * spread, share


@inlined
def unknown_organic_density(u: float, variance: float) -> float:
    """O(u) = share * t(u - centre; spread^2 + sigma^2), a little above each whole mass."""
    centre, own_variance, share = organic_comb(u)
    return share * position_density(u - centre, own_variance + variance)


@inlined
def inorganic_share(whole_mass: float) -> float:
    """Of the unlisted inorganic ions, those at one whole mass."""
    size = whole_mass / par.INORGANIC_SCALE_TH
    return par.INORGANIC_NORM / par.INORGANIC_SCALE_TH * size / (1.0 + size * size) ** 4


@inlined
def unknown_inorganic_density(u: float, variance: float) -> float:
    """M(u): the same for unlisted salts, oxides and clusters, a little below each whole mass."""
    whole_mass = math.floor(u * u + par.INORGANIC_ROUNDING_TH)
    deficit_th = min(par.INORGANIC_DEFICIT_PER_TH * whole_mass, par.INORGANIC_MOST_DEFICIT_TH)
    spread_th = par.INORGANIC_SPREAD_TH + par.INORGANIC_SPREAD_PER_TH * whole_mass
    th_per_u = 2.0 * u
    miss_th = u * u - whole_mass + deficit_th
    return th_per_u * inorganic_share(whole_mass) * position_density(miss_th, spread_th**2 + th_per_u**2 * variance)
