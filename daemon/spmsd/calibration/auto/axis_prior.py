"""Where a spectrum's axis is expected: near the learned mean, or far from it after a step."""

import math
from typing import Any, NamedTuple

from spmsd._support.compiled import inlined
from spmsd.calibration.auto import parameters as par

_LEAST_DETERMINANT = 1e-60


class AxisNormal(NamedTuple):
    """A normal distribution of axes."""

    stretch: float
    offset: float
    var_stretch: float
    covariance: float
    var_offset: float


class AxisPrior(NamedTuple):
    near: AxisNormal
    far: AxisNormal
    far_chance: float


@inlined
def normal_of(record: Any) -> AxisNormal:
    return AxisNormal(record.stretch, record.offset, record.var_stretch, record.covariance, record.var_offset)


@inlined
def axis_prior(prior: Any, instrument: Any, shared_variance: float) -> AxisPrior:
    """`shared_variance` is of a shift that all of this spectrum's peaks have alike."""
    far_chance = min(max(prior.far_share, par.LEAST_FAR_CHANCE), par.MOST_FAR_CHANCE)
    if prior.since_lock == 0:
        far_chance = par.UNLOCKED_FAR_CHANCE
    near = _widened(jitter_of(prior), shared_variance)
    return AxisPrior(near, _widened(_staleness_of(prior, instrument), shared_variance), far_chance)


@inlined
def _widened(normal: AxisNormal, var_offset: float) -> AxisNormal:
    return AxisNormal(
        normal.stretch, normal.offset, normal.var_stretch, normal.covariance, normal.var_offset + var_offset
    )


@inlined
def jitter_of(prior: Any) -> AxisNormal:
    doubt = 1.0 + par.YOUNG_MEAN_DOUBT / (1.0 + prior.since_lock)
    return AxisNormal(
        prior.stretch, prior.offset, doubt * prior.var_stretch, doubt * prior.covariance, doubt * prior.var_offset
    )


@inlined
def _staleness_of(prior: Any, instrument: Any) -> AxisNormal:
    around_coarse_axis = prior.misses > par.LONG_BLANK and int(prior.seen) % 2 == 1
    var_stretch = instrument.stale_stretch**2
    return AxisNormal(
        1.0 if around_coarse_axis else prior.stretch,
        0.0 if around_coarse_axis else prior.offset,
        var_stretch + prior.var_stretch,
        -par.PIVOT_U * var_stretch + prior.covariance,
        instrument.stale_shift**2 + par.PIVOT_U**2 * var_stretch + prior.var_offset,
    )


@inlined
def inverse(aa: float, ab: float, bb: float) -> tuple[float, float, float]:
    """Of a symmetric 2 by 2 matrix."""
    scale = 1.0 / (aa * bb - ab * ab)
    return bb * scale, -ab * scale, aa * scale


@inlined
def determinant(normal: AxisNormal) -> float:
    return max(normal.var_stretch * normal.var_offset - normal.covariance**2, _LEAST_DETERMINANT)


@inlined
def distance_squared(normal: AxisNormal, stretch: float, offset: float) -> float:
    """D^2, in standard deviations."""
    da = stretch - normal.stretch
    db = offset - normal.offset
    spread = normal.var_offset * da * da - 2 * normal.covariance * da * db + normal.var_stretch * db * db
    return spread / determinant(normal)


@inlined
def log_density(normal: AxisNormal, stretch: float, offset: float) -> float:
    """Of Student's t in two dimensions: (1 + D^2/8)^-5 / (2 pi sqrt(determinant))."""
    tail = math.log1p(distance_squared(normal, stretch, offset) / par.PRIOR_DEGREES)
    return -0.5 * (par.PRIOR_DEGREES + 2.0) * tail - math.log(2 * math.pi * math.sqrt(determinant(normal)))


@inlined
def rough_log_density(distance_squared: float) -> float:
    """The same but for its constant, with the Pade approximant x(6 + x) / (6 + 4x) for log(1 + x)."""
    x = distance_squared / par.PRIOR_DEGREES
    return -0.5 * (par.PRIOR_DEGREES + 2.0) * x * (6.0 + x) / (6.0 + 4.0 * x)


@inlined
def tail_weight(normal: AxisNormal, stretch: float, offset: float) -> float:
    """The slope of that density's logarithm at a point, over the normal distribution's."""
    return (par.PRIOR_DEGREES + 2.0) / (par.PRIOR_DEGREES + distance_squared(normal, stretch, offset))
