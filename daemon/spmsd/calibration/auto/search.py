"""A quick look over every axis that a prior allows, for the few worth a full likelihood.

The axes form a grid. Rows are stretches about the middle of the peaks. Along a row all peaks shift alike, so a row's
scores are a sum of slices of one table.
"""

import math
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Ints
from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.axis_prior import AxisNormal, determinant, rough_log_density
from spmsd.calibration.auto.index import IonIndex
from spmsd.calibration.auto.peaks import Peaks, strongest
from spmsd.calibration.auto.slice_sums import VECTOR_CELLS, sum_slices
from spmsd.calibration.auto.tables import cell_width

_LONGEST_ROW = 1024
_ROW_MARGIN_CELLS = 2
_MOST_MAXIMA = 1024
MOST_STARTS = max(stage.starts for stage in par.STAGES)

MAXIMUM = np.dtype([("stretch", "f8"), ("offset", "f8"), ("score", "f8")])


class SearchRoom(NamedTuple):
    row: Array
    first_cells: Ints  # where each peak's slice of the table begins
    trusts: Array  # and its weight
    maxima: Array
    starts: Array  # the separate maxima, best first


class _Grid(NamedTuple):
    middle_u: float  # of the searched peaks
    spread_u: float
    stretch_sd: float
    shift_sd: float  # at one stretch
    level: int
    cell: float  # in u
    stretch_step: float


def new_search_room() -> SearchRoom:
    return SearchRoom(
        row=np.zeros(_LONGEST_ROW, np.float32),
        first_cells=np.zeros(par.SEARCHED_PEAKS, np.int64),
        trusts=np.zeros(par.SEARCHED_PEAKS, np.float32),
        maxima=np.zeros(_MOST_MAXIMA, MAXIMUM),
        starts=np.zeros(MOST_STARTS, MAXIMUM),
    )


