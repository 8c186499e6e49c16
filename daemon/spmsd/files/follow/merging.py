"""Letting several readings take turns, so that their particles go out in order of time."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

from spmsd.files.follow.file_reading import Turn

_MOST_OPEN = 32
# Of a longer series of files only samples are looked into at first, so that sending begins within seconds.
_LONGEST_UNSAMPLED = 2000
_SAMPLE_EVERY = 100


@dataclass(slots=True)
class Candidate:
    """Something to read. It is opened when its time has come."""

    begin: Callable[[], Generator[Turn, None, None]]
    # The same for files whose paths differ only in their numbers.
    series: str
    next_time: float | None = None

    def look_into(self) -> float | None:
        """The time of its next particle, if it has one."""
        if self.next_time is None:
            with closing(self.begin()) as turns:
                turn = next(turns, None)
            self.next_time = turn and turn.time
        return self.next_time


def in_order_of_time(candidates: Sequence[Candidate]) -> Generator[tuple[int, Turn], None, None]:
    """Each turn with the number of its candidate, before it is taken. Closing this closes every file.

    Candidates come in order of their names. Within a file the order stays as it is. Past `_MOST_OPEN` files that
    overlap in time, a further one is read whole.
    """
    queue: list[tuple[float, int, Turn | None]] = [(time, number, None) for time, number in _earliest_times(candidates)]
    heapq.heapify(queue)
    opened: dict[int, Generator[Turn, None, None]] = {}
    try:
        while queue:
            _, number, turn = heapq.heappop(queue)
            candidate = candidates[number]
            if turn is not None:
                yield number, turn
            elif candidate.next_time is None and len(candidates) > _MOST_OPEN:
                if (time := candidate.look_into()) is not None:
                    heapq.heappush(queue, (time, number, None))
                continue
            else:
                opened[number] = candidate.begin()
            turn = next(opened[number], None)
            candidate.next_time = turn and turn.time
            if turn is None:
                del opened[number]
            else:
                heapq.heappush(queue, (turn.time if len(opened) <= _MOST_OPEN else -math.inf, number, turn))
    finally:
        for turns in opened.values():
            turns.close()


def _earliest_times(candidates: Sequence[Candidate]) -> Iterator[tuple[float, int]]:
    """For each candidate that may have a particle, a time before which it is taken to have none, and its number."""
    series: dict[str, list[int]] = defaultdict(list)
    for number, candidate in enumerate(candidates):
        series[candidate.series].append(number)
    for numbers in series.values():
        samples = {*numbers[::_SAMPLE_EVERY], numbers[-1]} if len(numbers) > _LONGEST_UNSAMPLED else set()
        earliest = math.inf
        # A file is taken to be no older than the sample before it, or any after it.
        later: list[int] = []
        for number in reversed(numbers):
            candidate = candidates[number]
            time = candidate.look_into() if number in samples else candidate.next_time
            if time is not None:
                yield time, number
            elif number not in samples:
                later.append(number)
            if number in samples and time is not None:
                earliest = min(earliest, time)
                yield from ((earliest, unseen) for unseen in later)
                later = []
        yield from ((-math.inf, unseen) for unseen in later)
