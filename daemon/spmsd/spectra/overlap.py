"""Overlapping peaks fitted apart, after Junninen et al. 2010, section 3.2.1.

The Gaussians have the width that the instrument has at that m/z, their areas are solved linearly, and only their
positions are searched. Overshoot counts double, which keeps a skewed peak's centre near its top.
"""

import math

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner
from spmsd.spectra.baseline import BLOCK, median_of_few
from spmsd.spectra.layout import FWHM_PER_SIGMA

_MOST_PARTS = 4
_MOST_SAMPLES = 512
_WIDE = 1.15
_STRONG_SD = 15.0
_OVERSHOOT_WEIGHT = 2.0
_LEAST_PART = 0.06
_ROUNDS = 8


def new_fit_scratch() -> tuple[Floats, ...]:
    """Shapes by part, sample weights and residuals, the normal equations, centres and heights, and width ratios."""
    shapes, samples = np.zeros((_MOST_PARTS, _MOST_SAMPLES)), np.zeros((2, _MOST_SAMPLES))
    return shapes, samples, np.zeros((_MOST_PARTS, _MOST_PARTS + 1)), np.zeros((4, _MOST_PARTS)), np.zeros((1, 33))


@inner
def split_overlaps(
    found: Array, count: int, signal: Array, noise: Floats, fwhm: Floats, scratch: tuple[Floats, ...]
) -> int:
    """Refit the peaks that touch or are too wide. Parts that are added go after `count`; returns the new count."""
    scale, total, first = _width_scale(found[:count], noise, fwhm, scratch[4][0]), count, 0
    while first < count:
        block, end = found[first].top // BLOCK, first + 1
        width = scale * fwhm[block]
        while end < count and found[end].area > 0 and found[end].x - found[end - 1].x < 2.2 * width:
            end += 1
        group, tallest, usable = found[first:end], 0.0, end - first <= _MOST_PARTS and width >= 2.0
        for peak in group:
            tallest = max(tallest, peak.height)
            usable = usable and peak.area > 0 and not peak.saturated
        # Area over height also shows a shoulder that is too low to widen the peak at half height.
        wide = max(group[0].width, group[0].area / (1.065 * max(group[0].height, 1e-30)) + 0.05 * width) > _WIDE * width
        if usable and (len(group) > 1 or (wide and tallest > _STRONG_SD * noise[block])):
            total += _refit(group, found[total:], signal, noise[block], width, scratch)
        first = end
    return total


