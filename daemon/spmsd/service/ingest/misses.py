"""Telling a miss that is sent again from a new one."""

from msgspec import Struct

from spmsd.service.ingest.gaps import MAX_RUNS
from spmsd_client.wire import Miss


class MissMark(Struct):
    """How far a run's numbered misses have come."""

    source: str
    run: str
    seq: int
    time: float


class MissMarks:
    def __init__(self, marks: list[MissMark]) -> None:
        self._marks = {(mark.source, mark.run): mark for mark in marks}

    @property
    def marks(self) -> list[MissMark]:
        return list(self._marks.values())

    def admit(self, miss: Miss) -> bool:
        """False for a repeat. A miss without a number is always new."""
        if miss.run is None or miss.seq is None:
            return True
        key = (miss.source, miss.run)
        last = self._marks.get(key)
        if last and miss.seq <= last.seq and miss.time <= last.time:
            return False
        self._marks.pop(key, None)
        latest_time = max(miss.time, last.time) if last else miss.time
        self._marks[key] = MissMark(miss.source, miss.run, miss.seq, latest_time)
        if len(self._marks) > MAX_RUNS:
            del self._marks[next(iter(self._marks))]
        return True
