"""Counts, arranged for the plots of the history pages and the report."""

from collections.abc import Mapping, Sequence

import numpy as np

from spmsd._support.arrays import Floats, Ints

NOT_CALIBRATED = "not calibrated"


def type_groups(counts: Mapping[str, Ints], total: Ints, order: Sequence[str]) -> list[tuple[str, list[int]]]:
    """The types that occur, those of earlier rules first, and then what is left of `total`."""
    names = [name for name in dict.fromkeys([*order, *counts]) if name and name in counts]
    groups = [(name, counts[name]) for name in names]
    groups.append((NOT_CALIBRATED, total - sum(counts[name] for name in names)))
    return [(name, own.tolist()) for name, own in groups if own.any()]


def told_span(misses: Ints | Floats) -> slice:
    """From the first interval with a miss to the last. Outside it misses may not have been told, and all seem hits."""
    filled = np.flatnonzero(misses)
    return slice(int(filled[0]), int(filled[-1]) + 1)
