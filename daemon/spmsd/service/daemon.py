"""The daemon's parts, put together, and the loop that moves particles through them."""

import gc
import signal
import sqlite3
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import msgspec
import zmq

from spmsd.chemistry.naming import IonNamer
from spmsd.config import Config
from spmsd.pipeline.executors import usable_cores
from spmsd.service.backfill import Answered, Backfill
from spmsd.service.bulletins import Bulletins
from spmsd.service.channel import Setup
from spmsd.service.counters import Counters
from spmsd.service.dispatcher import Batch, Dispatcher
from spmsd.service.http import HttpServer
from spmsd.service.intake import Intake
from spmsd.service.ledger import Ledger
from spmsd.service.lookout import Lookout
from spmsd.service.pool import WorkerPool
from spmsd.service.queries import Queries
from spmsd.service.query_server import open_query_socket, serve_queries
from spmsd.store.journal.schema import is_damage
from spmsd.store.snapshots import Snapshots
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import lock
from spmsd_client._support.logs import log
from spmsd_client._support.systemd import Notifier
from spmsd_client.transport.keys import doorkeeper
from spmsd_client.transport.sockets import MORE, bind

RELOADABLE = ("markers", "extra_markers", "library", "alerts", "note")
_TICK_S, _HEARTBEAT_S, _LONGEST_DRAIN_S = 0.1, 1.0, 60.0
_MOST_DEFAULT_WORKERS = 4
# With more than this waiting, a source may have spoken without being heard yet.
_BACKLOG_PARTICLES = 100
_SUBSCRIBER_QUEUE = 10_000
_READABLE, _WRITABLE = int(zmq.POLLIN), int(zmq.POLLOUT)


