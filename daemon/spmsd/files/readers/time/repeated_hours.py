"""The hour that comes twice when the clocks go back: the order of the records tells which is which."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

from spmsd.files.readers.times import TimeReader

# Records may be written a little out of order without the clock having changed.
_JITTER_S = 120.0
# A record this near to the repeated hour shows that the run went into it, or came out of it.
_NEAR_S = 3600.0
# A file that is last written so soon after a record's time dates that record.
_WRITTEN_WITHIN_S = 1800.0
_DAY_S = 86_400


@dataclass
class _Passage:
    """How the records go through one autumn's repeated hour."""

    runs_in: bool
    runs_out: bool = False
    in_order: bool = True
    # The two instants of its last record, if that is the last of the file.
    last_of_file: tuple[float, float] | None = None
    turns: list[int] = field(default_factory=list)

    def second_from(self, written_s: float) -> float | None:
        """The place from which times are the second of their name. None if there is no telling."""
        if not self.in_order or len(self.turns) > 1:
            return None
        if self.turns:
            return self.turns[0]
        if self.runs_in != self.runs_out:
            return math.inf if self.runs_in else -math.inf
        for instant, place in zip(self.last_of_file or (), (math.inf, -math.inf), strict=False):
            if -_JITTER_S < written_s - instant < _WRITTEN_WITHIN_S:
                return place
        return None


class RepeatedHours:
    """`records` gives each one's rising place and its time. It is called only if a time is in such an hour."""

    def __init__(
        self, times: TimeReader, records: Callable[[], Iterable[tuple[int, datetime]]], written_s: float
    ) -> None:
        self._times = times
        self._records = records
        self._written_s = written_s

    def unix_s(self, place: int, moment: datetime) -> float:
        """Raises ValueError."""
        first, second = self._times.instants_of(moment)
        if first == second:
            return first
        wall_time = f"{moment:%Y-%m-%d %H:%M:%S}"
        if first > second:
            raise ValueError(
                f"{wall_time} never was in this zone, as the clocks went forward; "
                "if the instrument keeps winter time, give --timezone as an offset such as +01:00"
            )
        passage = self._passages.get(moment.year)
        second_from = passage.second_from(self._written_s) if passage else None
        if second_from is None:
            raise ValueError(
                f"{wall_time} came twice, as the clocks went back, and the order of the records does not tell "
                "which is meant; give --timezone as an offset such as +01:00"
            )
        return second if place >= second_from else first

    @cached_property
    def _passages(self) -> dict[int, _Passage]:
        passages: dict[int, _Passage] = {}
        inside: _Passage | None = None
        before: tuple[float, float] | None = None
        for place, moment in self._records():
            try:
                first, second = self._times.instants_of(moment)
            except ValueError:
                continue
            # As the wall clock shows it, seen from within the hour.
            step_s = first - before[0 if first < second else 1] if before else math.inf
            if inside and first < second and abs(step_s) < _DAY_S:
                if step_s < -_JITTER_S:
                    inside.turns.append(place)
            elif inside:
                inside.in_order &= step_s > -_JITTER_S
                inside.runs_out = step_s < _NEAR_S
                inside = None
            if inside is None and first < second:
                inside = _Passage(step_s < _NEAR_S, in_order=step_s > -_JITTER_S and moment.year not in passages)
                passages[moment.year] = inside
            before = first, second
        if inside:
            inside.last_of_file = before
        return passages
