"""Which changes of an alert are told at once, and which are held and told as one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec import Struct

from spmsd.monitor.alerts import Alert, alert

# An alert that never settles is told of once in this many times `fold_s`.
_LONGEST_HOLD_FOLDS = 6


class News(NamedTuple):
    alert: Alert
    changes: int


class _Course(Struct):
    latest: Alert
    changed_at: float
    is_flapping: bool = False
    held_count: int = 0
    held_since: float = 0.0


class Folding(Struct):
    """An alert and its end are told at once. If it comes back within `fold_s`, it is flapping: its changes are then
    held until it has been steady for that long."""

    courses: dict[str, _Course] = {}

    def is_news(self, change: Alert) -> bool:
        """A restart can bring a change a second time."""
        course = self.courses.get(_key(change))
        return change.state != (course.latest.state if course else "resolved")

    def take(self, change: Alert, now: float, fold_s: float) -> News | None:
        course = self.courses.get(_key(change))
        if course is None:
            self.courses[_key(change)] = _Course(change, now)
            return News(change, 1)
        course.is_flapping |= change.state == "firing" and abs(now - course.changed_at) < fold_s
        course.latest = change
        course.changed_at = now
        if not course.is_flapping:
            return News(change, 1)
        if not course.held_count:
            course.held_since = now
        course.held_count += 1
        return None

    def due(self, now: float, fold_s: float) -> Iterator[News]:
        for key, course in list(self.courses.items()):
            # The distance, so that a clock that is set back holds nothing for long.
            is_steady = abs(now - course.changed_at) >= fold_s
            if course.held_count and (is_steady or abs(now - course.held_since) >= _LONGEST_HOLD_FOLDS * fold_s):
                yield News(course.latest, course.held_count)
                course.held_count = 0
            if is_steady:
                course.is_flapping = False
                if course.latest.state == "resolved":
                    del self.courses[key]

    def missed_ends(self, active: Sequence[Alert], now: float) -> list[Alert]:
        """For the alerts that are firing here, but no longer in the daemon."""
        still = {_key(firing) for firing in active}
        gone = [c.latest for key, c in self.courses.items() if c.latest.state == "firing" and key not in still]
        return [alert(old.name, False, old.source, now, None, "It is over.") for old in gone]


def _key(change: Alert) -> str:
    return f"{change.name} {change.source}"
