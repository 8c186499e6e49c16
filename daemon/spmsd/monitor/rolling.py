"""Rolling spectra and counts of one source.

A particle is in one bucket. A bucket spans a twelfth of the shortest window that holds it, and joins a longer one as
it ages. So a window's start is right to about 4 % of its length, and memory does not depend on the rate.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse, pairwise, repeat
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Bools, Floats, Ints, starts_of
from spmsd.monitor import grid
from spmsd.monitor.chunks import (
    Cells,
    Chunk,
    Listed,
    Summed,
    joined,
    padded,
    size_bytes,
    spread_out,
    sum_of_group,
    summed_up,
)
from spmsd.monitor.groups import EVERY_PARTICLE, GROUPS
from spmsd.particle import CALIBRATED, ParticleTable

BUCKETS_PER_WINDOW = 12
# The rows of a bucket's counts: particles, those calibrated in either polarity, in the positive, in the negative.
SEEN, EITHER, POSITIVE, NEGATIVE = range(4)
_MOST_BUCKET_BYTES = 2_000_000
# A summed cell takes 8 bytes, and `summed_up` keeps up to 2.5 times as many as it is told: this fills half a bucket.
_BUCKET_BYTES_A_CELL = 40
_MOST_CHUNKS = 24
_MOST_NAMES = 20_000
_CHUNK_TYPES = {len(Listed._fields): Listed, len(Summed._fields): Summed}


@dataclass
class _Bucket:
    counts: Ints
    # By group: the calibrated particles that came before the group had its meaning.
    unwatched: Ints = field(default_factory=lambda: np.zeros(GROUPS, np.int64))
    chunks: list[Chunk] = field(default_factory=list)


class WindowView(NamedTuple):
    """A window's content at one moment. It stays valid, so the sums can be made without holding anyone up."""

    counts: Ints
    unwatched: Ints
    chunks: list[Chunk]
    bins: int
    names: tuple[str, ...]

    def sums(self, group: int) -> tuple[Floats, dict[str, float]]:
        """The area by polarity and bin, and by the names that the particles gave their peaks."""
        cells = Cells(self.bins, len(self.names))
        summed = sum_of_group(self.chunks, group, cells)
        by_name = summed[cells.first_name :]
        named = {self.names[number]: float(by_name[number]) for number in np.flatnonzero(by_name).tolist() if number}
        return spread_out(summed, cells), named