class Daemon:
    def __init__(self, load_config: Callable[[], Config], stack: ExitStack) -> None:
        """`stack` closes what is opened here. `load_config` is called again at SIGHUP."""
        self._load_config, self._notifier = load_config, Notifier()
        self._stop_wanted = self._reload_wanted = self._announced = self._damage_seen = False
        self._stepped_at = self._flowed_at = time.monotonic()
        self._ticked_at = self._beat_at = 0.0
        self._drain_until: float | None = None
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        config = self.config = load_config()
        # Held by the loop while it works, and by other threads while they look.
        self.lock = threading.RLock()
        self.counters = Counters()
        self._state_dir = config.state_path.absolute()
        stack.enter_context(lock(self._state_dir / "daemon.lock", "daemon"))

        context = zmq.Context()
        stack.callback(context.term)
        self._doorkeeper = doorkeeper(context, config.security.secret_key, config.security.allowed_keys)
        options = {"sndhwm": _SUBSCRIBER_QUEUE, "maxmsgsize": 4096, "linger": 2000}
        self._publisher = stack.enter_context(bind(context, zmq.PUB, config.publish, self._doorkeeper, **options))
        with ExitStack() as until_served:
            query_socket = until_served.enter_context(open_query_socket(context, config.query, self._doorkeeper))
            queries = Queries(self)
            http = HttpServer(config.http, self, queries)
            stack.callback(http.close)
            self._open_pipeline(context, stack)
            until_served.pop_all()
        serve_queries(query_socket, queries)
        http.start()
        stack.callback(Bulletins(self).close)
        log.info(
            "started",
            input=config.input,
            dashboard=f"http://{config.http}/",
            state_dir=str(self._state_dir),
            next_n=self.ledger.next_n,
        )

    def _open_pipeline(self, context: zmq.Context[Any], stack: ExitStack) -> None:
        config = self.config
        setup, markers = self._prepare(config)
        self.pool: WorkerPool[Batch | str] = WorkerPool(
            config.workers or min(usable_cores(), _MOST_DEFAULT_WORKERS), setup
        )
        stack.callback(self.pool.close)
        self.dispatcher = Dispatcher(config.calibration, self.pool, config.limits.worker_timeout_s)
        self.intake = Intake(context, config, self.dispatcher, self.counters)
        stack.callback(self.intake.close)
        self._snapshots = Snapshots(self._state_dir)
        dumped = self._snapshots.load()
        self.ledger = Ledger(
            self._state_dir, config, self.counters, self.dispatcher, dumped["ledger"] if dumped else None
        )
        stack.callback(self.ledger.journal.close)
        self._backfill = Backfill(context, config, self.ledger.tracker, self.intake, self.dispatcher)
        stack.callback(self._backfill.close)
        self.lookout = Lookout(config, markers, self.ledger, self.counters, self._snapshots)
        self._record_settings()
        self.ledger.commit(self._send)
        self.ledger.journal.flush()
        self.pool.send_setups()
        self.lookout.restore(dumped)

    @property
    def is_ready(self) -> bool:
        return self._announced and self.pool.warm_count > 0 and self._drain_until is None

    @property
    def is_healthy(self) -> bool:
        """The loop turns, and a worker is warm or about to be."""
        now = time.monotonic()
        return now - self._stepped_at < 10 and (not self._announced or now - self._flowed_at < 30)

    @contextmanager
    def up_to_date(self) -> Iterator[None]:
        """For other threads: the lock, with every published particle counted."""
        with self.lock:
            self.lookout.feed()
            yield

    def note_read_error(self, error: sqlite3.Error) -> None:
        self._damage_seen |= is_damage(error)

    def run(self) -> None:
        """Until SIGTERM or SIGINT, and then until what was taken in is published."""
        # Other threads may hold the interpreter only briefly, and the collector may skip the start-up's objects.
        sys.setswitchinterval(0.0005)
        gc.collect()
        gc.freeze()
        gc.set_threshold(20_000)
        while self._drain_until is None or not (self.dispatcher.is_empty or time.monotonic() > self._drain_until):
            self.step()
        with self.lock:
            self.lookout.save()
            self.ledger.state_changed = True
            self.ledger.commit(self._send)
            self._beat()
        self._snapshots.wait()
        log.info("stopped", published=self.counters.published, not_drained=self.dispatcher.particle_count)

    def step(self) -> None:
        inputs, answers = self.intake.sockets(), self._backfill.sockets()
        watched: list[Any] = [(socket, _READABLE) for socket in (*inputs, *answers)]
        watched += [(w.channel.fileno(), _READABLE | _WRITABLE if w.unsent else _READABLE) for w in self.pool.workers]
        wait_s = max(self._ticked_at + _TICK_S - time.monotonic(), 0)
        if not watched:
            time.sleep(wait_s)
        ready = dict(zmq.zmq_poll(watched, int(1000 * wait_s) + 1))
        with self.lock:
            now = self._stepped_at = time.monotonic()
            if any(socket in ready for socket in inputs):
                self.intake.read()
            if any(socket in ready for socket in answers):
                self._backfill.read(now)
            self.dispatcher.collect(ready, now)
            self.dispatcher.dispatch(now)
            for batch in self.dispatcher.finished():
                self._finish(batch, now)
            if now - self._ticked_at >= _TICK_S:
                self._tick(now)

    def _finish(self, batch: Batch, now: float) -> None:
        if batch.outcome is not None:
            table, late, particles = self.ledger.enter(batch.particles, batch.outcome)
            self.ledger.commit(self._send)
            if len(table):
                sent_at = time.monotonic()
                self.lookout.take(table, late, [sent_at - particle.at for particle in particles], now)
        tracker = self.ledger.tracker
        for source, content in batch.notes:
            if isinstance(content, Answered):
                self._backfill.settle(content)
                continue
            heartbeat, input = content
            run = tracker.run_of(source, heartbeat.run, input)
            next_seq = run.next_seq
            tracker.heartbeat(run, heartbeat.seq)
            self.ledger.state_changed |= run.next_seq != next_seq
            self.lookout.hear(source, now)

    def _tick(self, now: float) -> None:
        self._ticked_at, journal = now, self.ledger.journal
        if self._stop_wanted and self._drain_until is None:
            self._begin_drain(now)
        if self._reload_wanted:
            self._reload()
        if self._damage_seen:
            self._damage_seen = False
            journal.replace_damaged()
        if self._drain_until is None:
            self.intake.tend()
            self._backfill.tend(now)
        if self.pool.warm_count:
            self._flowed_at = now
            self._notifier.feed_watchdog()
        if not self._announced and self.pool.warm_count == self.pool.size:
            self._announced = True
            self._notifier.send("READY=1")
            log.info("ready", workers=self.pool.size)
        self.lookout.tend(
            now,
            self._announced,
            self.dispatcher.particle_count > _BACKLOG_PARTICLES or self.dispatcher.gate.held_count > 0,
        )
        self.ledger.commit(self._send)
        if now - self._beat_at >= _HEARTBEAT_S - _TICK_S / 2:
            self._beat_at = now
            self._beat()
            limits = self.config.journal
            journal.trim(limits.max_size_gb * 1e9, self.ledger.uptime_s - 86400 * limits.max_age_days)

    def _send(self, topic: bytes, body: bytes) -> None:
        self._publisher.send(topic, MORE)
        self._publisher.send(body)

    def _beat(self) -> None:
        last, safe = (end - 1 if end else None for end in (self.ledger.next_n, self.ledger.journal.flushed_end_n))
        self._send(b"heartbeat", wire.encode({"v": 1, "n": last, "epoch": self.ledger.epoch, "safe_n": safe}))

    def _on_signal(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self._reload_wanted = True
        else:
            self._stop_wanted = True

    def _begin_drain(self, now: float) -> None:
        self._notifier.send("STOPPING=1")
        log.info("draining", waiting=self.dispatcher.particle_count)
        # What is already on its way is taken, but a sender that never pauses cannot keep the daemon up.
        while self.intake.read() and time.monotonic() - now < 1:
            pass
        self.intake.close()
        self._backfill.close()
        self.dispatcher.release_held()
        self._drain_until = now + _LONGEST_DRAIN_S

    def _prepare(self, config: Config) -> tuple[Setup, list[str]]:
        library = config.load_library()
        markers = [marker.name for marker in library.markers]
        if config.alerts.plume_marker not in (*markers, "V+"):
            raise UserError(f"alerts.plume_marker: {config.alerts.plume_marker!r} is not among the markers")
        self.namer = IonNamer(library)
        self._provenance = config.calibration.provenance()
        return Setup(config.calibration, library, self._state_dir), markers

    def _record_settings(self) -> None:
        self.ledger.record("start", {"v": 1, "n": self.ledger.next_n, "time": time.time(), **self._provenance})

    def _reload(self) -> None:
        self._reload_wanted = False
        self._notifier.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        try:
            wanted = self._load_config()
            config = msgspec.structs.replace(self.config, **{key: getattr(wanted, key) for key in RELOADABLE})
            if self._doorkeeper:
                self._doorkeeper.reload()
            self.pool.setup, markers = self._prepare(config)
        except UserError as error:
            log.error("reload_failed", error=str(error), advice="the old settings stay in force")
        else:
            self.config = config
            self.lookout.feed()
            self.lookout.monitor.set_markers(markers)
            self.lookout.monitor.alert_settings = config.alerts
            self._record_settings()
            ignored = [key for key in config.__struct_fields__ if getattr(wanted, key) != getattr(config, key)]
            log.info("reloaded", markers=len(markers), need_a_restart=ignored)
        if self._announced:
            self._notifier.send("READY=1")


def run_daemon(load_config: Callable[[], Config]) -> None:
    with ExitStack() as stack:
        Daemon(load_config, stack).run()
