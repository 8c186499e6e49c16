"""Which particles of each run have come, which are missing, and which are given up. No sockets, no clock."""

from bisect import bisect_right
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple, Protocol

from msgspec import Struct

MAX_RUNS = 256
MAX_GAPS = 1000
ANY_SEQ = 2**63  # past the last that there can be
# A leap this long is believed only once a second message agrees.
_ABSURD_LEAP = 10**8


class Arrival(Enum):
    NEW = "new"
    LATE = "late"  # fills a gap
    REPEAT = "repeat"


class Loss(NamedTuple):
    source: str
    run: str
    first: int
    last: int
    reason: str

    @property
    def size(self) -> int:
        return self.last - self.first + 1


class Stored(Protocol):
    def fingerprints(self, source: str, run: str, seq: int) -> list[int]: ...

    def last_seq(self, source: str, run: str) -> int | None: ...


class Ranges(Struct):
    """Sorted ranges of whole numbers, both ends included."""

    spans: list[tuple[int, int]] = []

    def __bool__(self) -> bool:
        return bool(self.spans)

    @property
    def size(self) -> int:
        return sum(last - first + 1 for first, last in self.spans)

    def add(self, first: int, last: int) -> None:
        place = bisect_right(self.spans, (first, last))
        if place and self.spans[place - 1][1] == first - 1:
            self.spans[place - 1] = (self.spans[place - 1][0], last)
        else:
            self.spans.insert(place, (first, last))

    def remove(self, first: int, last: int) -> list[tuple[int, int]]:
        """Returns the parts that were there."""
        start = max(bisect_right(self.spans, (first, ANY_SEQ)) - 1, 0)
        end = start
        removed = []
        kept = []
        while end < len(self.spans) and self.spans[end][0] <= last:
            low, high = self.spans[end]
            if high >= first:
                removed.append((max(low, first), min(high, last)))
            if low < first:
                kept.append((low, min(high, first - 1)))
            if high > last:
                kept.append((max(low, last + 1), high))
            end += 1
        self.spans[start:end] = kept
        return removed


class Run(Struct):
    source: str
    run: str
    input: str  # the endpoint that it was last heard on
    missing: Ranges
    lost: Ranges
    next_seq: int = 0
    last_time: float = -1e300
    # The last particle that fitted no numbering. If the next follows it, the sender has started again.
    odd_seq: int | None = None


class GapTracker:
    """Keeps to: numbers sent = new + late + missing + lost - recovered."""

    def __init__(self, runs: list[Run], stored: Stored, on_loss: Callable[[Loss], None]) -> None:
        self.runs = {(run.source, run.run): run for run in runs}
        self.recovered_count = 0
        self._stored = stored
        self._on_loss = on_loss

    @property
    def missing_count(self) -> int:
        return sum(run.missing.size for run in self.runs.values())

    def may_grow(self, loss: Loss) -> bool:
        """Whether the number after it is missing too."""
        run = self.runs.get((loss.source, loss.run))
        return run is not None and any(first == loss.last + 1 for first, _ in run.missing.spans)

    def run_of(self, source: str, name: str, input: str) -> Run:
        """Also marks it as the most recent."""
        run = self.runs.pop((source, name), None)
        if run is None:
            if len(self.runs) >= MAX_RUNS:
                self.give_up(self.runs.pop(next(iter(self.runs))), 0, ANY_SEQ, "too many runs are open")
            last_seq = self._stored.last_seq(source, name)
            run = Run(source, name, input, Ranges(), Ranges(), 0 if last_seq is None else last_seq + 1)
        run.input = input or run.input
        self.runs[source, name] = run
        return run

    def arrive_in_order(self, run: Run, seqs: list[int], last_time: float) -> bool:
        """All at once as new, if each is the next one. If not, nothing is done."""
        end_seq = run.next_seq + len(seqs)
        if seqs != list(range(run.next_seq, end_seq)):
            return False
        run.next_seq = end_seq
        run.last_time = last_time
        run.odd_seq = None
        return True

    def arrive(self, run: Run, seq: int, time: float, fingerprint: int) -> Arrival:
        if self.arrive_in_order(run, [seq], time):
            return Arrival.NEW
        if run.next_seq < seq <= run.next_seq + _ABSURD_LEAP:
            self._expect_up_to(run, seq - 1)
            return self.arrive(run, seq, time, fingerprint)
        kept = self._stored.fingerprints(run.source, run.run, seq)
        was_lost = bool(run.lost.remove(seq, seq))
        if was_lost or run.missing.remove(seq, seq):
            self.recovered_count += was_lost
            self._limit_gaps(run)
            del run.lost.spans[:-MAX_GAPS]
            return Arrival.REPEAT if fingerprint in kept else Arrival.LATE
        # Where the journal has let the number go, only its time can tell.
        if fingerprint in kept or (not kept and seq < run.next_seq and time <= run.last_time):
            return Arrival.REPEAT
        if run.odd_seq is not None and run.odd_seq < seq <= run.odd_seq + _ABSURD_LEAP:
            self._start_again(run, run.odd_seq)
            return self.arrive(run, seq, time, fingerprint)
        run.odd_seq = seq
        return Arrival.NEW

    def heartbeat(self, run: Run, last_seq: int | None) -> None:
        # While a new start is unconfirmed, it is not known which numbering the heartbeat speaks of.
        if last_seq is not None and run.odd_seq is None and last_seq <= run.next_seq + _ABSURD_LEAP:
            self._expect_up_to(run, last_seq)

    def give_up(self, run: Run, first: int, last: int, reason: str) -> None:
        """Count as lost whatever of a range is still missing."""
        for low, high in run.missing.remove(first, last):
            run.lost.add(low, high)
            self._on_loss(Loss(run.source, run.run, low, high, reason))
        del run.lost.spans[:-MAX_GAPS]

    def _expect_up_to(self, run: Run, last: int) -> None:
        if last >= run.next_seq:
            run.missing.add(run.next_seq, last)
            run.next_seq = last + 1
            self._limit_gaps(run)

    def _limit_gaps(self, run: Run) -> None:
        if len(run.missing.spans) > MAX_GAPS:
            self.give_up(run, *run.missing.spans[0], "too many gaps are open")

    def _start_again(self, run: Run, first_seen: int) -> None:
        self.give_up(run, 0, ANY_SEQ, "the sender started its numbering again")
        # After an absurd leap the numbers between never existed.
        run.next_seq = 0 if first_seen < run.next_seq else first_seen
        run.lost = Ranges()
        self._expect_up_to(run, first_seen - 1)
        run.next_seq = first_seen + 1