class Rolling:
    def __init__(self, lengths_s: Sequence[int], max_mz: float) -> None:
        self._lengths_s = sorted(set(lengths_s))
        self._tiers: list[dict[int, _Bucket]] = [{} for _ in self._lengths_s]
        self._bins = padded(grid.bin_count(max_mz))
        self._most_bytes = _MOST_BUCKET_BYTES
        # The ion names met so far. Number 0 stands for no name.
        self._name_numbers = {"": 0}
        # The same for the names of the last table, as far as they have been looked up.
        self._table_names: Sequence[str] = ()
        self._table_numbers = np.zeros(1, np.uint16)

    def share_memory(self, sources: int) -> None:
        """Take no more than one of so many sources' part."""
        self._most_bytes = _MOST_BUCKET_BYTES // max(sources - 1, 1)
        for bucket in self._buckets():
            self._tidy(bucket)

    def add(self, table: ParticleTable, member: Bools, seconds: Floats, now_s: float) -> None:
        """`member` is a matrix of particles by GROUPS, and `seconds` their places on the timeline."""
        good = table.spectra["status"] == CALIBRATED
        rows = np.stack([np.ones(len(table), bool), good.any(axis=1), good[:, 0], good[:, 1]]).astype(np.float32)
        bits = np.packbits(member, axis=1, bitorder="little")
        on_grid = table.peaks["mz"] < grid.mz_of(np.array(self._bins - 1))
        kept = np.flatnonzero(good.ravel()[table.spectrum_of_peak] & (table.peaks["area"] > 0) & on_grid)
        spectrum = table.spectrum_of_peak[kept]
        cell = (grid.bin_of(table.peaks["mz"][kept]) + self._bins * (spectrum & 1)).astype(np.uint32)
        area = table.peaks["area"][kept].astype(np.float32)
        name = self._numbered(table.ion_names, table.peaks["ion"][kept])
        peak_count = np.bincount(spectrum >> 1, minlength=len(table))
        first_peak = starts_of(peak_count)

        key = seconds // (self._lengths_s[0] / BUCKETS_PER_WINDOW)
        edges = [0, *(np.flatnonzero(np.diff(key)) + 1).tolist(), len(table)]
        for first, end in pairwise(edges):
            peaks = slice(first_peak[first], first_peak[end])
            columns = (cell[peaks], area[peaks], peak_count[first:end], bits[first:end], name[peaks])
            chunk = Listed(*(column.flatten() for column in columns))
            counts = (rows[:, first:end] @ member[first:end].astype(np.float32)).astype(np.int64)
            self._file(_Bucket(counts, chunks=[chunk]), float(seconds[first]), now_s, 0)
        self._age(now_s)

    def view(self, length_s: int) -> WindowView:
        tiers = self._tiers[: self._lengths_s.index(length_s) + 1]
        buckets = [bucket for tier in tiers for bucket in tier.values()]
        counts = sum((bucket.counts for bucket in buckets), np.zeros((4, GROUPS), np.int64))
        unwatched = sum((bucket.unwatched for bucket in buckets), np.zeros(GROUPS, np.int64))
        chunks = [chunk for bucket in buckets for chunk in bucket.chunks]
        return WindowView(counts, unwatched, chunks, self._bins, tuple(self._name_numbers))

    def forget_groups(self, groups: Collection[int]) -> None:
        """Empty some groups, as they take on another meaning."""
        chosen = list(groups)
        for bucket in self._buckets():
            bucket.unwatched[chosen] = bucket.counts[EITHER, EVERY_PARTICLE]
            if bucket.counts[SEEN, chosen].any():
                bucket.counts[:, chosen] = 0
                self._sum_up(bucket)

    def dump(self) -> dict[str, Any]:
        """Plain values and unchanging vectors."""
        buckets = [
            [self._middle_s(level, key), b.counts.flatten(), b.unwatched.copy(), list(map(list, b.chunks))]
            for level, tier in enumerate(self._tiers)
            for key, b in tier.items()
        ]
        return {"bins": self._bins, "names": list(self._name_numbers), "buckets": buckets}

    def restore(self, dumped: dict[str, Any], now_s: float) -> None:
        """The windows may have other lengths than when they were dumped."""
        if dumped["bins"] != self._bins:
            return
        self._name_numbers = {name: number for number, name in enumerate(dumped["names"])}
        for middle_s, counts, unwatched, columns in dumped["buckets"]:
            chunks = [_CHUNK_TYPES[len(chunk)](*chunk) for chunk in columns]
            bucket = _Bucket(counts.reshape(4, GROUPS).copy(), unwatched.copy(), chunks)
            self._file(bucket, middle_s, now_s, self._level_with_middle(middle_s))

    def _numbered(self, ion_names: Sequence[str], ion: Ints) -> Array:
        """Our own number for the name of each peak, as tables number theirs in different ways."""
        if ion_names != self._table_names:
            self._table_names = ion_names
            # The last place serves the peaks whose ion is -1.
            self._table_numbers = np.zeros(len(ion_names) + 1, np.uint16)
        numbers = self._table_numbers
        known = self._name_numbers
        occurs = np.zeros(len(numbers), bool)
        occurs[ion] = True
        lacking = np.flatnonzero(occurs[:-1] & (numbers[:-1] == 0))
        names = list(map(ion_names.__getitem__, lacking.tolist()))
        for name in filterfalse(known.__contains__, names):
            if len(known) < _MOST_NAMES:
                known[name] = len(known)
        numbers[lacking] = list(map(known.get, names, repeat(0)))
        return numbers[ion]

    def _buckets(self) -> Iterator[_Bucket]:
        return (bucket for tier in self._tiers for bucket in tier.values())

    def _middle_s(self, level: int, key: int) -> float:
        return (key + 0.5) * self._lengths_s[level] / BUCKETS_PER_WINDOW

    def _level_with_middle(self, middle_s: float) -> int:
        """A long bucket must not go into a short window, though its middle may lie there."""
        for level, length_s in enumerate(self._lengths_s):
            if self._middle_s(level, int(middle_s // (length_s / BUCKETS_PER_WINDOW))) == middle_s:
                return level
        return 0

    def _file(self, bucket: _Bucket, second: float, now_s: float, lowest_level: int) -> None:
        for level in range(lowest_level, len(self._tiers)):
            key = int(second // (self._lengths_s[level] / BUCKETS_PER_WINDOW))
            if now_s - self._middle_s(level, key) <= self._lengths_s[level]:
                home = self._tiers[level].setdefault(key, bucket)
                if home is not bucket:
                    home.counts += bucket.counts
                    home.unwatched += bucket.unwatched
                    home.chunks += bucket.chunks
                    self._tidy(home)
                return

    def _age(self, now_s: float) -> None:
        for level, tier in enumerate(self._tiers):
            for key in [key for key in tier if now_s - self._middle_s(level, key) > self._lengths_s[level]]:
                self._file(tier.pop(key), self._middle_s(level, key), now_s, level + 1)

    def _tidy(self, bucket: _Bucket) -> None:
        if size_bytes(bucket.chunks) > self._most_bytes:
            self._sum_up(bucket)
        elif len(bucket.chunks) > _MOST_CHUNKS:
            bucket.chunks = joined(bucket.chunks)

    def _sum_up(self, bucket: _Bucket) -> None:
        cells = Cells(self._bins, len(self._name_numbers))
        most_cells = self._most_bytes // _BUCKET_BYTES_A_CELL
        bucket.chunks = [summed_up(bucket.chunks, bucket.counts[EITHER] > 0, cells, most_cells)]
