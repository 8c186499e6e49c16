"""Sorting inside a kernel, where nothing may be allocated."""

from spmsd._support.arrays import Floats, Ints
from spmsd._support.compiled import inner


@inner
def sort_by(keys: Floats, order: Ints) -> None:
    """Heapsort of `order` by its keys: n log n for any input."""
    for root in range(len(order) // 2 - 1, -1, -1):
        _sift_down(keys, order, root, len(order))
    for end in range(len(order) - 1, 0, -1):
        order[0], order[end] = order[end], order[0]
        _sift_down(keys, order, 0, end)


@inner
def _sift_down(keys: Floats, order: Ints, root: int, end: int) -> None:
    while 2 * root + 1 < end:
        child = 2 * root + 1
        if child + 1 < end and keys[order[child + 1]] > keys[order[child]]:
            child += 1
        if keys[order[root]] >= keys[order[child]]:
            return
        order[root], order[child] = order[child], order[root]
        root = child
