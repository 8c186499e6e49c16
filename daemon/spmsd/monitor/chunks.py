"""The peaks of a span of time: listed while they are few, then summed by marker on the grid.

Chunks are never changed, so other threads may read them. Group 0 is all particles, group g the marker in slot g - 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats

# Bins that are too weak to keep are merged this many to one.
COARSE = 64


class Listed(NamedTuple):
    cell: Array  # uint32, by peak: polarity * bins + bin
    area: Array  # float32, by peak
    peak_count: Array  # by particle
    groups: Array  # uint64, by particle: a bit for each group


class Summed(NamedTuple):
    first: Array  # where each group starts in the others; one more than there are groups
    cell: Array  # uint32; from 2 * bins on they are coarse cells
    area: Array  # float32


Chunk = Listed | Summed


def padded(bins: int) -> int:
    return -(-bins // COARSE) * COARSE


def sum_of_group(chunks: Sequence[Chunk], group: int, bins: int) -> Floats:
    """Summed area by cell, the coarse cells after the fine."""
    total, cells, areas, waiting = np.zeros(2 * bins + 2 * bins // COARSE), [], [], 0
    for chunk in chunks:
        part: slice | Array = slice(None)
        if isinstance(chunk, Summed):
            part = slice(*chunk.first[group : group + 2])
        elif group:
            member = (chunk.groups >> np.uint64(group)) & np.uint64(1) > 0
            counts = chunk.peak_count[member]
            # The members' peaks, without touching the others'.
            skipped = np.cumsum(chunk.peak_count)[member] - np.cumsum(counts)
            part = np.repeat(skipped, counts) + np.arange(counts.sum())
        cells.append(chunk.cell[part])
        areas.append(chunk.area[part])
        waiting += len(cells[-1])
        if waiting > len(total) or chunk is chunks[-1]:
            np.add.at(total, np.concatenate(cells), np.concatenate(areas, dtype=float))
            cells, areas, waiting = [], [], 0
    return total


def spread_out(summed: Floats, bins: int) -> Floats:
    """Area by polarity and bin, with each coarse cell's shared among its bins."""
    return (summed[: 2 * bins] + np.repeat(summed[2 * bins :] / COARSE, COARSE)).reshape(2, bins)


def joined(chunks: Sequence[Chunk]) -> list[Chunk]:
    """The same content, with all listed chunks as one."""
    listed = [chunk for chunk in chunks if isinstance(chunk, Listed)]
    if len(listed) < 2:
        return list(chunks)
    return [*(c for c in chunks if isinstance(c, Summed)), Listed(*map(np.concatenate, zip(*listed, strict=True)))]


def summed_up(chunks: Sequence[Chunk], present: Array, bins: int, most_cells: int) -> Summed:
    """One chunk for all. `present` tells the groups to keep. Past `most_cells`, the weakest cells go coarse."""
    chunks, cells, areas = joined(chunks), [], []
    for group in np.flatnonzero(present).tolist():
        total = sum_of_group(chunks, group, bins)
        cells.append(np.flatnonzero(total != 0))
        areas.append(total[cells[-1]])
    if sum(map(len, cells)) > most_cells:
        # By share of its own group, so that a rare marker's spectrum keeps its detail. Group 0 is looked at most.
        shares = [area / area.sum() * (1 if number else 30) for number, area in enumerate(areas)]
        least = np.partition(np.concatenate(shares), -most_cells)[-most_cells]
        for number, share in enumerate(shares):
            cell, area = cells[number], areas[number]
            fine = (share > least) & (cell < 2 * bins)
            coarse = np.bincount(np.where(cell < 2 * bins, cell // COARSE, cell - 2 * bins)[~fine], area[~fine])
            filled = np.flatnonzero(coarse)
            cells[number] = np.concatenate([cell[fine], 2 * bins + filled])
            areas[number] = np.concatenate([area[fine], coarse[filled]])
    sizes = np.zeros(len(present) + 1, np.int64)
    sizes[1:][present] = list(map(len, cells))
    return Summed(
        sizes.cumsum(), np.concatenate([[], *cells]).astype(np.uint32), np.concatenate([[], *areas]).astype(np.float32)
    )
