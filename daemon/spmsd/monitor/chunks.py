"""The peaks of a span of time: listed while they are few, then summed by group on the grid and by ion name.

Chunks are never changed, so other threads may read them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd.monitor.groups import EVERY_PARTICLE, GROUP_BYTES

# Bins that are too weak to keep are merged this many to one.
COARSE = 64
# The spectrum of all particles is looked at most, so it keeps peaks that are this many times weaker.
_FAVOUR_OF_ALL = 30


class Cells(NamedTuple):
    """Where area is summed: the bins of both polarities, their coarse cells, a floor for each, then the ion names."""

    bins: int  # of one polarity; a multiple of COARSE
    names: int

    @property
    def first_coarse(self) -> int:
        return 2 * self.bins

    @property
    def first_floor(self) -> int:
        return self.first_coarse + 2 * self.bins // COARSE

    @property
    def first_name(self) -> int:
        return self.first_floor + 2

    @property
    def end(self) -> int:
        return self.first_name + self.names


class Listed(NamedTuple):
    cell: Array  # uint32, by peak: polarity * bins + bin
    area: Array  # float32, by peak
    peak_count: Array  # by particle
    groups: Array  # uint8, GROUP_BYTES for each particle: a bit for each group
    name: Array  # uint16, by peak: the number of its ion's name, or 0


class Summed(NamedTuple):
    first: Array  # where each group starts in the others; one more than there are groups
    cell: Array  # uint32
    area: Array  # float32


class _Sums(NamedTuple):
    """The filled cells of one group."""

    cell: Array
    area: Floats


Chunk = Listed | Summed


def padded(bins: int) -> int:
    return -(-bins // COARSE) * COARSE


def size_bytes(chunks: Sequence[Chunk]) -> int:
    return sum(column.nbytes for chunk in chunks for column in chunk)


def sum_of_group(chunks: Sequence[Chunk], group: int, cells: Cells) -> Floats:
    """Summed area by cell."""
    total = np.zeros(cells.end)
    for chunk in chunks:
        part = _part_of_group(chunk, group)
        area = chunk.area[part].astype(float)
        np.add.at(total, chunk.cell[part], area)
        if isinstance(chunk, Listed):
            np.add.at(total[cells.first_name :], chunk.name[part], area)
    return total


def spread_out(summed: Floats, cells: Cells) -> Floats:
    """Area by polarity and bin, with that of each coarse cell and floor shared among its bins."""
    coarse = np.repeat(summed[cells.first_coarse : cells.first_floor] / COARSE, COARSE)
    floor = summed[cells.first_floor : cells.first_name] / cells.bins
    by_bin = (summed[: cells.first_coarse] + coarse).reshape(2, cells.bins)
    return by_bin + floor[:, None]


def joined(chunks: Sequence[Chunk]) -> list[Chunk]:
    """The same content, with all listed chunks as one."""
    listed = [chunk for chunk in chunks if isinstance(chunk, Listed)]
    if len(listed) < 2:
        return list(chunks)
    summed = [chunk for chunk in chunks if isinstance(chunk, Summed)]
    return [*summed, Listed(*map(np.concatenate, zip(*listed, strict=True)))]


def summed_up(chunks: Sequence[Chunk], present: Array, cells: Cells, most_cells: int) -> Summed:
    """One chunk for all, of the groups that are `present`.

    Of bins and of coarse cells it keeps `most_cells` each, and of names half as many. The area of the weakest bins goes
    to their coarse cells, and that of the weakest of those to the floor.
    """
    chunks = joined(chunks)
    sums = {group: _filled(sum_of_group(chunks, group, cells)) for group in np.flatnonzero(present).tolist()}
    for first, end, most in (
        (0, cells.first_coarse, most_cells),
        (cells.first_coarse, cells.first_floor, most_cells),
        (cells.first_name, cells.end, most_cells // 2),
    ):
        for group, weak in _weakest(sums, first, end, most).items():
            sums[group] = _coarsened(sums[group], weak, cells)
    sizes = np.zeros(len(present) + 1, np.int64)
    sizes[1:][present] = [len(own.cell) for own in sums.values()]
    cell = np.concatenate([[], *(own.cell for own in sums.values())])
    area = np.concatenate([[], *(own.area for own in sums.values())])
    return Summed(sizes.cumsum(), cell.astype(np.uint32), area.astype(np.float32))


def _part_of_group(chunk: Chunk, group: int) -> slice | Array:
    if isinstance(chunk, Summed):
        return slice(*chunk.first[group : group + 2])
    if group == EVERY_PARTICLE:
        return slice(None)
    member = chunk.groups[group // 8 :: GROUP_BYTES] & (1 << group % 8) > 0
    counts = chunk.peak_count[member]
    # The members' peaks, without touching the others'.
    skipped = np.cumsum(chunk.peak_count)[member] - np.cumsum(counts)
    return np.asarray(np.repeat(skipped, counts) + np.arange(counts.sum()))


def _filled(total: Floats) -> _Sums:
    cell = np.flatnonzero(total != 0)
    return _Sums(cell, total[cell])


def _weakest(sums: dict[int, _Sums], first: int, end: int, most: int) -> dict[int, Array]:
    """By group, the places of the cells from `first` to `end` that must go for `most` to stay."""
    spans = {group: slice(*np.searchsorted(own.cell, [first, end])) for group, own in sums.items()}
    if sum(span.stop - span.start for span in spans.values()) <= most:
        return {}
    # By share of its own group, so that a rare marker's spectrum keeps its detail.
    shares = {group: own.area[spans[group]] / own.area.sum() for group, own in sums.items()}
    if EVERY_PARTICLE in shares:
        shares[EVERY_PARTICLE] *= _FAVOUR_OF_ALL
    least = np.partition(np.concatenate(list(shares.values())), -most)[-most]
    return {group: spans[group].start + np.flatnonzero(share <= least) for group, share in shares.items()}


def _coarsened(sums: _Sums, weak: Array, cells: Cells) -> _Sums:
    """The weak cells, which are all of one kind, merged into the next coarser kind. Weak names are dropped."""
    if not len(weak):
        return sums
    cell = sums.cell.copy()
    area = sums.area.copy()
    if cell[weak[0]] < cells.first_coarse:
        cell[weak] = cells.first_coarse + cell[weak] // COARSE
    elif cell[weak[0]] < cells.first_floor:
        cell[weak] = cells.first_floor + (cell[weak] - cells.first_coarse) // (cells.bins // COARSE)
    else:
        area[weak] = 0
    return _filled(np.bincount(cell, area).astype(float))
