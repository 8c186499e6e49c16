"""A quick look over every axis that a prior allows, for the few worth a full likelihood."""

import math
from typing import Any

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd._support.compiled import inner
from spmsd.calibration.density import LEVELS
from spmsd.calibration.learning import Normal, determinant, rough_log_density

_SEARCHED_PEAKS = 16
_MOST_CELLS = 25_000
_LONGEST_ROW, _VECTOR_CELLS = 1024, 32
_MOST_MAXIMA = 1024


def new_search_scratch() -> tuple[Array, Floats]:
    return np.zeros(_LONGEST_ROW, np.float32), np.zeros((_MOST_MAXIMA, 3))


@inner
def search(
    work: Array,
    order: Ints,
    tables: Array,
    table_start: Ints,
    instrument: Any,
    normal: Normal,
    reach_sd: float,
    margin: float,
    row: Array,
    maxima: Floats,
    starts: Floats,
) -> tuple[int, float]:
    """Fill `starts` with the stretch and offset of separate maxima, best first. Returns their count and the step.

    The tables know no isotopes or families, so maxima up to `margin` nats below the best are kept.
    """
    n = min(len(order), _SEARCHED_PEAKS)
    pivot = spread = sigma = 0.0
    for rank in range(n):
        pivot += work[order[rank]].u / n
        sigma += 1.0 / (math.sqrt(work[order[rank]].variance) * n)
    for rank in range(n):
        spread += (work[order[rank]].u - pivot) ** 2 / n
    spread, sigma = math.sqrt(spread), 1.0 / sigma

    # Rows are stretches about the pivot. Along a row all peaks shift alike, so a row is a sum of slices of the table.
    stretch_sd = math.sqrt(normal[2])
    shift_per_stretch = pivot + normal[3] / normal[2]
    shift_sd = math.sqrt(determinant(normal) / normal[2])
    lever = max(spread, 0.1)
    area = math.pi * reach_sd**2 * stretch_sd * lever * shift_sd
    wanted = max(sigma, math.sqrt(area / _MOST_CELLS), 2 * reach_sd * shift_sd / (_LONGEST_ROW - 8))
    level = min(max(math.ceil(2.0 * math.log2(wanted / instrument.finest_step) - 0.3), 0), LEVELS - 1)
    step = instrument.finest_step * 2.0 ** (level / 2)
    table = tables[table_start[level] : table_start[level + 1]]
    stretch_step = min(
        1.5 * step / lever, max(1.8 * max(step, shift_sd) / abs(shift_per_stretch + 1e-9), step / lever / 8)
    )
    rows = min(int(reach_sd * stretch_sd / stretch_step), 2000)

    found, best, per_step = 0, -math.inf, 1.0 / step
    for turn in range(2 * rows + 1):
        # From the middle outwards, so that `best` rises early and few maxima are kept.
        change = stretch_step * ((turn + 1) // 2) * (1 if turn % 2 else -1)
        stretch = normal[0] + change
        offset = normal[1] + change * (shift_per_stretch - pivot)
        half = int(shift_sd * math.sqrt(max(reach_sd**2 - (change / stretch_sd) ** 2, 0.0)) / step) + 2
        half = min(half, _LONGEST_ROW // 2 - 1)
        cells = 2 * half + 1
        # Rows are short. Padded to whole vectors, they are summed several times faster.
        padded = row[: (cells + _VECTOR_CELLS - 1) // _VECTOR_CELLS * _VECTOR_CELLS]
        padded[:] = 0.0
        for rank in range(n):
            peak = work[order[rank]]
            first = int((stretch * peak.u + offset) * per_step + 0.5) - half
            if first >= 0 and first + len(padded) <= len(table):
                trust, part = np.float32(1.0 - 0.7 * peak.background_share), table[first : first + len(padded)]
                for cell in range(len(padded)):
                    padded[cell] += trust * part[cell]
        row_distance = (change / stretch_sd) ** 2
        row_prior = rough_log_density(row_distance)
        for cell in range(cells):
            value = padded[cell]
            if value + row_prior < best - margin:
                continue
            if (cell > 0 and value < row[cell - 1]) or (cell + 1 < cells and value <= row[cell + 1]):
                continue
            score = value + rough_log_density(row_distance + ((cell - half) * step / shift_sd) ** 2)
            if score > best - margin:
                best = max(best, score)
                if found == _MOST_MAXIMA:
                    found = _drop_weak(maxima, best, margin)
                maxima[found, 0], maxima[found, 1], maxima[found, 2] = stretch, offset + (cell - half) * step, score
                found += 1
    return _separate(maxima[:found], best - margin, pivot, spread, 3.0 * step, starts), step


@inner
def _drop_weak(maxima: Floats, best: float, margin: float) -> int:
    kept = len(maxima)
    while kept > len(maxima) // 2:
        count, kept = kept, 0
        for i in range(count):
            if maxima[i, 2] >= best - margin and (margin > 0.1 or kept < len(maxima) // 2):
                for column in range(3):
                    maxima[kept, column] = maxima[i, column]
                kept += 1
        margin *= 0.7
    return kept


@inner
def _separate(maxima: Floats, least: float, pivot: float, spread: float, apart: float, starts: Floats) -> int:
    for count in range(len(starts)):
        top, top_score = -1, least
        for i in range(len(maxima)):
            if maxima[i, 2] > top_score:
                top, top_score = i, maxima[i, 2]
        if top < 0:
            return count
        starts[count, 0], starts[count, 1] = maxima[top, 0], maxima[top, 1]
        for i in range(len(maxima)):
            da, db = maxima[i, 0] - starts[count, 0], maxima[i, 1] - starts[count, 1]
            if (da * pivot + db) ** 2 + (da * spread) ** 2 < apart * apart:
                maxima[i, 2] = -math.inf
    return len(starts)
