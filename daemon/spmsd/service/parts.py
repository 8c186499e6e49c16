"""The daemon's parts, opened in order."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import zmq

from spmsd.notify.notifier import Notifier
from spmsd.pipeline.executors import usable_cores
from spmsd.service.api.http import OPEN_PATHS
from spmsd.service.api.query_server import QueryServer, open_query_socket
from spmsd.service.api.serving import start_serving
from spmsd.service.api.status import status_of
from spmsd.service.counters import Counters
from spmsd.service.health import Health
from spmsd.service.ingest.backfill import Backfill
from spmsd.service.ingest.inputs import configured_inputs
from spmsd.service.ingest.intake import Intake
from spmsd.service.ingest.ledger import Ledger
from spmsd.service.ingest.own_feeder import OwnFeeder
from spmsd.service.loop_calls import LoopCalls
from spmsd.service.monitoring.feed import MonitorFeed
from spmsd.service.monitoring.losses import LossWatch
from spmsd.service.monitoring.shared_names import SharedNameWatch
from spmsd.service.monitoring.stated_preset import StatedPreset
from spmsd.service.settings import Settings
from spmsd.service.storage import Storage
from spmsd.service.threads import Threads
from spmsd.service.workers.dispatcher import Batch, Dispatcher
from spmsd.service.workers.pool import WorkerPool
from spmsd.store.snapshots import Snapshots
from spmsd.web.server import HttpServer
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import lock
from spmsd_client._support.logs import log
from spmsd_client.transport.keys import server_keys
from spmsd_client.transport.sockets import MORE, Context, bind, send_frame

_MOST_DEFAULT_WORKERS = 4
_PUBLISH_OPTIONS = {"sndhwm": 10_000, "maxmsgsize": 4096, "linger": 2000}


class Parts:
    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        """`stack` closes what is opened here."""
        config = settings.config
        self.settings = settings
        self.counters = Counters()
        self.threads = Threads()
        self.health = Health(self.threads)
        stack.enter_context(lock(settings.state_dir / "daemon.lock", "daemon"))
        context = zmq.Context()
        stack.callback(context.term)
        self.keys = server_keys(context, config.security.secret_key, config.security.allowed_keys)

        # Every port is taken before the workers start, so that one in use stops the start at once.
        with _advice_on_taken_port("--publish"):
            self.publisher = stack.enter_context(bind(context, zmq.PUB, config.publish, self.keys, **_PUBLISH_OPTIONS))
        with ExitStack() as until_served:
            with _advice_on_taken_port("--query"):
                query_socket = until_served.enter_context(open_query_socket(context, config.query, self.keys))
            with _advice_on_taken_port("--http"):
                http = HttpServer(config.http, {}, config.http_hosts, OPEN_PATHS)
            stack.callback(http.close)
            self._open_pipeline(context, stack)
            self.calls = LoopCalls()
            stack.callback(self.calls.close)
            queries = start_serving(self, http, stack)
            until_served.pop_all()
        QueryServer(query_socket, self.keys, queries.answer, self.threads)
        self.threads.start("notify", lambda: self.notifier.run(self._status))
        self.threads.watch_all_running()

    def commit(self) -> None:
        """Store what the ledger holds, and publish it."""
        self.ledger.commit(self.send)

    def send(self, topic: bytes, *bodies: bytes) -> None:
        for body in bodies:
            send_frame(self.publisher, topic, MORE)
            send_frame(self.publisher, body)

    def take_up_settings(self) -> None:
        """After they have changed. Each worker gets them before its next batch."""
        self.pool.setup = self.settings.worker_setup
        self.monitoring.take_up_settings()
        self.notifier.configure(self.settings.config.notify, self.ledger.board.active)
        self._record_settings()

    def _status(self) -> dict[str, Any]:
        """For other threads."""
        return self.calls(lambda: status_of(self))

    def _record_settings(self) -> None:
        self.ledger.record("start", self.settings.start_event(self.ledger.next_n))
        self.ledger.state_changed = True

    def _switch_preset(self, preset: str, source: str) -> None:
        self.settings.use_stated_preset(preset, source)
        self.ledger.learning.forget()
        self.take_up_settings()
        log.info("preset_chosen", instrument=preset, stated_by=source, advice="--instrument sets another")

    def _open_pipeline(self, context: Context, stack: ExitStack) -> None:
        settings = self.settings
        now = time.monotonic()
        self.snapshots = Snapshots(settings.state_dir)
        dumped = self.snapshots.load()
        self.ledger = Ledger(settings, self.counters, dumped["ledger"] if dumped else None)
        stack.callback(self.ledger.journal.close)
        self.storage = Storage(settings, self.ledger)
        stack.callback(self.storage.close)
        self.notifier = Notifier(settings.state_dir)
        stack.callback(self.notifier.close)
        self.notifier.configure(settings.config.notify, self.ledger.board.active)
        self.ledger.alert_listeners.append(self.notifier.tell)
        self.monitoring = MonitorFeed(settings, self.ledger, self.counters, self.snapshots)
        self.losses = LossWatch(self.monitoring.monitor, self.ledger)
        self.shared_names = SharedNameWatch(self.ledger, now)
        self.stated_preset = StatedPreset(settings, self.ledger, self._switch_preset, now)
        self._open_workers(stack)
        self._open_inputs(context, stack)
        self._record_settings()
        self.commit()
        self.ledger.journal.flush()
        self.pool.send_setups()
        self.monitoring.restore(dumped)

    def _open_workers(self, stack: ExitStack) -> None:
        config = self.settings.config
        count = config.workers or min(usable_cores(), _MOST_DEFAULT_WORKERS)
        self.pool: WorkerPool[Batch | str] = WorkerPool(count, self.settings.worker_setup)
        stack.callback(self.pool.close)
        timeout_s = config.limits.worker_timeout_s
        self.dispatcher = Dispatcher(config.calibration, self.pool, self.ledger.learning, timeout_s)

    def _open_inputs(self, context: Context, stack: ExitStack) -> None:
        config = self.settings.config
        inputs = configured_inputs(config)
        self.feeder: OwnFeeder | None = None
        if config.follow:
            self.feeder = OwnFeeder(Path(config.follow).absolute(), config, self.settings.state_dir)
            stack.callback(self.feeder.close)
            # First, so that it is asked for the gaps that a separate feeder of the folder has left.
            inputs.insert(0, self.feeder.input)
        self.intake = Intake(context, inputs, config.limits, self.dispatcher, self.counters, self.stated_preset.hear)
        stack.callback(self.intake.close)
        patience_s = config.limits.backfill_patience_s
        self.backfill = Backfill(context, inputs, patience_s, self.ledger.tracker, self.intake, self.dispatcher)
        stack.callback(self.backfill.close)


@contextmanager
def _advice_on_taken_port(flag: str) -> Iterator[None]:
    try:
        yield
    except UserError as error:
        problem, in_use, _ = str(error).partition(os.strerror(errno.EADDRINUSE))
        if not in_use:
            raise
        advice = (
            "Another program has this port; `spmsd status` shows whether it is a daemon or a demo that still runs. "
            f"Stop it, or choose another port with {flag}."
        )
        raise UserError(f"{problem}{in_use}\n{advice}") from None
