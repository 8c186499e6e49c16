"""A trace's baseline and noise, block by block."""

import math

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner
from spmsd.spectra import parameters as par
from spmsd.spectra.parameters import BLOCK


@inner
def median_of_few(values: Floats) -> float:
    """Sorts `values`."""
    for i in range(1, len(values)):
        value = values[i]
        j = i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(0.5 * (values[len(values) // 2] + values[(len(values) - 1) // 2]))


@inner
def subtract_baseline(signal: Array, baseline: Floats, noise: Floats, spare: Floats, few: Floats) -> None:
    """Take the baseline off `signal`, and leave it and the noise's standard deviation in one value a block."""
    blocks = len(baseline)
    for block in range(blocks):
        part = signal[block * BLOCK : (block + 1) * BLOCK]
        for probe in range(par.BLOCK_PROBES):
            few[probe] = part[probe * len(part) // par.BLOCK_PROBES]
        centre = median_of_few(few[: par.BLOCK_PROBES])
        baseline[block], noise[block] = _level_and_spread(part, np.float32(centre))
    _median_filter(baseline, spare, few)
    _median_filter(noise, spare, few)
    for block in range(-1, blocks):
        first = block * BLOCK + BLOCK // 2
        left = baseline[max(block, 0)]
        right = baseline[min(block + 1, blocks - 1)]
        part = signal[max(first, 0) : first + BLOCK]
        start = np.float32(left)
        rise = np.float32((right - left) / BLOCK)
        for i in range(len(part)):
            part[i] -= start + rise * np.float32(i)


@inner
def _level_and_spread(part: Array, centre: np.float32) -> tuple[float, float]:
    """Of the samples near the median. Unlike a median deviation, this survives sparse counts.

    Sums are in 32 bits and without branches, so that they are vectorised.
    """
    zero = deviation = np.float32(0)
    one = np.float32(1)
    for i in range(len(part)):
        deviation += abs(part[i] - centre)
    reach = np.float32(par.FIRST_REACH_DEVIATIONS * deviation / len(part))
    mean = spread = 0.0
    for _ in range(par.QUIET_ROUNDS):
        count = total = squares = zero
        for i in range(len(part)):
            near = one if abs(part[i] - centre) <= reach else zero
            excess = near * (part[i] - centre)
            count += near
            total += excess
            squares += excess * excess
        mean = float(total) / max(float(count), 1.0)
        spread = math.sqrt(max(float(squares) / max(float(count), 1.0) - mean * mean, 0.0))
        reach = np.float32(abs(mean) + par.QUIET_SD * spread)
        if count == len(part):
            break
    if spread > 0:
        return float(centre) + mean, par.CUT_TAILS_FACTOR * spread
    return float(centre) + mean, par.SPARSE_SD_PER_DEVIATION * float(deviation) / len(part)


@inner
def _median_filter(values: Floats, spare: Floats, few: Floats) -> None:
    for block in range(len(values)):
        first = max(block - par.MEDIAN_REACH_BLOCKS, 0)
        end = min(block + par.MEDIAN_REACH_BLOCKS + 1, len(values))
        for other in range(first, end):
            few[other - first] = values[other]
        spare[block] = median_of_few(few[: end - first])
    for block in range(len(values)):
        values[block] = spare[block]
