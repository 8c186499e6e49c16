"""A timeline made from a sender's timestamps that survives wrong ones."""

import numpy as np
from msgspec import Struct

from spmsd._support.arrays import Bools, Floats

_MOST_BACK_S, _MOST_AHEAD_S = 2.0, 300.0
# A jump is believed once this many particles in a row agree on it.
_WITNESSES = 3
_LONGEST_PAUSE_S = 3e7


class ParticleClock(Struct):
    """`now_s` starts at 0 and never falls. A sender's clock that steps back moves `origin` instead."""

    origin: float | None = None
    now_s: float = 0.0

    def unix(self, timeline_s: float) -> float:
        return (self.origin or 0.0) + timeline_s

    def place(self, times: Floats, late: Bools, final: bool = False) -> Floats:
        """The timeline seconds of the first so many `times`. The rest, a jump that lacks witnesses yet, must be
        offered again with what follows, or as `final`. `late` marks particles that fill a gap."""
        if self.origin is None:
            self.origin = float(times[0])
        seconds = times - self.origin
        steps = np.diff(np.concatenate([[self.now_s], seconds]))
        if steps.min() >= 0 and steps.max() <= _MOST_AHEAD_S:
            self.now_s = float(seconds[-1])
            return seconds
        placed: list[float] = []
        live = np.flatnonzero(~late)
        for row, time in enumerate(times.tolist()):
            step = time - self.origin - self.now_s
            if late[row]:
                placed.append(self.now_s + min(step, 0.0))
                continue
            if not -_MOST_BACK_S <= step <= _MOST_AHEAD_S:
                witnesses = times[live[np.searchsorted(live, row) :][:_WITNESSES]]
                if len(witnesses) < _WITNESSES and not final and len(times) - row < 1000 and self._agree(witnesses):
                    break
                believed = len(witnesses) == _WITNESSES and self._agree(witnesses)
                step = min(max(step, 0.0), _LONGEST_PAUSE_S) if believed else 0.0
                if believed:
                    self.origin = time - self.now_s - step
            placed.append(self.now_s + step)
            self.now_s += max(step, 0.0)
        return np.array(placed)

    def _agree(self, witnesses: Floats) -> bool:
        """They run on from the first of them, rather than from the timeline."""
        from_now = witnesses - self.unix(self.now_s)
        on_timeline = (from_now >= -_MOST_BACK_S) & (from_now <= _MOST_AHEAD_S)
        steps = np.diff(witnesses)
        close = (steps >= -_MOST_BACK_S) & (steps <= (86400 if from_now[0] > 0 else _MOST_AHEAD_S))
        return bool(close.all() and not (on_timeline & (np.abs(witnesses - witnesses[0]) > _MOST_BACK_S)).any())
