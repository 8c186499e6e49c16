"""Overlapping peaks fitted apart, after Junninen et al. 2010, section 3.2.1.

The Gaussians have the width that the instrument has at that m/z, their areas are solved linearly, and only their
positions are searched. Overshoot counts double, which keeps a skewed peak's centre near its top.
"""

import math
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner
from spmsd.spectra import parameters as par
from spmsd.spectra.baseline import median_of_few
from spmsd.spectra.layout import AREA_PER_HEIGHT_AND_FWHM, FWHM_PER_SIGMA
from spmsd.spectra.parameters import BLOCK

_TINY = 1e-30


class FitRoom(NamedTuple):
    """Working memory, as a kernel's parts cannot allocate."""

    shapes: Floats  # by part and sample
    weights: Floats  # by sample
    residuals: Floats
    system: Floats  # the normal equations
    centres: Floats  # by part
    heights: Floats
    kept_centres: Floats
    kept_heights: Floats
    width_ratios: Floats


def new_fit_room() -> FitRoom:
    return FitRoom(
        np.zeros((par.MOST_PARTS, par.MOST_FITTED_SAMPLES)),
        np.zeros(par.MOST_FITTED_SAMPLES),
        np.zeros(par.MOST_FITTED_SAMPLES),
        np.zeros((par.MOST_PARTS, par.MOST_PARTS + 1)),
        np.zeros(par.MOST_PARTS),
        np.zeros(par.MOST_PARTS),
        np.zeros(par.MOST_PARTS),
        np.zeros(par.MOST_PARTS),
        np.zeros(par.MOST_WIDTH_VOTES),
    )


@inner
def split_overlaps(found: Array, count: int, signal: Array, noise: Floats, fwhm: Floats, room: FitRoom) -> int:
    """Refit the peaks that touch or are too wide. Parts that are added go after `count`; returns the new count."""
    scale = _width_scale(found[:count], noise, fwhm, room.width_ratios)
    total = count
    first = 0
    while first < count:
        block = found[first].top // BLOCK
        width = scale * fwhm[block]
        end = first + 1
        while end < count and found[end].area > 0 and found[end].x - found[end - 1].x < par.TOUCHING_FWHM * width:
            end += 1
        if _needs_fit(found[first:end], noise[block], width):
            total += _refit(found[first:end], found[total:], signal, noise[block], width, room)
        first = end
    return total


@inner
def _needs_fit(group: Array, noise: float, width: float) -> bool:
    if len(group) > par.MOST_PARTS or width < par.NARROWEST_FITTED_SAMPLES:
        return False
    for peak in group:
        if not peak.area > 0 or peak.saturated:
            return False
    peak = group[0]
    # Area over height also shows a shoulder that is too low to widen the peak at half height.
    width_by_area = peak.area / (AREA_PER_HEIGHT_AND_FWHM * max(peak.height, _TINY))
    is_wide = peak.width > par.WIDE_FWHM * width or width_by_area > par.WIDE_FWHM_BY_AREA * width
    return bool(len(group) > 1 or (is_wide and peak.height > par.STRONG_SD * noise))


