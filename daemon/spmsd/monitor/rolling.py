"""Rolling spectra and counts of one source.

A particle is in one bucket. A bucket spans a twelfth of the shortest window that holds it, and joins a longer one as
it ages. So a window's start is right to about 4 % of its length, and memory does not depend on the rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd.monitor import grid
from spmsd.monitor.chunks import Chunk, Listed, Summed, joined, padded, spread_out, sum_of_group, summed_up
from spmsd.particle import CALIBRATED, ParticleTable

GROUPS = 64
BUCKETS_PER_WINDOW = 12
# The rows of a bucket's counts: particles, those calibrated in either polarity, in the positive, in the negative.
SEEN, EITHER, POSITIVE, NEGATIVE = range(4)
_MOST_CELLS = 120_000
_MOST_CHUNKS = 24
_CHUNK_TYPES = {len(Listed._fields): Listed, len(Summed._fields): Summed}


@dataclass
class _Bucket:
    counts: Ints = field(default_factory=lambda: np.zeros((4, GROUPS), np.int64))
    chunks: list[Chunk] = field(default_factory=list)


class WindowView(NamedTuple):
    """A window's content at one moment. It stays valid, so the sums can be made without holding anyone up."""

    counts: Ints
    chunks: list[Chunk]
    bins: int

    def summed_area(self, group: int) -> Floats:
        """By polarity and bin."""
        return spread_out(sum_of_group(self.chunks, group, self.bins), self.bins)


class Rolling:
    def __init__(self, lengths_s: Sequence[int], max_mz: float) -> None:
        self._lengths_s = sorted(set(lengths_s))
        self._tiers: list[dict[int, _Bucket]] = [{} for _ in self._lengths_s]
        self._bins = padded(grid.bin_count(max_mz))
        self._most_cells = _MOST_CELLS

    def share_memory(self, sources: int) -> None:
        """Take no more than one of so many sources' part."""
        self._most_cells = _MOST_CELLS // max(sources - 1, 1)
        for tier in self._tiers:
            for bucket in tier.values():
                self._tidy(bucket)

    def add(self, table: ParticleTable, groups: Array, seconds: Floats, now_s: float) -> None:
        """`groups` is a boolean matrix of particles by GROUPS, and `seconds` their places on the timeline."""
        good = table.spectra["status"] == CALIBRATED
        rows = np.stack([np.ones(len(table), bool), good.any(axis=1), good[:, 0], good[:, 1]]).astype(np.float32)
        bits = np.packbits(groups, axis=1, bitorder="little").view(np.uint64).ravel()
        spectrum, area = table.spectrum_of_peak, table.peaks["area"]
        kept = np.flatnonzero(
            good.ravel()[spectrum] & (area > 0) & (table.peaks["mz"] < grid.mz_of(np.array(self._bins - 1)))
        )
        spectrum = spectrum[kept]
        cell = (grid.bin_of(table.peaks["mz"][kept]) + self._bins * (spectrum & 1)).astype(np.uint32)
        area, peak_count = area[kept].astype(np.float32), np.bincount(spectrum >> 1, minlength=len(table))
        first_peak = np.concatenate([[0], peak_count.cumsum()])

        slot = seconds // (self._lengths_s[0] / BUCKETS_PER_WINDOW)
        edges = [0, *(np.flatnonzero(np.diff(slot)) + 1).tolist(), len(table)]
        for first, end in pairwise(edges):
            peaks = slice(first_peak[first], first_peak[end])
            chunk = Listed(cell[peaks].copy(), area[peaks].copy(), peak_count[first:end].copy(), bits[first:end].copy())
            counts = (rows[:, first:end] @ groups[first:end].astype(np.float32)).astype(np.int64)
            self._file(_Bucket(counts, [chunk]), float(seconds[first]), now_s, 0)
        self._age(now_s)

    def view(self, length_s: int) -> WindowView:
        buckets = [b for tier in self._tiers[: self._lengths_s.index(length_s) + 1] for b in tier.values()]
        counts = sum((bucket.counts for bucket in buckets), np.zeros((4, GROUPS), np.int64))
        return WindowView(counts, [chunk for bucket in buckets for chunk in bucket.chunks], self._bins)

    def forget_group(self, group: int) -> None:
        """Empty a group, so that another marker can have it."""
        for bucket in (bucket for tier in self._tiers for bucket in tier.values() if bucket.counts[SEEN, group]):
            bucket.counts[:, group] = 0
            bucket.chunks = [summed_up(bucket.chunks, bucket.counts[EITHER] > 0, self._bins, self._most_cells)]

    def dump(self) -> dict[str, Any]:
        """Plain values and unchanging vectors."""
        return {
            "bins": self._bins,
            "buckets": [
                [self._middle_s(level, key), bucket.counts.flatten(), [list(chunk) for chunk in bucket.chunks]]
                for level, tier in enumerate(self._tiers)
                for key, bucket in tier.items()
            ],
        }

    def restore(self, dumped: dict[str, Any], now_s: float) -> None:
        """The windows may have other lengths than when they were dumped."""
        for middle_s, counts, chunks in dumped["buckets"] if dumped["bins"] == self._bins else ():
            bucket = _Bucket(counts.reshape(4, GROUPS).copy(), [_CHUNK_TYPES[len(chunk)](*chunk) for chunk in chunks])
            self._file(bucket, middle_s, now_s, 0)

    def _middle_s(self, level: int, key: int) -> float:
        return (key + 0.5) * self._lengths_s[level] / BUCKETS_PER_WINDOW

    def _file(self, bucket: _Bucket, second: float, now_s: float, lowest_level: int) -> None:
        for level in range(lowest_level, len(self._tiers)):
            key = int(second // (self._lengths_s[level] / BUCKETS_PER_WINDOW))
            if now_s - self._middle_s(level, key) <= self._lengths_s[level]:
                home = self._tiers[level].setdefault(key, bucket)
                if home is not bucket:
                    home.counts += bucket.counts
                    home.chunks += bucket.chunks
                    self._tidy(home)
                return

    def _age(self, now_s: float) -> None:
        for level, tier in enumerate(self._tiers):
            for key in [key for key in tier if now_s - self._middle_s(level, key) > self._lengths_s[level]]:
                self._file(tier.pop(key), self._middle_s(level, key), now_s, level + 1)

    def _tidy(self, bucket: _Bucket) -> None:
        # A listed particle takes as much room as two peaks do.
        size = sum(len(c.cell) + (2 * len(c.groups) if isinstance(c, Listed) else 0) for c in bucket.chunks)
        if size > 2 * self._most_cells:
            bucket.chunks = [summed_up(bucket.chunks, bucket.counts[EITHER] > 0, self._bins, self._most_cells // 2)]
        elif len(bucket.chunks) > _MOST_CHUNKS:
            bucket.chunks = joined(bucket.chunks)
