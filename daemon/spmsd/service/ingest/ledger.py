"""The account of every particle: numbered once, stored, and only then published; or else counted as lost."""

import time
from collections import deque
from collections.abc import Callable
from itertools import compress, groupby, repeat
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Bools
from spmsd.monitor.alerts import AlertBoard
from spmsd.particle import ParticleTable
from spmsd.pipeline.jobs import Outcome
from spmsd.service.counters import Counters
from spmsd.service.ingest.gaps import Arrival, GapTracker, Loss, Run
from spmsd.service.ingest.loss_records import LossRecords
from spmsd.service.ingest.misses import MissMarks
from spmsd.service.ingest.outbox import Outbox
from spmsd.service.ingest.recovery import LATEST_KEPT, recover
from spmsd.service.ingest.saved_state import PackedPriors, SavedState, Totals, learning_from
from spmsd.service.ingest.unstored_note import RunEnd, UnstoredNote
from spmsd.service.settings import Settings
from spmsd.service.workers.dispatcher import Arrived
from spmsd.store.journal.schema import FILE_NAME, MissRow, Row, run_key
from spmsd.store.journal.writer import JournalWriter
from spmsd_client import wire
from spmsd_client._support.logs import LimitedLog

_STATE_EVERY_S = 2.0
_STARTS_KEPT = 50


class Entered(NamedTuple):
    """The particles of a batch that are neither rejected nor repeats."""

    table: ParticleTable
    late: Bools  # which of them fill a gap
    particles: list[Arrived]


class _Columns(NamedTuple):
    """Of particles that are yet to be numbered."""

    times: list[float]
    seqs: list[int]
    fingerprints: list[int]
    messages: list[bytes]
    raws: list[bytes]

    def part(self, first: int, count: int) -> "_Columns":
        return _Columns._make(column[first : first + count] for column in self)


def _which_are(wanted: Arrival, arrivals: list[Arrival]) -> Bools:
    return np.array([arrival is wanted for arrival in arrivals], bool)


