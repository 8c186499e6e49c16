"""Letting several readings take turns, so that their particles go out in order of time."""

import heapq
import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass

from spmsd.files.follow.file_reading import Turn

_MOST_OPEN = 32


@dataclass
class Candidate:
    """Something to read. It is opened when its time has come, if that is known."""

    begin: Callable[[], Generator[Turn, None, None]]
    next_time: float | None


def in_order_of_time(candidates: Sequence[Candidate]) -> Generator[tuple[int, Turn], None, None]:
    """Each turn with the number of its candidate, before it is taken. Closing this closes every file.

    Within a file the order stays as it is. Past `_MOST_OPEN` files that overlap in time, a further one is read whole.
    """
    queue: list[tuple[float, int, Turn | None]] = []
    opened: dict[int, Generator[Turn, None, None]] = {}

    def advance(number: int) -> None:
        turn = next(opened[number], None)
        candidates[number].next_time = turn and turn.time
        if turn is None:
            del opened[number]
        else:
            heapq.heappush(queue, (turn.time if len(opened) <= _MOST_OPEN else -math.inf, number, turn))

    try:
        for number, candidate in enumerate(candidates):
            if candidate.next_time is None and len(candidates) > _MOST_OPEN:
                candidate.next_time = _first_time(candidate)
                if candidate.next_time is None:
                    continue
            heapq.heappush(queue, (-math.inf if candidate.next_time is None else candidate.next_time, number, None))
        while queue:
            _, number, turn = heapq.heappop(queue)
            if turn is None:
                opened[number] = candidates[number].begin()
            else:
                yield number, turn
            advance(number)
    finally:
        for turns in opened.values():
            turns.close()


def _first_time(candidate: Candidate) -> float | None:
    turns = candidate.begin()
    turn = next(turns, None)
    turns.close()
    return turn and turn.time