@inner
def _width_scale(found: Array, noise: Floats, fwhm: Floats, ratios: Floats) -> float:
    """This trace's widths over the expected ones. The expectation has two votes, so one doublet cannot set it."""
    ratios[0] = ratios[1] = 1.0
    count = 2
    for peak in found:
        block = peak.top // BLOCK
        if count < len(ratios) and peak.area > 0 and not peak.saturated and peak.height > _STRONG_SD * noise[block]:
            ratios[count] = peak.width / fwhm[block]
            count += 1
    median_of_few(ratios[:count])
    return float(ratios[(count - 1) // 2])


@inner
def _refit(group: Array, spare: Array, signal: Array, noise: float, width: float, scratch: tuple[Floats, ...]) -> int:
    first, last = group[0].first, group[-1].last
    if not 5 <= last - first < _MOST_SAMPLES:
        return 0
    data, sigma, parts = signal[first : last + 1], width / FWHM_PER_SIGMA, len(group)
    centres, heights, kept_centres, kept_heights = scratch[3][0], scratch[3][1], scratch[3][2], scratch[3][3]
    residual, kept = scratch[1][1], 0
    for part in range(parts):
        centres[part] = group[part].x - first
    # A lone peak is split only if that beats one Gaussian of its own width.
    misfit = _fit(data, parts, group[0].width / FWHM_PER_SIGMA if parts == 1 else sigma, scratch)
    while parts <= min(_MOST_PARTS, len(group) + len(spare)):
        trial = _fit(data, parts, sigma, scratch)
        better = trial < 0.3 * misfit and misfit - trial > 25.0 * noise * noise
        if (better or parts == len(group) > 1) and _are_distinct(
            centres[:parts], heights[:parts], width, parts > len(group)
        ):
            kept, misfit = parts, trial
            for part in range(parts):
                kept_centres[part], kept_heights[part] = centres[part], heights[part]
        if parts == _MOST_PARTS or misfit < 2.0 * len(data) * noise * noise or parts > max(kept, len(group)) + 1:
            break
        worst = 0
        for i in range(len(data)):
            worst = i if residual[i] > residual[worst] else worst
        centres[parts], parts = worst, parts + 1
    for part in range(kept):
        peak = group[part] if part < len(group) else spare[part - len(group)]
        peak.x, peak.height, peak.width, peak.saturated = first + kept_centres[part], kept_heights[part], width, 0
        peak.area = kept_heights[part] * sigma * math.sqrt(2 * math.pi)
    return max(kept - len(group), 0)


@inner
def _are_distinct(centres: Floats, heights: Floats, width: float, some_are_new: bool) -> bool:
    for a in range(len(centres)):
        if not heights[a] > 0:
            return False
        for b in range(len(centres)):
            apart = abs(centres[a] - centres[b]) / width
            # A small part close to a large one is more likely its tail.
            if a != b and (apart < 0.6 or (some_are_new and heights[a] * apart < _LEAST_PART * 2 * heights[b])):
                return False
    return True


@inner
def _fit(data: Array, parts: int, sigma: float, scratch: tuple[Floats, ...]) -> float:
    """Move the centres to their best places. Returns the weighted sum of squared residuals."""
    shapes, weights, residual, system = scratch[0], scratch[1][0], scratch[1][1], scratch[2]
    centres, heights = scratch[3][0], scratch[3][1]
    weights[: len(data)] = 1.0
    misfit = moved = math.inf
    for turn in range(_ROUNDS):
        for part in range(parts):
            for i in range(len(data)):
                z = (i - centres[part]) / sigma
                shapes[part, i] = math.exp(-0.5 * z * z) if abs(z) < 5.0 else 0.0
        for i in range(len(data)):
            residual[i] = data[i]
        _least_squares(shapes, weights, residual, len(data), parts, 1e-9, system)
        misfit = 0.0
        for part in range(parts):
            heights[part] = system[part, parts]
        for i in range(len(data)):
            for part in range(parts):
                residual[i] -= heights[part] * shapes[part, i]
                shapes[part, i] *= heights[part] * (i - centres[part]) / (sigma * sigma)
            weights[i] = _OVERSHOOT_WEIGHT if residual[i] < 0 else 1.0
            misfit += weights[i] * residual[i] ** 2
        if turn == _ROUNDS - 1 or moved < 0.01 * sigma:
            break
        _least_squares(shapes, weights, residual, len(data), parts, 0.01, system)
        moved = 0.0
        for part in range(parts):
            move = min(max(system[part, parts], -0.7 * sigma), 0.7 * sigma)
            centres[part], moved = min(max(centres[part] + move, 0.0), len(data) - 1.0), max(moved, abs(move))
    return misfit


@inner
def _least_squares(
    columns: Floats, weights: Floats, target: Floats, samples: int, parts: int, damping: float, system: Floats
) -> None:
    """Leaves the solution in column `parts` of `system`."""
    for a in range(parts):
        for b in range(parts + 1):
            other, total = columns[b] if b < parts else target, 0.0
            for i in range(samples):
                total += weights[i] * columns[a, i] * other[i]
            system[a, b] = total * (1.0 + damping) + 1e-30 if a == b else total
    for pivot in range(parts):
        for row in range(parts):
            factor = 0.0 if row == pivot else system[row, pivot] / system[pivot, pivot]
            for column in range(parts + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(parts):
        system[row, parts] /= system[row, row]