class Ledger(Outbox):
    def __init__(self, settings: Settings, counters: Counters, fallback: bytes | None) -> None:
        """`fallback` is an older state, for when the journal is gone."""
        super().__init__()
        self._settings = settings
        self._counters = counters
        self._log = LimitedLog(20)
        self._rows: list[Row] = []
        # They wait for the next saved state, which tells how far they have come.
        self._misses: list[MissRow] = []
        self._losses: list[Loss] = []
        self._loss_records = LossRecords()
        self._packed_priors = PackedPriors()
        self.totals = Totals()
        self.journal = JournalWriter(settings.state_dir / FILE_NAME)
        saved, self.tracker, latest = recover(self.journal, fallback, self._new_tracker)
        self.latest = deque(latest, maxlen=LATEST_KEPT)
        self._go_on_from(saved)
        self._state_at = 0.0
        self._state_n = self.next_n
        self._note = UnstoredNote(settings.state_dir)
        for end in self._note.read():
            self.expect(end.source, end.run, end.input, end.last_seq)

    @property
    def uptime_s(self) -> float:
        return time.monotonic() - self._started_at

    def enter(self, particles: list[Arrived], outcome: Outcome) -> Entered:
        """Number a batch's particles, but for repeats."""
        for rejection in reversed(outcome.rejections):
            self._counters.reject(rejection.reason, rejection.detail, particles.pop(rejection.place).input)
        table = outcome.table
        arrivals = self._add_rows(particles, outcome)
        late = _which_are(Arrival.LATE, arrivals)
        if repeats := arrivals.count(Arrival.REPEAT):
            kept = ~_which_are(Arrival.REPEAT, arrivals)
            table = table.select(kept)
            late = late[kept]
            particles = list(compress(particles, kept))
        self._counters.repeated += repeats
        self._counters.received += len(table)
        self._counters.late += arrivals.count(Arrival.LATE)
        return Entered(table, late, particles)

    def expect(self, source: str, run_name: str, input: str, last_seq: int | None) -> None:
        """Learn that a run has come this far. What has not been entered of it is then missing."""
        run = self.tracker.run_of(source, run_name, input)
        next_seq = run.next_seq
        self.tracker.heartbeat(run, last_seq)
        self.state_changed |= run.next_seq != next_seq

    def enter_miss(self, miss: wire.Miss) -> bool:
        """False for a repeat."""
        is_new = self._miss_marks.admit(miss)
        if is_new:
            self._misses.append(MissRow(self.next_n, miss.time, miss.size_nm, miss.count, miss.source))
        return is_new

    def take_losses(self) -> list[Loss]:
        """Those that have stopped growing."""
        losses = self._losses
        self._losses = []
        return losses

    def tend(self, now: float) -> None:
        """Call after a commit, a few times a second. At a stop, `now` is infinite."""
        for record in self._loss_records.take_whole(now, self.tracker.may_grow):
            self._losses.append(record.loss)
            fields = record.loss._asdict()
            self._log.warning("particles_lost", why=fields.pop("reason"), count=record.loss.size, **fields)
            self.publish([(b"lost", wire.encode(record.event))])
        self._note.keep(self._run_ends() if self.journal.fault else [])

    def commit(self, send: Callable[..., None]) -> None:
        """Store what has been entered and recorded, and publish it. `send` takes a topic and its messages."""
        state = self._state_if_due()
        if self._rows or self._events or state or self.journal.fault:
            dropped = self.journal.dropped_count
            self.journal.append(self._rows, self._events, state, self._misses if state else ())
            self.totals.unstored += self.journal.dropped_count - dropped
        particles = [row.message for row in self._rows]
        send(b"particle", *particles)
        for topic, body in self._messages:
            send(topic, body)
        self._counters.published += len(self._rows)
        self.latest.extend(particles[-LATEST_KEPT:])
        self._rows = []
        self._events = []
        self._messages = []
        if state:
            self._misses = []

    def fingerprints(self, source: str, run: str, seq: int) -> list[int]:
        key = run_key(source, run)
        entered = [row.fingerprint for row in self._rows if row.seq == seq and row.run_key == key]
        return self.journal.fingerprints(key, seq) + entered

    def last_seq(self, source: str, run: str) -> int | None:
        return self.journal.last_seq(run_key(source, run))

    def state(self) -> bytes:
        state = SavedState(
            next_n=self.next_n,
            uptime_s=self.uptime_s,
            starts=self.starts,
            totals=self.totals,
            runs=list(self.tracker.runs.values()),
            alerts=self.board.active,
            instrument=self._settings.config.instrument,
            stated_by=self._settings.preset_stated_by,
            priors=self._packed_priors.of(self.learning),
            found_axes=self.learning.found_axes,
            miss_marks=self._miss_marks.marks,
        )
        return wire.encode(state)

    def _new_tracker(self, runs: list[Run]) -> GapTracker:
        return GapTracker(runs, self, self._on_loss)

    def _go_on_from(self, saved: SavedState) -> None:
        self.board = AlertBoard(saved.alerts)
        self.totals = saved.totals or self.totals
        self.next_n = max(self.journal.end_n, saved.next_n)
        self.epoch = max(int(1000 * time.time()), saved.starts[-1][0] + 1 if saved.starts else 0)
        self.starts = [*saved.starts[1 - _STARTS_KEPT :], (self.epoch, self.next_n)]
        self._started_at = time.monotonic() - saved.uptime_s
        self._miss_marks = MissMarks(saved.miss_marks)
        if saved.stated_by is not None:
            self._settings.recall_preset(saved.instrument, saved.stated_by)
        self.learning = learning_from(saved, self._settings.config)

    def _add_rows(self, particles: list[Arrived], outcome: Outcome) -> list[Arrival]:
        table = outcome.table
        raws = [particle.body for particle in particles]
        if any(outcome.peak_lists) and not self._settings.config.journal.keep_traces:
            raws = [peaks or body for peaks, body in zip(outcome.peak_lists, raws, strict=True)]
        identities = (table.particles["time"].tolist(), table.particles["seq"].tolist(), outcome.fingerprints)
        columns = _Columns(*identities, outcome.messages, raws)
        arrivals: list[Arrival] = []
        for (source, name), alike in groupby(zip(table.sources, table.runs, strict=True)):
            first = len(arrivals)
            run = self.tracker.run_of(source, name, particles[first].input)
            arrivals += self._add_of_run(run, columns.part(first, len(list(alike))))
        return arrivals

    def _add_of_run(self, run: Run, columns: _Columns) -> list[Arrival]:
        if self.tracker.arrive_in_order(run, columns.seqs, columns.times[-1]):
            self._number(run, columns)
            return [Arrival.NEW] * len(columns.seqs)
        arrivals = []
        for place, seq in enumerate(columns.seqs):
            in_order = seq == run.next_seq
            arrival = self.tracker.arrive(run, seq, columns.times[place], columns.fingerprints[place])
            arrivals.append(arrival)
            self.state_changed |= arrival is Arrival.NEW and not in_order
            if arrival is Arrival.LATE:
                columns.messages[place] = wire.with_fields(columns.messages[place], late=True)
            if arrival is not Arrival.REPEAT:
                self._number(run, columns.part(place, 1))
        return arrivals

    def _number(self, run: Run, columns: _Columns) -> None:
        numbers = range(self.next_n, self.next_n + len(columns.seqs))
        pairs = zip(columns.messages, numbers, strict=True)
        messages = [wire.with_fields(message, n=n, epoch=self.epoch) for message, n in pairs]
        shared = (repeat(self.uptime_s), repeat(run_key(run.source, run.run)))
        contents = (columns.seqs, columns.fingerprints, messages, columns.raws)
        self._rows += map(Row._make, zip(numbers, columns.times, *shared, *contents, strict=False))
        self.next_n = numbers.stop

    def _state_if_due(self) -> bytes | None:
        now = time.monotonic()
        if self.tracker.recovered_count:
            self.totals.recovered += self.tracker.recovered_count
            self.tracker.recovered_count = 0
            self.state_changed = True
        is_behind = self.next_n != self._state_n or self._misses
        is_stale = is_behind and now - self._state_at > _STATE_EVERY_S
        if not (self.state_changed or is_stale):
            return None
        self._state_at = now
        self._state_n = self.next_n
        self.state_changed = False
        return self.state()

    def _run_ends(self) -> list[RunEnd]:
        runs = self.tracker.runs.values()
        return [RunEnd(run.source, run.run, run.input, run.next_seq - 1) for run in runs if run.next_seq]

    def _on_loss(self, loss: Loss) -> None:
        self._counters.lost += loss.size
        self.totals.lost += loss.size
        record = self._loss_records.add(loss, time.monotonic())
        self.record("lost", record.event, record.key)
        self.state_changed = True
