"""The loop that moves particles through the daemon's parts. It alone changes their state."""

import gc
import math
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from itertools import groupby
from typing import Any

import zmq

from spmsd._support.memory import keep_freed_memory
from spmsd.config import Config
from spmsd.pipeline.jobs import Outcome
from spmsd.service.ingest.backfill import Answered
from spmsd.service.ingest.intake import Heard
from spmsd.service.monitoring.shared_names import Stream
from spmsd.service.parts import Parts
from spmsd.service.settings import Settings
from spmsd.service.workers.dispatcher import Arrived, Note
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import log

_TICK_S = 0.1
_HEARTBEAT_S = 1.0
_LAST_READ_S = 1.0
_LONGEST_DRAIN_S = 60.0
_READABLE = int(zmq.POLLIN)
_WRITABLE = int(zmq.POLLOUT)


class Daemon:
    def __init__(self, load_config: Callable[[], Config], preset_is_named: bool, stack: ExitStack) -> None:
        """`stack` closes what is opened here. `load_config` is called again at SIGHUP."""
        self._load_config = load_config
        self._stop_wanted = False
        self._is_impatient = False
        self._reload_wanted = False
        self._ticked_at = 0.0
        self._beat_at = 0.0
        self._drain_until: float | None = None
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        config = load_config()
        self.parts = Parts(Settings(config, preset_is_named), stack)
        log.info(
            "started",
            input=list(self.parts.intake.connected),
            dashboard=f"http://{config.http}/",
            state_dir=str(self.parts.settings.state_dir),
            instrument=self.parts.settings.config.instrument,
            next_n=self.parts.ledger.next_n,
        )

    def run(self) -> None:
        """Until SIGTERM or SIGINT, and then until what was taken in is published."""
        # Other threads may hold the interpreter only briefly, and the collector may skip the start-up's objects.
        sys.setswitchinterval(0.0002)
        gc.collect()
        gc.freeze()
        gc.set_threshold(20_000)
        keep_freed_memory()
        while not self._is_drained():
            self.step()
        self._save()

    def step(self) -> None:
        parts = self.parts
        inputs = parts.intake.sockets()
        answers = parts.backfill.sockets()
        ready = self._wait([*inputs, *answers, parts.calls.fileno()])
        now = time.monotonic()
        if any(socket in ready for socket in inputs):
            parts.intake.read()
        if any(socket in ready for socket in answers):
            parts.backfill.read(now)
        parts.dispatcher.collect(ready, now)
        parts.dispatcher.dispatch(now)
        # One batch a step, so that no worker waits for its next job while several are published.
        if parts.dispatcher.has_finished:
            batch = parts.dispatcher.take_finished()
            if batch.outcome is not None:
                self._publish(batch.particles, batch.outcome, now)
            for note in batch.notes:
                self._take_note(note, now)
        if now - self._ticked_at >= _TICK_S:
            self._tick(now)
        if parts.calls.fileno() in ready:
            # Whoever asks finds every published particle counted.
            parts.monitoring.feed()
            parts.calls.run_waiting()

    def _is_drained(self) -> bool:
        if self._drain_until is None:
            return False
        return self.parts.dispatcher.is_empty or self._is_impatient or time.monotonic() > self._drain_until

    def _wait(self, readers: list[Any]) -> dict[Any, int]:
        """For any of them, for a worker, or for the next tick."""
        watched = [(reader, _READABLE) for reader in readers]
        for worker in self.parts.pool.workers:
            watched.append((worker.channel.fileno(), _READABLE | _WRITABLE if worker.unsent else _READABLE))
        wait_s = max(self._ticked_at + _TICK_S - time.monotonic(), 0)
        return dict(zmq.zmq_poll(watched, 0 if self.parts.dispatcher.has_finished else int(1000 * wait_s) + 1))

    def _publish(self, arrived: list[Arrived], outcome: Outcome, now: float) -> None:
        parts = self.parts
        table, late, particles = parts.ledger.enter(arrived, outcome)
        parts.commit()
        if len(table) < len(outcome.table):
            parts.shared_names.hear_repeats(now)
        if not len(table):
            return
        sent_at = time.monotonic()
        parts.monitoring.take(table, late, [sent_at - particle.at for particle in particles], now)
        origins = zip(table.sources, (particle.input for particle in particles), table.runs, strict=True)
        for (source, input, run), _ in groupby(origins):
            if input:
                parts.shared_names.hear(source, Stream(input, run), now)

    def _take_note(self, note: Note, now: float) -> None:
        parts = self.parts
        match note.content:
            case Answered() as answered:
                parts.backfill.settle(answered, now)
            case Heard(heartbeat, input):
                parts.ledger.expect(note.source, heartbeat.run, input, heartbeat.seq)
                parts.monitoring.take_heartbeat(note.source, now)
                parts.shared_names.hear(note.source, Stream(input, heartbeat.run), now, is_heartbeat=True)
            case wire.Miss() as miss:
                if parts.ledger.enter_miss(miss):
                    parts.monitoring.take_miss(miss.source, miss.time, miss.size_nm, miss.count)

    def _tick(self, now: float) -> None:
        parts = self.parts
        self._ticked_at = now
        if self._reload_wanted:
            self._reload()
        if parts.keys:
            parts.keys.drop_removed(parts.publisher)
        if self._drain_until is None:
            self._tend_inputs(now)
        parts.health.tend(now, parts.pool.warm_count, parts.pool.size)
        # Behind a backlog, a source may have spoken without being heard yet.
        parts.monitoring.tend(now, parts.health.has_started, parts.dispatcher.has_backlog)
        parts.losses.tend(now)
        parts.shared_names.tend(now)
        parts.stated_preset.tend(now)
        parts.storage.tend(now)
        parts.commit()
        parts.ledger.tend(now)
        if now - self._beat_at >= _HEARTBEAT_S - _TICK_S / 2:
            self._beat_at = now
            self._beat()

    def _tend_inputs(self, now: float) -> None:
        parts = self.parts
        feeder = parts.feeder
        parts.intake.tend()
        parts.backfill.tend(now)
        if self._stop_wanted:
            parts.health.note_stopping()
            if feeder is None or feeder.stop(now) or self._is_impatient:
                self._begin_drain(now)
        elif feeder:
            feeder.tend(now, parts.intake.connected[feeder.input.name])

    def _beat(self) -> None:
        ledger = self.parts.ledger
        last_n = _last_before(ledger.next_n)
        safe_n = _last_before(ledger.journal.flushed_end_n)
        self.parts.send(b"heartbeat", wire.encode({"v": 1, "n": last_n, "epoch": ledger.epoch, "safe_n": safe_n}))

    def _on_signal(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self._reload_wanted = True
        else:
            self._is_impatient |= self._stop_wanted and number == signal.SIGINT
            self._stop_wanted = True

    def _reload(self) -> None:
        parts = self.parts
        self._reload_wanted = False
        parts.health.note_reloading()
        try:
            # First, so that a mistake in the configuration cannot keep a removed key in.
            if parts.keys:
                parts.keys.reload()
            need_a_restart = parts.settings.reload(self._load_config())
        except UserError as error:
            log.error("reload_failed", error=str(error), advice="the old settings stay in force")
        else:
            parts.take_up_settings()
            log.info("reloaded", markers=len(parts.settings.markers), need_a_restart=need_a_restart)
        parts.health.note_reloaded()

    def _begin_drain(self, now: float) -> None:
        parts = self.parts
        # What is already on its way is taken, but a sender that never pauses cannot keep the daemon up.
        while parts.intake.read() and time.monotonic() - now < _LAST_READ_S:
            pass
        parts.intake.close()
        parts.backfill.close()
        parts.dispatcher.release_held()
        self._drain_until = now + _LONGEST_DRAIN_S
        waiting = parts.dispatcher.particle_count
        advice = {"advice": "a second Ctrl-C stops at once"} if waiting else {}
        log.info("draining", waiting=waiting, **advice)

    def _save(self) -> None:
        parts = self.parts
        # The next start fetches these again, or counts them as lost.
        for particle in parts.dispatcher.unfinished():
            header = wire.peek(particle.body)
            parts.ledger.expect(header.source, header.run, particle.input, header.seq)
        parts.commit()
        parts.ledger.tend(math.inf)
        parts.losses.tend(time.monotonic(), is_stopping=True)
        # The windows must not hold particles that the journal lacks, as those come again.
        if not parts.ledger.journal.waiting:
            parts.monitoring.save()
        parts.ledger.state_changed = True
        parts.commit()
        self._beat()
        parts.snapshots.wait()


def _last_before(end_n: int) -> int | None:
    return end_n - 1 if end_n else None


def run_daemon(load_config: Callable[[], Config], preset_is_named: bool = True) -> int:
    """Returns the exit status: 1 if published particles could not be stored."""
    with ExitStack() as stack:
        daemon = Daemon(load_config, preset_is_named, stack)
        daemon.run()
    parts = daemon.parts
    journal = parts.ledger.journal
    log.info("stopped", published=parts.counters.published, not_drained=parts.dispatcher.particle_count)
    if not journal.waiting:
        return 0
    advice = "make room on the disk; the next start fetches them from the sender's backfill, or counts them as lost"
    log.error("particles_not_stored", count=parts.ledger.next_n - journal.end_n, cause=journal.fault, advice=advice)
    return 1
