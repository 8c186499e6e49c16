"""Where peaks are expected: near the library's ions, near any whole mass, or anywhere. Densities are per unit of u."""

import math

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner, kernel

LEVELS = 16
# The share of true ions that the library lacks.
UNKNOWN_SHARE = 0.2
# They are mostly organic, and hydrogen lifts them above the whole mass.
_UNKNOWN_EXCESS = 1.0004
_INORGANIC_SHARE = 0.02
_TABLE_BACKGROUND = 0.1
STUDENT_PEAK = 0.385


@inner
def student(z_squared: float) -> float:
    """Student's t with 7 degrees of freedom, 1 at its centre: tails for blends and split peaks, and no exp()."""
    root = 1.0 + z_squared / 7.0
    root *= root
    return 1.0 / (root * root)


@inner
def robust_weight(z_squared: float) -> float:
    """A residual's weight in the fit. Outliers are mostly taken for background already, so this is mild."""
    return 21.0 / (20.0 + z_squared)


@inner
def background_density(u: float) -> float:
    """Of peaks that are no ion. Half are spread like ions at large, so that being light is no evidence."""
    return 2.0 * max(u, 0.5) * (1.0 / 600.0 + math.exp(-u * u / 80.0) / 160.0)


@inner
def unknown_ion(u: float) -> tuple[float, float, float]:
    """The centre, spread and weight of ions that the library lacks, at the whole mass nearest to u."""
    nominal = max(1.0, math.floor(u * u / _UNKNOWN_EXCESS + 0.5))
    centre = math.sqrt(nominal * _UNKNOWN_EXCESS)
    spread_th = min(0.01 + 0.0003 * nominal, 0.3)
    # Light ions are nearly all listed, and heavy ones are few.
    size = nominal / 250.0
    return centre, spread_th / (2.0 * centre), 16.3 / 250.0 * size * size / (1.0 + size * size) ** 5


@inner
def unknown_inorganic_density(u: float, variance: float) -> float:
    """Of salts, oxides and clusters that the library lacks. Binding energy puts them below the whole mass."""
    nominal = math.floor(u * u + 0.6)
    miss_th = u * u - nominal + min(0.0008 * nominal, 0.1)
    variance_th = (0.005 + 0.0002 * nominal) ** 2 + 4.0 * u * u * variance
    size = nominal / 200.0
    weight = _INORGANIC_SHARE * 6.0 / 200.0 * size / (1.0 + size * size) ** 4
    return 2.0 * u * weight * STUDENT_PEAK * student(miss_th * miss_th / variance_th) / math.sqrt(variance_th)


@kernel
def fill_score_table(table: Array, step: float, line_u: Floats, line_weight: Floats) -> None:
    """Log likelihood ratio against background of a peak at each multiple of `step`, blurred by about one step."""
    sigma = 1.1 * step
    for line in range(len(line_u)):
        centre = int(line_u[line] / step)
        for cell in range(max(centre - 7, 0), min(centre + 9, len(table))):
            z = (cell * step - line_u[line]) / sigma
            table[cell] += line_weight[line] * STUDENT_PEAK * student(z * z) / sigma
    for cell in range(len(table)):
        u = cell * step
        nominal_u, spread, weight = unknown_ion(u)
        variance = spread * spread + sigma * sigma
        unknown = weight * STUDENT_PEAK * student((u - nominal_u) ** 2 / variance) / math.sqrt(variance)
        ions = (1.0 - UNKNOWN_SHARE) * table[cell] + UNKNOWN_SHARE * unknown + unknown_inorganic_density(u, sigma**2)
        table[cell] = math.log(_TABLE_BACKGROUND + (1.0 - _TABLE_BACKGROUND) * ions / background_density(u))
