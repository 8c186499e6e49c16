"""A quantity followed against its baseline, in such a way that a change in the mix of particles does not move it."""

import math
from collections.abc import Iterable

import numpy as np
from msgspec import Struct

from spmsd._support.arrays import Floats, Ints, spans_of, starts_of

RECENT_BLOCKS = 3
_LEAST_OF_A_KIND = 8
_LEAST_RECENT_COUNT = 20
_MOST_KINDS = 64
# Kinds are whole masses, and no preset goes higher.
_HIGHEST_KIND = 3000
_LATECOMER_COUNT = 100

# A kind, with the count, sum and sum of squares of its known values.
KindSums = tuple[int, int, float, float]


class Level(Struct):
    """Each kind of particle has a baseline of its own, and is compared with that alone."""

    # By kind: count, sum.
    baseline: dict[int, tuple[int, float]] = {}
    latecomers: dict[int, tuple[int, float]] = {}
    # By block: count, sum and sum of squares of the deviations, and the variance that the baseline adds to that sum.
    recent: list[tuple[int, float, float, float]] = []

    @property
    def baseline_mean(self) -> float | None:
        count = sum(count for count, _ in self.baseline.values())
        return sum(total for _, total in self.baseline.values()) / count if count else None

    def add_block(self, sums: Iterable[KindSums], learning: bool) -> None:
        change = self.change()
        count = 0
        total = squares = doubt = 0.0
        for kind, own_count, own_sum, own_squares in sums:
            known_count, known_sum = self.baseline.get(kind, (0, 0.0))
            if learning:
                _add(self.baseline, kind, own_count, own_sum)
            elif known_count >= _LEAST_OF_A_KIND:
                usual = known_sum / known_count
                count += own_count
                total += own_sum - own_count * usual
                squares += own_squares - 2 * usual * own_sum + own_count * usual**2
                doubt += own_count**2 / known_count
            # A kind that the baseline lacks is learned now, less the change that the others show.
            elif _add(self.latecomers, kind, own_count, own_sum - own_count * (change[0] if change else 0.0)):
                self.baseline[kind] = self.latecomers.pop(kind)
        if not learning:
            self.recent = [*self.recent[1 - RECENT_BLOCKS :], (count, total, squares, doubt)]

    def change(self) -> tuple[float, float] | None:
        """The recent mean less the baseline, and its standard error."""
        if len(self.recent) < RECENT_BLOCKS:
            return None
        count, total, squares, doubt = map(sum, zip(*self.recent, strict=True))
        if count < _LEAST_RECENT_COUNT:
            return None
        variance = max(squares / count - (total / count) ** 2, 0.0)
        return total / count, math.sqrt(variance * (count + RECENT_BLOCKS * doubt)) / count


class BlockKinds:
    """The block and the kind of each of some values. Summing all blocks at once is much quicker than one by one."""

    def __init__(self, blocks: Ints, kinds: Ints, block_count: int) -> None:
        keys = blocks * (_HIGHEST_KIND + 1) + np.minimum(kinds, _HIGHEST_KIND)
        distinct, self._groups = np.unique(keys, return_inverse=True)
        self._block_of_group, self._kind_of_group = np.divmod(distinct, _HIGHEST_KIND + 1)
        self._block_count = block_count

    def sums(self, values: Floats) -> list[list[KindSums]]:
        """By block."""
        known = np.isfinite(values)
        values = values[known]
        groups = self._groups[known]
        counts = np.bincount(groups)
        present = np.flatnonzero(counts)
        columns = (self._kind_of_group, counts, np.bincount(groups, values), np.bincount(groups, values**2))
        sums = list(zip(*(column[present].tolist() for column in columns), strict=True))
        starts = starts_of(np.bincount(self._block_of_group[present], minlength=self._block_count))
        return [sums[span] for span in spans_of(starts)]


def _add(sums: dict[int, tuple[int, float]], kind: int, count: int, total: float) -> bool:
    """True once the kind has enough values for a baseline."""
    if kind not in sums and len(sums) >= _MOST_KINDS:
        del sums[min(sums, key=lambda other: sums[other][0])]
    old_count, old_total = sums.get(kind, (0, 0.0))
    sums[kind] = (old_count + count, old_total + total)
    return sums[kind][0] >= _LATECOMER_COUNT