@inner
def search(index: IonIndex, room: SearchRoom, peaks: Peaks, region: AxisNormal, stage: par.Stage) -> tuple[int, float]:
    """Fill `room.starts`. Returns their count and the width of the grid's cells."""
    searched = strongest(peaks, par.SEARCHED_PEAKS)
    grid = _lay_grid(searched, region, stage.reach_sd, index.instrument[0].finest_cell)
    table = index.score_tables[index.table_start[grid.level] : index.table_start[grid.level + 1]]
    rows = min(int(stage.reach_sd * grid.stretch_sd / grid.stretch_step), par.MOST_ROWS)
    found = 0
    best = -math.inf
    for turn in range(2 * rows + 1):
        # From the middle outwards, so that `best` rises early and few maxima are kept.
        change = grid.stretch_step * ((turn + 1) // 2) * (1 if turn % 2 else -1)
        stretch = region.stretch + change
        offset = region.offset + change * region.covariance / region.var_stretch
        row_sd2 = (change / grid.stretch_sd) ** 2
        half_sd = math.sqrt(max(stage.reach_sd**2 - row_sd2, 0.0))
        half = min(int(grid.shift_sd * half_sd / grid.cell) + _ROW_MARGIN_CELLS, _LONGEST_ROW // 2 - 1)
        row_prior = rough_log_density(row_sd2)
        least = best - stage.margin_nats - row_prior
        if not _score_row(room, table, searched, stretch, offset, grid.cell, half, least):
            continue
        row = room.row[: 2 * half + 1]
        for cell in range(len(row)):
            if row[cell] + row_prior < best - stage.margin_nats or not _is_local_maximum(row, cell):
                continue
            shift = (cell - half) * grid.cell
            score = row[cell] + rough_log_density(row_sd2 + (shift / grid.shift_sd) ** 2)
            if score > best - stage.margin_nats:
                best = max(best, score)
                if found == _MOST_MAXIMA:
                    found = _drop_weak(room.maxima, best, stage.margin_nats)
                room.maxima[found].stretch = stretch
                room.maxima[found].offset = offset + shift
                room.maxima[found].score = score
                found += 1
    return _separate(room.maxima[:found], best - stage.margin_nats, grid, room.starts[: stage.starts]), grid.cell


@inlined
def _lay_grid(peaks: Peaks, region: AxisNormal, reach_sd: float, finest_cell: float) -> _Grid:
    """Cells as fine as the peaks' scatter, unless that makes too many."""
    count = len(peaks.order)
    middle_u = variance_u = mean_per_sigma = 0.0
    for i in peaks.order:
        middle_u += peaks.by_position[i].u / count
        mean_per_sigma += 1.0 / (math.sqrt(peaks.by_position[i].variance) * count)
    for i in peaks.order:
        variance_u += (peaks.by_position[i].u - middle_u) ** 2 / count
    lever_u = max(math.sqrt(variance_u), par.LEAST_SPREAD_U)
    stretch_sd = math.sqrt(region.var_stretch)
    shift_sd = math.sqrt(determinant(region) / region.var_stretch)

    area = math.pi * reach_sd**2 * stretch_sd * lever_u * shift_sd
    cell_for_area = math.sqrt(area / par.MOST_SEARCHED_CELLS)
    cell_for_row = 2 * reach_sd * shift_sd / (_LONGEST_ROW - 4 * _ROW_MARGIN_CELLS)
    wanted = max(1.0 / mean_per_sigma, cell_for_area, cell_for_row)
    level = math.ceil(2.0 * math.log2(wanted / finest_cell) - par.LEVEL_ROUNDING)
    level = min(max(level, 0), par.TABLE_LEVELS - 1)
    cell = cell_width(finest_cell, level)

    shift_per_stretch = max(abs(middle_u + region.covariance / region.var_stretch), 1e-9)
    step = par.ROW_STEP_SHIFT_SD * max(cell, shift_sd) / shift_per_stretch
    step = min(max(step, par.FINEST_ROW_STEP_CELLS * cell / lever_u), par.ROW_STEP_CELLS * cell / lever_u)
    return _Grid(middle_u, math.sqrt(variance_u), stretch_sd, shift_sd, level, cell, step)


@inlined
def _score_row(
    room: SearchRoom, table: Array, peaks: Peaks, stretch: float, offset: float, cell: float, half: int, least: float
) -> bool:
    """The summed scores of the peaks, at `half` cells to each side of an offset. False if none reaches `least`."""
    padded_cells = (2 * half + VECTOR_CELLS) // VECTOR_CELLS * VECTOR_CELLS
    count = 0
    for i in peaks.order:
        peak = peaks.by_position[i]
        first = int((stretch * peak.u + offset) / cell + 0.5) - half
        if first >= 0 and first + padded_cells <= len(table):
            room.first_cells[count] = first
            room.trusts[count] = 1.0 - par.TABLE_DISTRUST * peak.background_share
            count += 1
    return sum_slices(room.row[:padded_cells], table, room.first_cells[:count], room.trusts[:count], np.float32(least))


@inlined
def _is_local_maximum(row: Array, cell: int) -> bool:
    return bool((cell == 0 or row[cell] >= row[cell - 1]) and (cell + 1 == len(row) or row[cell] > row[cell + 1]))


@inner
def _drop_weak(maxima: Array, best: float, margin_nats: float) -> int:
    """Narrow the margin until half of the room is free. Returns how many are kept."""
    half = len(maxima) // 2
    kept = len(maxima)
    while kept > half:
        count = kept
        kept = 0
        for i in range(count):
            if maxima[i].score >= best - margin_nats and (margin_nats > par.LEAST_MARGIN_NATS or kept < half):
                maxima[kept] = maxima[i]
                kept += 1
        margin_nats *= par.MARGIN_SHRINK
    return kept


@inlined
def _separate(maxima: Array, least_score: float, grid: _Grid, starts: Array) -> int:
    """Take the best maximum, strike out those near it, and so on."""
    for count in range(len(starts)):
        top = -1
        for i in range(len(maxima)):
            if maxima[i].score > (least_score if top < 0 else maxima[top].score):
                top = i
        if top < 0:
            return count
        starts[count] = maxima[top]
        for maximum in maxima:
            da = maximum.stretch - starts[count].stretch
            db = maximum.offset - starts[count].offset
            if (da * grid.middle_u + db) ** 2 + (da * grid.spread_u) ** 2 < (par.SEPARATE_CELLS * grid.cell) ** 2:
                maximum.score = -math.inf
    return len(starts)
