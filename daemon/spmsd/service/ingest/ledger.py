"""The account of every particle: numbered once, stored, and only then published; or else counted as lost."""

import sqlite3
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np

from spmsd._support.arrays import Bools
from spmsd.config import Config
from spmsd.monitor.alerts import Alert, AlertBoard, alert
from spmsd.particle import ParticleTable
from spmsd.particle.instruments import PRESETS
from spmsd.pipeline.jobs import Outcome
from spmsd.service.counters import Counters
from spmsd.service.ingest.gaps import Arrival, GapTracker, Loss, Run
from spmsd.service.ingest.saved_state import SavedState, Totals, learned_from, prior_fields, saved_state
from spmsd.service.workers.dispatcher import Arrived, Dispatcher
from spmsd.store.journal.reader import JournalReader
from spmsd.store.journal.schema import FILE_NAME, Event, Row, run_key
from spmsd.store.journal.writer import JournalWriter
from spmsd_client import wire
from spmsd_client._support.logs import LimitedLog, log

_STATE_EVERY_S = 2.0
_STARTS_KEPT = 50
_LATEST_KEPT = 40


class Ledger:
    def __init__(
        self, state_dir: Path, config: Config, counters: Counters, dispatcher: Dispatcher, fallback: bytes | None
    ) -> None:
        """`fallback` is an older state, for when the journal is gone."""
        self._config, self._counters, self._dispatcher, self._log = config, counters, dispatcher, LimitedLog(20)
        self.journal = JournalWriter(state_dir / FILE_NAME)
        # Messages to publish, each after what it tells of is stored.
        self._outbox: list[tuple[bytes, bytes]] = []
        self._losses: list[Loss] = []
        # Each is told, on the loop, of every alert that fires or resolves.
        self.alert_listeners: list[Callable[[Alert], None]] = []
        self.latest: deque[bytes] = deque(maxlen=_LATEST_KEPT)
        self._rows: list[Row] = []
        self._events: list[Event] = []
        saved, self.tracker = self._recover(fallback)
        self.board, self.totals = AlertBoard(saved.alerts), saved.totals or Totals()
        self.next_n = max(self.journal.end_n, saved.next_n)
        self.epoch = max(int(1000 * time.time()), saved.starts[-1][0] + 1 if saved.starts else 0)
        self.starts = [*saved.starts[1 - _STARTS_KEPT :], (self.epoch, self.next_n)]
        self._started_at = time.monotonic() - saved.uptime_s
        self._state_at, self._state_n, self.state_changed = 0.0, self.next_n, True
        if saved.instrument == config.instrument:
            dispatcher.learned.update(
                {source: learned_from(fields, PRESETS[config.instrument]) for source, fields in saved.priors.items()}
            )
            dispatcher.gate.found.update({} if config.find_axis else saved.found_axes)

    @property
    def uptime_s(self) -> float:
        return time.monotonic() - self._started_at

    def enter(self, particles: list[Arrived], outcome: Outcome) -> tuple[ParticleTable, Bools, list[Arrived]]:
        """Number a batch's particles, but for repeats. Returns those that are kept, and which of them fill a gap."""
        for rejection in reversed(outcome.rejections):
            self._counters.reject(rejection.reason, rejection.detail, particles.pop(rejection.place).input)
        table, uptime_s, keep_traces = outcome.table, self.uptime_s, self._config.journal.keep_traces
        arrivals: list[Arrival] = []
        run: Run | None = None
        key = 0
        columns = (
            particles,
            table.runs,
            table.particles["seq"].tolist(),
            table.particles["time"].tolist(),
            outcome.fingerprints,
            outcome.messages,
            outcome.peak_lists,
        )
        for sent, name, seq, when, fingerprint, message, peak_list in zip(*columns, strict=True):
            if run is None or run.run != name or run.source != sent.source:
                run, key = self.tracker.run_of(sent.source, name, sent.input), run_key(sent.source, name)
            in_order = seq == run.next_seq
            arrival = self.tracker.arrive(run, seq, when, fingerprint)
            arrivals.append(arrival)
            if arrival is Arrival.REPEAT:
                continue
            self.state_changed |= not in_order and arrival is Arrival.NEW
            if arrival is Arrival.LATE:
                message = wire.with_fields(message, late=True)
            message = wire.with_fields(message, n=self.next_n, epoch=self.epoch)
            raw = sent.body if keep_traces or peak_list is None else peak_list
            self._rows.append(Row(self.next_n, when, uptime_s, key, seq, fingerprint, message, raw))
            self.next_n += 1
        if repeats := arrivals.count(Arrival.REPEAT):
            kept = [arrival is not Arrival.REPEAT for arrival in arrivals]
            table, particles = (
                table.select(np.array(kept)),
                [p for p, keep in zip(particles, kept, strict=True) if keep],
            )
        self._counters.repeated += repeats
        self._counters.received += len(table)
        self._counters.late += arrivals.count(Arrival.LATE)
        return (
            table,
            np.array([arrival is Arrival.LATE for arrival in arrivals if arrival is not Arrival.REPEAT], bool),
            particles,
        )

    def enter_heartbeat(self, heartbeat: wire.Heartbeat, input: str) -> None:
        run = self.tracker.run_of(heartbeat.source, heartbeat.run, input)
        next_seq = run.next_seq
        self.tracker.heartbeat(run, heartbeat.seq)
        self.state_changed |= run.next_seq != next_seq

    def post(self, news: Alert) -> None:
        if self.board.post(news):
            fields = {"name": news.name, "state": news.state, "source": news.source, "message": news.message}
            (log.warning if news.state == "firing" else log.info)("alert", **fields)
            self.record("alert", news, publish=True)
            self.state_changed = True
            for listener in self.alert_listeners:
                listener(news)

    def set_alert(self, name: str, firing: bool, source: str, message: str, seq: int | None = None) -> None:
        """Post an alert of this moment, unless it is in that state already."""
        if firing != self.board.is_active(name, source):
            self.post(alert(name, firing, source, time.time(), seq, message))

    def reword_alert(self, name: str, source: str, message: str) -> None:
        """Bring an active alert's message up to date in the status. It does not fire again."""
        for active in self.board.active:
            if (active.name, active.source) == (name, source):
                self.board.post(msgspec.structs.replace(active, state="resolved"))
                self.board.post(msgspec.structs.replace(active, message=message))
                self.state_changed = True

    def take_losses(self) -> list[Loss]:
        losses = self._losses
        self._losses = []
        return losses

    def publish(self, messages: list[tuple[bytes, bytes]]) -> None:
        """Topics and bodies that are not stored. They go out with the next commit."""
        self._outbox += messages

    def record(self, kind: str, event: object, key: str | None = None, publish: bool = False) -> None:
        body = wire.encode(event)
        self._events.append(Event(kind, key, self.next_n, body))
        if publish:
            self._outbox.append((kind.encode(), body))

    def commit(self, send: Callable[[bytes, bytes], None]) -> None:
        """Store what has been entered and recorded, and publish it."""
        now, state = time.monotonic(), None
        if self.tracker.recovered_count:
            self.totals.recovered += self.tracker.recovered_count
            self.tracker.recovered_count, self.state_changed = 0, True
        if self.state_changed or (self.next_n != self._state_n and now - self._state_at > _STATE_EVERY_S):
            state, self._state_at, self._state_n, self.state_changed = self.state(), now, self.next_n, False
        if self._rows or self._events or state or self.journal.fault:
            dropped = self.journal.dropped_count
            self.journal.append(self._rows, self._events, state)
            self.totals.unstored += self.journal.dropped_count - dropped
        for row in self._rows:
            send(b"particle", row.message)
        for topic, body in self._outbox:
            send(topic, body)
        self._counters.published += len(self._rows)
        self.latest.extend(row.message for row in self._rows[-_LATEST_KEPT:])
        self._rows, self._events, self._outbox = [], [], []

    def fingerprints(self, source: str, run: str, seq: int) -> list[int]:
        key = run_key(source, run)
        return self.journal.fingerprints(key, seq) + [
            r.fingerprint for r in self._rows if r.seq == seq and r.run_key == key
        ]

    def last_seq(self, source: str, run: str) -> int | None:
        return self.journal.last_seq(run_key(source, run))

    def _on_loss(self, loss: Loss) -> None:
        self._counters.lost += loss.size
        self.totals.lost += loss.size
        self._log.warning(
            "particles_lost",
            source=loss.source,
            run=loss.run,
            first=loss.first,
            last=loss.last,
            count=loss.size,
            why=loss.reason,
        )
        self.record("lost", {"v": 1, "time": time.time(), **loss._asdict()}, publish=True)
        self._losses.append(loss)
        self.state_changed = True

    def state(self) -> bytes:
        dispatcher = self._dispatcher
        priors = {source: prior_fields(learned) for source, learned in dispatcher.learned.items()}
        state = SavedState(
            next_n=self.next_n,
            uptime_s=self.uptime_s,
            starts=self.starts,
            totals=self.totals,
            runs=list(self.tracker.runs.values()),
            alerts=self.board.active,
            instrument=self._config.instrument,
            priors=priors,
            found_axes=dispatcher.gate.found,
        )
        return wire.encode(state)

    def _recover(self, fallback: bytes | None) -> tuple[SavedState, GapTracker]:
        if self.journal.fault is None:
            try:
                return self._read_journal(fallback)
            except (sqlite3.DatabaseError, msgspec.DecodeError, wire.BadMessage) as error:
                log.error("journal_unreadable", error=str(error))
                self.journal.replace_damaged()
        elif self.journal.path.exists() and self.journal.path.stat().st_size:
            # It cannot be written now, but the numbering must go on from it all the same.
            return self._read_journal(fallback)
        saved = saved_state(fallback)
        return saved, GapTracker(saved.runs, self, self._on_loss)

    def _read_journal(self, fallback: bytes | None) -> tuple[SavedState, GapTracker]:
        with closing(JournalReader(self.journal.path)) as reader:
            saved, self.journal.end_n = saved_state(reader.state() or fallback), reader.span()[1]
            tracker = GapTracker(saved.runs, self, self._on_loss)
            # Anything irregular saves the state at once, so these only ran on or filled gaps.
            for page in reader.pages("uptime_s, message", saved.next_n):
                for _, saved.uptime_s, message in page:
                    header = wire.peek(message)
                    run = tracker.run_of(header.source, header.run, "")
                    if not run.missing.remove(header.seq, header.seq):
                        run.next_seq, run.last_time = max(run.next_seq, header.seq + 1), header.time
            self.latest.extend(
                message for _, message in reader.page("message", self.journal.end_n - _LATEST_KEPT, self.journal.end_n)
            )
        return saved, tracker
