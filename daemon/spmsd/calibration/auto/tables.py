"""The search's tables: how much likelier than background a lone peak is at each u, in cells of several widths."""

import math

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd._support.compiled import inlined, kernel
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.densities import (
    background_density,
    position_density,
    unknown_inorganic_density,
    unknown_organic_density,
)


@inlined
def cell_width(finest: float, level: int) -> float:
    return float(finest * 2.0 ** (level / 2))


def score_tables(lines: Array, line_share: Array, finest: float, end_u: float) -> tuple[Array, Ints]:
    """All levels one after another, and where each starts. `line_share` is each line's share of all ions."""
    flattened = line_share**par.TABLE_FLATTENING
    weight = (line_share + flattened / flattened.sum()) / 2
    isotope_part = np.minimum(1, lines["ratio"] / par.TABLE_FULL_ISOTOPE_RATIO)
    weight = np.maximum(weight, par.TABLE_ISOTOPE_WEIGHT * weight[lines["first_of_ion"]] * isotope_part)
    widths = [cell_width(finest, level) for level in range(par.TABLE_LEVELS)]
    starts = np.cumsum([0, *(int(end_u / width) for width in widths)])
    tables = np.zeros(starts[-1], np.float32)
    for level, width in enumerate(widths):
        _fill(tables[starts[level] : starts[level + 1]], width, lines["u"].copy(), weight)
    return tables, starts


@kernel
def _fill(table: Array, width: float, line_u: Floats, line_weight: Floats) -> None:
    variance = (par.TABLE_SD_CELLS * width) ** 2
    for line in range(len(line_u)):
        below = int(line_u[line] / width)
        first = max(below - par.TABLE_REACH_CELLS, 0)
        last = min(below + 1 + par.TABLE_REACH_CELLS, len(table) - 1)
        for cell in range(first, last + 1):
            table[cell] += line_weight[line] * position_density(cell * width - line_u[line], variance)
    for cell in range(len(table)):
        u = cell * width
        ions = (1.0 - par.UNKNOWN_SHARE) * table[cell]
        ions += par.UNKNOWN_SHARE * unknown_organic_density(u, variance)
        ions += par.INORGANIC_SHARE * unknown_inorganic_density(u, variance)
        ratio = ions / background_density(u)
        table[cell] = math.log(par.TABLE_BACKGROUND_SHARE + (1.0 - par.TABLE_BACKGROUND_SHARE) * ratio)
