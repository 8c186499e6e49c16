"""A quantity followed against its baseline, in such a way that a change in the mix of particles does not move it."""

import math

import numpy as np
from msgspec import Struct

from spmsd._support.arrays import Floats, Ints

RECENT_BLOCKS = 3
_LEAST_OF_A_KIND = 8
_MOST_KINDS = 64
_LATECOMER_COUNT = 100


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

    def add_block(self, values: Floats, kinds: Ints, learning: bool) -> None:
        by_kind: dict[int, list[float]] = {}
        for value, kind in zip(values.tolist(), kinds.tolist(), strict=True):
            if value == value:
                by_kind.setdefault(kind, []).append(value)
        change = self.change()
        count, total, squares, doubt = 0, 0.0, 0.0, 0.0
        for kind, own in by_kind.items():
            known_count, known_sum = self.baseline.get(kind, (0, 0.0))
            if learning:
                _add(self.baseline, kind, len(own), sum(own))
            elif known_count >= _LEAST_OF_A_KIND:
                deviations = np.array(own) - known_sum / known_count
                count, total, squares = count + len(own), total + deviations.sum(), squares + deviations @ deviations
                doubt += len(own) ** 2 / known_count
            # A kind that the baseline lacks is learned now, less the change that the others show.
            elif _add(self.latecomers, kind, len(own), sum(own) - len(own) * (change[0] if change else 0.0)):
                self.baseline[kind] = self.latecomers.pop(kind)
        if not learning:
            self.recent = [*self.recent[1 - RECENT_BLOCKS :], (count, float(total), float(squares), doubt)]

    def change(self) -> tuple[float, float] | None:
        """The recent mean less the baseline, and its standard error."""
        count, total, squares, doubt = (sum(block[i] for block in self.recent) for i in range(4))
        if len(self.recent) < RECENT_BLOCKS or count < 20:
            return None
        variance = max(squares / count - (total / count) ** 2, 0.0)
        return total / count, math.sqrt(variance * (count + RECENT_BLOCKS * doubt)) / count


def _add(sums: dict[int, tuple[int, float]], kind: int, count: int, total: float) -> bool:
    """True once the kind has enough values for a baseline."""
    if kind not in sums and len(sums) >= _MOST_KINDS:
        del sums[min(sums, key=lambda other: sums[other][0])]
    old_count, old_total = sums.get(kind, (0, 0.0))
    sums[kind] = (old_count + count, old_total + total)
    return sums[kind][0] >= _LATECOMER_COUNT
