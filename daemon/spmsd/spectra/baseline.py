"""A trace's baseline and noise, block by block."""

import math

from spmsd.arrays import Array, Floats
from spmsd.compiled import inner

BLOCK = 256
PROBES = 15
_REACH_BLOCKS = 2


@inner
def median_of_few(values: Floats) -> float:
    """Sorts `values`."""
    for i in range(1, len(values)):
        value, j = values[i], i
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
        for probe in range(PROBES):
            few[probe] = part[probe * len(part) // PROBES]
        centre = median_of_few(few[:PROBES])
        deviation = 0.0
        for i in range(len(part)):
            deviation += abs(part[i] - centre)
        # Mean and spread of the samples near the median. Unlike a median deviation, this survives sparse counts.
        reach, mean, spread = 2.5 * deviation / len(part), 0.0, 0.0
        for _ in range(3):
            count = total = squares = 0.0
            for i in range(len(part)):
                excess = part[i] - centre
                near = 1.0 if abs(excess) <= reach else 0.0
                count, total, squares = count + near, total + near * excess, squares + near * excess * excess
            mean = total / max(count, 1.0)
            spread = math.sqrt(max(squares / max(count, 1.0) - mean * mean, 0.0))
            reach = abs(mean) + 3.0 * spread
        baseline[block], noise[block] = centre + mean, 1.05 * spread if spread > 0 else 3.0 * deviation / len(part)
    _median_filter(baseline, spare, few)
    _median_filter(noise, spare, few)
    for block in range(-1, blocks):
        first = block * BLOCK + BLOCK // 2
        left, right = baseline[max(block, 0)], baseline[min(block + 1, blocks - 1)]
        for i in range(max(first, 0), min(first + BLOCK, len(signal))):
            signal[i] -= left + (right - left) * (i - first) / BLOCK


@inner
def _median_filter(values: Floats, spare: Floats, few: Floats) -> None:
    for block in range(len(values)):
        first, end = max(block - _REACH_BLOCKS, 0), min(block + _REACH_BLOCKS + 1, len(values))
        for other in range(first, end):
            few[other - first] = values[other]
        spare[block] = median_of_few(few[: end - first])
    for block in range(len(values)):
        values[block] = spare[block]
