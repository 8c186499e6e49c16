"""The hit rate: the share of sized particles that gave a spectrum. It falls first when a laser goes out of line.

Hits and misses come by different ways, so they are matched by their times, and judged once both have come.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, field

from spmsd._support.arrays import Floats
from spmsd.monitor.settings import AlertSettings
from spmsd.monitor.sizes import SIZE_CLASSES, SIZE_EDGES_NM, UNSIZED, size_class
from spmsd.monitor.timeline import FINE_STEP_S, TimelineSums

HITS, MISSES = range(2)
# A block ends when the baseline would have given this many hits. The last few blocks are judged together.
_BLOCK_HITS = 40
_RECENT_BLOCKS = 3
_SURE_ERRORS = 5.0
# A size class's baseline is drawn to that of all sizes with the weight of this many particles.
_PRIOR_PARTICLES = 5.0
_MOST_UNSIZED_SHARE = 0.1
# Hits or misses are taken to have stopped after twice their longest recent lull, within these bounds.
_LEAST_PATIENCE_S = 5.0
_MOST_PATIENCE_S = 900.0
_LULL_MEMORY_S = 3600.0
# Without a miss this near, the sender is taken not to report them, unless the hits are so few that it may be chance.
_REPORTED_MARGIN_S = 60.0
_MOST_HITS_IN_A_ROW = 20
_LONGEST_STEP_S = 300.0
_MINUTE_S = 60.0
_LEAST_SHOWN_PARTICLES = 200


class Change(NamedTuple):
    second: float
    firing: bool
    message: str


class _Flow(Struct):
    """How hits, or misses, have been coming."""

    first_s: float | None = None
    last_s: float | None = None
    heard_at: float | None = None
    longest_lull_s: float = 0.0

    def note(self, first_s: float, last_s: float, arrived_at: float | None) -> None:
        self.first_s = first_s if self.first_s is None else min(self.first_s, first_s)
        self.last_s = last_s
        if arrived_at is not None and self.heard_at is not None:
            lull_s = min(max(arrived_at - self.heard_at, 0.0), _MOST_PATIENCE_S / 2)
            self.longest_lull_s = max(lull_s, self.longest_lull_s * math.exp(-lull_s / _LULL_MEMORY_S))
        self.heard_at = arrived_at

    def has_stopped(self, now: float) -> bool:
        return self.heard_at is None or now - self.heard_at > max(2 * self.longest_lull_s, _LEAST_PATIENCE_S)


def _no_counts() -> list[float]:
    return [0.0] * (2 * SIZE_CLASSES)


class HitRateState(Struct):
    hits: _Flow = field(default_factory=_Flow)
    misses: _Flow = field(default_factory=_Flow)
    last_miss_s: float | None = None
    next_step: int | None = None
    # Hits by size class, then misses.
    baseline: list[float] = field(default_factory=_no_counts)
    # By block, the open one last: hits, the hits that the baseline would give, and particles.
    blocks: list[tuple[float, float, float]] = []
    firing: bool = False


class HitRate:
    def __init__(self) -> None:
        self.sums = TimelineSums(2 * SIZE_CLASSES)
        self.state = HitRateState()

    def add_hits(self, seconds: Floats, size_nm: Floats, now_s: float, arrived_at: float | None) -> None:
        self.state.hits.note(float(seconds.min()), now_s, arrived_at)
        self._count(HITS, seconds, size_nm, np.ones(len(seconds)))

    def add_misses(self, seconds: Floats, size_nm: Floats, counts: Floats, arrived_at: float | None) -> None:
        state = self.state
        last_s = float(seconds[-1])
        before_s = float(seconds[-2]) if len(seconds) > 1 else state.last_miss_s
        state.last_miss_s = last_s
        # One wrong time must not move the end, so a leap needs a second miss to agree.
        if before_s is not None and last_s - before_s > _LONGEST_STEP_S:
            last_s = before_s
        state.misses.note(float(seconds.min()), last_s, arrived_at)
        self._count(MISSES, seconds, size_nm, counts)

    def judge(self, settings: AlertSettings, idle_at: float | None = None) -> Iterator[Change]:
        """`idle_at` is the time, if nothing waits on its way here: only then can hits be known to have stopped."""
        state = self.state
        if state.misses.last_s is None or state.hits.last_s is None:
            return
        settled_s = min(state.hits.last_s, state.misses.last_s)
        if idle_at is not None and not self._is_learning(settings):
            if state.hits.has_stopped(idle_at):
                settled_s = max(settled_s, state.misses.last_s)
            if state.firing and state.misses.has_stopped(idle_at):
                settled_s = max(settled_s, state.hits.last_s)
        for step, counts in self._steps_before(settled_s):
            if self._is_learning(settings):
                state.baseline = (state.baseline + counts.ravel()).tolist()
            elif self._add_to_block(counts) and (message := self._verdict(settings)):
                state.firing = not state.firing
                yield Change((step + 1) * FINE_STEP_S, state.firing, message)

    def learn_anew(self) -> None:
        self.state.baseline = _no_counts()
        self.state.blocks = []
        self.state.firing = False

    def over(self, length_s: float) -> tuple[Floats, Floats]:
        """Seconds, and counts by point, hit or miss, and size class. They are 0 while misses were not reported."""
        seconds, sums = self.sums.over(length_s, self._end_s)
        counts = sums.reshape(len(seconds), 2, SIZE_CLASSES)
        before = np.vstack([np.zeros(2), counts.sum(axis=2).cumsum(axis=0)])
        firsts = seconds.searchsorted(seconds - _REPORTED_MARGIN_S)
        ends = seconds.searchsorted(seconds + _REPORTED_MARGIN_S, side="right")
        near = before[ends] - before[firsts]
        missed_at = seconds[counts[:, MISSES].any(axis=1)]
        is_among_misses = (seconds >= missed_at.min(initial=np.inf)) & (seconds <= missed_at.max(initial=-np.inf))
        is_reported = (near[:, MISSES] > 0) | (is_among_misses & (near[:, HITS] < _MOST_HITS_IN_A_ROW))
        return seconds, counts * is_reported[:, None, None]

    def by_size(self, length_s: float) -> Floats:
        """Counts by hit or miss, and size class."""
        if self.state.misses.last_s is None:
            return np.zeros((2, SIZE_CLASSES))
        return np.asarray(self.over(length_s)[1].sum(axis=0))

    def summary(self, settings: AlertSettings) -> dict[str, float | None]:
        usual = None if self._is_learning(settings) else share_of_hits(self._baseline())
        # A minute may hold too few particles to say much.
        recent = self.by_size(_MINUTE_S)
        if 0 < recent.sum() < _LEAST_SHOWN_PARTICLES:
            recent = self.by_size(10 * _MINUTE_S)
        return {"hit_rate": share_of_hits(recent), "baseline_hit_rate": usual}

    @property
    def _end_s(self) -> float:
        ends = [flow.last_s for flow in (self.state.hits, self.state.misses) if flow.last_s is not None]
        return max(ends, default=0.0)

    def _count(self, outcome: int, seconds: Floats, size_nm: Floats, counts: Floats) -> None:
        values = np.zeros((len(seconds), 2 * SIZE_CLASSES), np.float32)
        values[np.arange(len(seconds)), outcome * SIZE_CLASSES + size_class(size_nm)] = counts
        self.sums.add(seconds, values, self._end_s)

    def _steps_before(self, settled_s: float) -> Iterator[tuple[int, Floats]]:
        """Each whole step once, from when both hits and misses came."""
        state = self.state
        ring = self.sums.fine
        last = int(ring.step_of(self._end_s))
        end = int(ring.step_of(settled_s))
        if state.next_step is None:
            state.next_step = int(ring.step_of(max(state.hits.first_s or 0.0, state.misses.first_s or 0.0))) + 1
        first = min(max(state.next_step, last + 1 - len(ring.steps)), last + 1)
        if end > first:
            state.next_step = end
            rows = ring.of(np.arange(first, end))
            for place in np.flatnonzero(rows.any(axis=1)).tolist():
                yield first + place, rows[place].reshape(2, SIZE_CLASSES)
        elif state.next_step > last + 1:
            state.next_step = first

    def _baseline(self) -> Floats:
        return np.array(self.state.baseline).reshape(2, SIZE_CLASSES)

    def _is_learning(self, settings: AlertSettings) -> bool:
        return sum(self.state.baseline[:SIZE_CLASSES]) < settings.baseline_particles

    def _add_to_block(self, counts: Floats) -> bool:
        """True if that ends a block, and there are enough of them."""
        blocks = self.state.blocks
        if not blocks or blocks[-1][1] >= _BLOCK_HITS:
            blocks[:] = [*blocks[1 - _RECENT_BLOCKS :], (0.0, 0.0, 0.0)]
        hits, expected, particles = blocks[-1]
        expected += _expected_hits(counts, self._baseline())
        blocks[-1] = (hits + float(counts[HITS].sum()), expected, particles + float(counts.sum()))
        return expected >= _BLOCK_HITS and self._recent()[1] >= _RECENT_BLOCKS * _BLOCK_HITS

    def _recent(self) -> tuple[float, ...]:
        return tuple(map(sum, zip((0.0, 0.0, 0.0), *self.state.blocks, strict=True)))

    def _verdict(self, settings: AlertSettings) -> str | None:
        """The message, if the alert is to change its state."""
        hits, expected, particles = self._recent()
        share = settings.hit_rate_share
        if self.state.firing:
            is_back = not share or hits > (1 + share) / 2 * expected
            return f"The hit rate is back at {hits / particles:.1%}." if is_back else None
        if hits >= min(share * expected, expected - _SURE_ERRORS * math.sqrt(expected)):
            return None
        return (
            f"Only {hits / particles:.1%} of the sized particles give a spectrum, against {expected / particles:.1%} "
            "as a rule. Check the ionising laser's alignment, energy and timing, and the inlet."
        )


def share_of_hits(counts: Floats) -> float | None:
    """Of counts by hit or miss, and size class. None without a miss, as the sender may not report them."""
    return float(counts[HITS].sum() / counts.sum()) if counts[MISSES].any() else None


def hit_rate_message(counts: Floats) -> dict[str, Any]:
    whole = counts.round().astype(np.int64)
    return {
        "hits": int(whole[HITS].sum()),
        "misses": int(whole[MISSES].sum()),
        "hit_rate": share_of_hits(counts),
        "size_edges_nm": SIZE_EDGES_NM.tolist(),
        "hits_by_size": whole[HITS, :UNSIZED].tolist(),
        "misses_by_size": whole[MISSES, :UNSIZED].tolist(),
    }


def _expected_hits(counts: Floats, baseline: Floats) -> float:
    """Size by size, so that air with more of the particles that are hard to hit is not taken for a fault."""
    usual = baseline[HITS].sum() / baseline.sum()
    if any(part[:, UNSIZED].sum() > _MOST_UNSIZED_SHARE * part.sum() for part in (counts, baseline)):
        return float(usual * counts.sum())
    usual_by_size = (baseline[HITS] + _PRIOR_PARTICLES * usual) / (baseline.sum(axis=0) + _PRIOR_PARTICLES)
    usual_by_size[UNSIZED] = usual
    return float(usual_by_size @ counts.sum(axis=0))