@inner
def _width_scale(found: Array, noise: Floats, fwhm: Floats, ratios: Floats) -> float:
    """This trace's widths over the expected ones."""
    ratios[: par.EXPECTED_WIDTH_VOTES] = 1.0
    count = par.EXPECTED_WIDTH_VOTES
    for peak in found:
        block = peak.top // BLOCK
        is_clear = peak.area > 0 and not peak.saturated and peak.height > par.STRONG_SD * noise[block]
        if is_clear and count < len(ratios):
            ratios[count] = peak.width / fwhm[block]
            count += 1
    median_of_few(ratios[:count])
    return float(ratios[(count - 1) // 2])


@inner
def _refit(group: Array, spare: Array, signal: Array, noise: float, width: float, room: FitRoom) -> int:
    """Returns how many peaks are added, in `spare`."""
    first = group[0].first
    last = group[-1].last
    if not par.FEWEST_FITTED_SAMPLES <= last - first < par.MOST_FITTED_SAMPLES:
        return 0
    for part in range(len(group)):
        room.centres[part] = group[part].x - first
    kept = _best_parts(signal[first : last + 1], group, len(group) + len(spare), noise, width, room)
    for part in range(kept):
        peak = group[part] if part < len(group) else spare[part - len(group)]
        peak.x = first + room.kept_centres[part]
        peak.height = room.kept_heights[part]
        peak.area = AREA_PER_HEIGHT_AND_FWHM * peak.height * width
        peak.width = width
        peak.saturated = 0
    return max(kept - len(group), 0)


@inner
def _best_parts(data: Array, group: Array, most: int, noise: float, width: float, room: FitRoom) -> int:
    """Add parts while the fit gets clearly better. Returns how many are kept, or 0 if the peaks stay as found."""
    parts = len(group)
    kept = 0
    # A lone peak is split only if that beats one Gaussian of its own width.
    misfit = _fit(data, parts, group[0].width if parts == 1 else width, room)
    while parts <= min(par.MOST_PARTS, most):
        trial = _fit(data, parts, width, room)
        is_better = trial < par.BETTER_MISFIT_SHARE * misfit and misfit - trial > (par.BETTER_SD * noise) ** 2
        is_wanted = is_better or parts == len(group) > 1
        if is_wanted and _are_distinct(room.centres[:parts], room.heights[:parts], width, parts > len(group)):
            kept = parts
            misfit = trial
            for part in range(parts):
                room.kept_centres[part] = room.centres[part]
                room.kept_heights[part] = room.heights[part]
        is_noise = misfit < par.OVERSHOOT_WEIGHT * len(data) * noise * noise
        if parts == par.MOST_PARTS or is_noise or parts > max(kept, len(group)) + 1:
            break
        worst = 0
        for i in range(len(data)):
            if room.residuals[i] > room.residuals[worst]:
                worst = i
        room.centres[parts] = worst
        parts += 1
    return kept


@inner
def _are_distinct(centres: Floats, heights: Floats, width: float, some_are_new: bool) -> bool:
    for a in range(len(centres)):
        if not heights[a] > 0:
            return False
        for b in range(len(centres)):
            apart_fwhm = abs(centres[a] - centres[b]) / width
            is_tail = some_are_new and heights[a] * apart_fwhm < par.TAIL_RATIO * heights[b]
            if a != b and (apart_fwhm < par.DISTINCT_FWHM or is_tail):
                return False
    return True


@inner
def _fit(data: Array, parts: int, width: float, room: FitRoom) -> float:
    """Move the centres to their best places. Returns the weighted sum of squared residuals."""
    sigma = width / FWHM_PER_SIGMA
    room.weights[: len(data)] = 1.0
    misfit = moved = math.inf
    for turn in range(par.FIT_ROUNDS):
        misfit = _solve_heights(data, parts, sigma, room)
        if turn == par.FIT_ROUNDS - 1 or moved < par.SETTLED_SD * sigma:
            break
        moved = _move_centres(len(data), parts, sigma, room)
    return misfit


@inner
def _solve_heights(data: Array, parts: int, sigma: float, room: FitRoom) -> float:
    """Returns the misfit, and leaves each shape's slope by its centre in its place."""
    for part in range(parts):
        for i in range(len(data)):
            z = (i - room.centres[part]) / sigma
            room.shapes[part, i] = math.exp(-0.5 * z * z) if abs(z) < par.SHAPE_REACH_SD else 0.0
    for i in range(len(data)):
        room.residuals[i] = data[i]
    _least_squares(room.shapes, room.weights, room.residuals, len(data), parts, par.HEIGHT_DAMPING, room.system)
    for part in range(parts):
        room.heights[part] = room.system[part, parts]
    misfit = 0.0
    for i in range(len(data)):
        for part in range(parts):
            room.residuals[i] -= room.heights[part] * room.shapes[part, i]
            room.shapes[part, i] *= room.heights[part] * (i - room.centres[part]) / (sigma * sigma)
        room.weights[i] = par.OVERSHOOT_WEIGHT if room.residuals[i] < 0 else 1.0
        misfit += room.weights[i] * room.residuals[i] ** 2
    return misfit


@inner
def _move_centres(samples: int, parts: int, sigma: float, room: FitRoom) -> float:
    """Returns the largest move."""
    _least_squares(room.shapes, room.weights, room.residuals, samples, parts, par.CENTRE_DAMPING, room.system)
    most = par.LONGEST_MOVE_SD * sigma
    largest = 0.0
    for part in range(parts):
        move = min(max(room.system[part, parts], -most), most)
        room.centres[part] = min(max(room.centres[part] + move, 0.0), samples - 1.0)
        largest = max(largest, abs(move))
    return largest


@inner
def _least_squares(
    columns: Floats, weights: Floats, target: Floats, samples: int, parts: int, damping: float, system: Floats
) -> None:
    """Leaves the solution in column `parts` of `system`."""
    for a in range(parts):
        for b in range(parts + 1):
            other = columns[b] if b < parts else target
            total = 0.0
            for i in range(samples):
                total += weights[i] * columns[a, i] * other[i]
            system[a, b] = total * (1.0 + damping) + _TINY if a == b else total
    for pivot in range(parts):
        for row in range(parts):
            factor = 0.0 if row == pivot else system[row, pivot] / system[pivot, pivot]
            for column in range(parts + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(parts):
        system[row, parts] /= system[row, row]
