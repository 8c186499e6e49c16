"""A timeline made from a sender's timestamps that survives wrong ones, old data and a backlog out of order.

A time before the timeline's end is old data, and is put where it belongs, unless there is evidence that the sender's
clock has stepped back. The evidence is in the times of arrival: a clock runs at the pace of the daemon's own.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from spmsd._support.arrays import Bools, Floats

_MOST_BACK_S = 2.0
_MOST_AHEAD_S = 300.0
# A jump is believed once this many particles in a row agree on it.
_WITNESSES = 3
_MOST_WAITING = 1000
_LONGEST_PAUSE_S = 3e7
_DAY_S = 86_400.0
# Earlier times are a new clock once nothing else has come for this long, at between half and twice the true pace.
_PROOF_S = 60.0
_PACE_FACTOR = 2.0
# A particle that is further behind than this says nothing of the present.
_PRESENT_S = 60.0


class Placed(NamedTuple):
    seconds: Floats
    is_present: Bools


class ParticleClock(Struct):
    """`now_s` never falls. A sender's clock that steps back moves `origin` instead."""

    origin: float | None = None
    now_s: float = 0.0
    # Counted up to _WITNESSES, from when the timeline is trusted.
    placed_count: int = _WITNESSES
    # The daemon's Unix time when a particle last came on time.
    heard_at: float | None = None
    # The arrival and the time of the first of the earlier particles that have come since.
    behind: tuple[float, float] | None = None
    # A live clock has stepped back, so a step forward may be its return and no pause.
    was_set_back: bool = False

    @property
    def last_time(self) -> float | None:
        """Of the newest particle, in Unix seconds."""
        return self.unix(self.now_s) if self.placed_count and self.origin is not None else None

    def unix(self, timeline_s: float) -> float:
        return (self.origin or 0.0) + timeline_s

    def seconds_of(self, times: Floats) -> Floats:
        """The places of events that do not move the timeline."""
        if self.origin is None:
            self.origin = float(times[0])
            self.placed_count = 0
        return times - self.origin

    def place(self, times: Floats, late: Bools, arrived_at: float | None, final: bool = False) -> Placed:
        """The first so many `times`. The rest, a jump that lacks witnesses yet, must be offered again with what
        follows, or as `final`. `late` marks particles that fill a gap. Without `arrived_at`, any step is believed."""
        seconds = self.seconds_of(times)
        if not self.placed_count:
            if abs(seconds[0]) > _DAY_S:
                self.origin = float(times[0])
                seconds = self.seconds_of(times)
            self.now_s = float(seconds[0])
        steps = np.diff(seconds, prepend=self.now_s)
        if steps.min() >= 0 and steps.max() <= _MOST_AHEAD_S:
            self._advance(float(seconds[-1]), len(times), arrived_at)
            return Placed(seconds, ~late)
        placed: list[float] = []
        present = ~late
        in_order = np.flatnonzero(~late)
        for row, time in enumerate(times.tolist()):
            step_s = time - self.unix(self.now_s)
            if late[row] or (step_s < -_MOST_BACK_S and self._is_old(time, arrived_at)):
                placed.append(self.now_s + min(step_s, 0.0))
                present[row] &= step_s > -_PRESENT_S
                continue
            if step_s > _MOST_AHEAD_S and arrived_at is not None and abs(time - arrived_at) < _MOST_AHEAD_S:
                # The daemon's own clock is witness enough.
                step_s = self._jump(time, arrived_at)
            elif not -_MOST_BACK_S <= step_s <= _MOST_AHEAD_S:
                witnesses = times[in_order[np.searchsorted(in_order, row) :][:_WITNESSES]]
                agree = self._agree(witnesses)
                if agree and len(witnesses) < _WITNESSES and not final and len(times) - row < _MOST_WAITING:
                    break
                if not (agree and len(witnesses) == _WITNESSES):
                    placed.append(self.now_s)
                    continue
                step_s = self._jump(time, arrived_at)
            placed.append(self.now_s + step_s)
            self._advance(self.now_s + max(step_s, 0.0), 1, arrived_at)
        return Placed(np.array(placed), present[: len(placed)])

    def _advance(self, now_s: float, count: int, arrived_at: float | None) -> None:
        self.now_s = now_s
        self.placed_count = min(self.placed_count + count, _WITNESSES)
        self.heard_at = arrived_at
        self.behind = None

    def _is_old(self, time: float, arrived_at: float | None) -> bool:
        """Whether an earlier time is that of old data, rather than of a clock that has stepped back."""
        if arrived_at is None or self.placed_count < _WITNESSES:
            return False
        end = self.unix(self.now_s)
        if end - arrived_at > _MOST_BACK_S and abs(time - arrived_at) < (end - arrived_at) / 2:
            return False  # A clock that ran ahead was put right.
        if self.heard_at is None:
            self.heard_at = arrived_at
        if arrived_at - self.heard_at > _PROOF_S and end - time > _DAY_S and not self._is_live():
            return False  # One recording is over, and an earlier one is played.
        if self.behind is None:
            self.behind = (arrived_at, time)
        waited_s = arrived_at - self.behind[0]
        if waited_s < _PROOF_S:
            return True
        if waited_s / _PACE_FACTOR <= time - self.behind[1] <= waited_s * _PACE_FACTOR:
            return False
        self.behind = (arrived_at, time)
        return True

    def _is_live(self) -> bool:
        """Within a day, as a wrong time zone leaves a source live."""
        return self.heard_at is not None and abs(self.heard_at - self.unix(self.now_s)) < _DAY_S

    def _jump(self, time: float, arrived_at: float | None) -> float:
        """Move the timeline on to `time`, and return the length of the pause before it."""
        step_s = time - self.unix(self.now_s)
        pause_s = min(max(step_s, 0.0), _LONGEST_PAUSE_S)
        if step_s < 0:
            self.was_set_back |= self._is_live()
        elif self.was_set_back and arrived_at is not None and self.heard_at is not None:
            self.was_set_back = False
            pause_s = min(pause_s, max(arrived_at - self.heard_at, 0.0))
        self.origin = time - self.now_s - pause_s
        return pause_s

    def _agree(self, witnesses: Floats) -> bool:
        """They run on from the first of them, rather than from the timeline."""
        from_now = witnesses - self.unix(self.now_s)
        on_timeline = (from_now >= -_MOST_BACK_S) & (from_now <= _MOST_AHEAD_S)
        steps = np.diff(witnesses)
        close = (steps >= -_MOST_BACK_S) & (steps <= (_DAY_S if from_now[0] > 0 else _MOST_AHEAD_S))
        apart = np.abs(witnesses - witnesses[0]) > _MOST_BACK_S
        return bool(close.all() and not (on_timeline & apart).any())
