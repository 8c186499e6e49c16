"""Which particles stand for many."""

import numpy as np

from spmsd._support.arrays import Ints

# Reading a part takes about as long for one particle as for all.
_MOST_PARTS = 64


def spread_places(counts: dict[int, int], most: int) -> dict[int, Ints]:
    """For some parts, the places of the chosen among their `counts` fitting particles.

    Of many parts only some are read, each with a chance in step with its count, so that none is favoured.
    """
    parts = list(counts)
    ends = np.cumsum(list(counts.values()), dtype=np.int64)
    total = sum(counts.values())
    if len(parts) <= _MOST_PARTS:
        places = _evenly(total, most)
        owners = np.searchsorted(ends, places, side="right")
        return {parts[i]: places[owners == i] - (ends[i] - counts[parts[i]]) for i in np.unique(owners).tolist()}
    draws = min(_MOST_PARTS, most)
    owners, times_drawn = np.unique(np.searchsorted(ends, _evenly(total, draws), side="right"), return_counts=True)
    # Each draw stands for as many particles, so each gives as many: no more than a typical part has.
    typical = np.median([counts[parts[i]] // times for i, times in zip(owners, times_drawn, strict=True)])
    each = min(most // max(draws, 1), max(int(typical), 1))
    return {parts[i]: _evenly(counts[parts[i]], each * times) for i, times in zip(owners, times_drawn, strict=True)}


def _evenly(count: int, most: int) -> Ints:
    taken = min(count, most)
    return (2 * np.arange(taken, dtype=np.int64) + 1) * count // max(2 * taken, 1)
