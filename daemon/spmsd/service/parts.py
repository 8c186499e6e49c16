"""The daemon's parts, opened in order."""

from contextlib import ExitStack

import zmq

from spmsd.config import Config
from spmsd.pipeline.executors import usable_cores
from spmsd.service.api.http import OPEN_PATHS
from spmsd.service.api.query_server import QueryServer, open_query_socket
from spmsd.service.api.server import HttpServer
from spmsd.service.api.serving import start_serving
from spmsd.service.counters import Counters
from spmsd.service.health import Health
from spmsd.service.ingest.backfill import Backfill
from spmsd.service.ingest.intake import Intake
from spmsd.service.ingest.ledger import Ledger
from spmsd.service.loop_calls import LoopCalls
from spmsd.service.monitoring.feed import MonitorFeed
from spmsd.service.monitoring.losses import LossWatch
from spmsd.service.settings import Settings
from spmsd.service.storage import Storage
from spmsd.service.threads import Threads
from spmsd.service.workers.dispatcher import Batch, Dispatcher
from spmsd.service.workers.pool import WorkerPool
from spmsd.store.snapshots import Snapshots
from spmsd_client._support.files import lock
from spmsd_client.transport.keys import doorkeeper
from spmsd_client.transport.sockets import MORE, Context, bind

_MOST_DEFAULT_WORKERS = 4
_PUBLISH_OPTIONS = {"sndhwm": 10_000, "maxmsgsize": 4096, "linger": 2000}


class Parts:
    def __init__(self, config: Config, stack: ExitStack) -> None:
        """`stack` closes what is opened here."""
        self.settings = Settings(config)
        self.counters = Counters()
        self.threads = Threads()
        self.health = Health(self.threads)
        stack.enter_context(lock(self.settings.state_dir / "daemon.lock", "daemon"))
        context = zmq.Context()
        stack.callback(context.term)
        self.keys = doorkeeper(context, config.security.secret_key, config.security.allowed_keys)

        # Every port is taken before the workers start, so that one in use stops the start at once.
        self._publisher = stack.enter_context(bind(context, zmq.PUB, config.publish, self.keys, **_PUBLISH_OPTIONS))
        with ExitStack() as until_served:
            query_socket = until_served.enter_context(open_query_socket(context, config.query, self.keys))
            http = HttpServer(config.http, {}, config.http_hosts, OPEN_PATHS)
            stack.callback(http.close)
            self._open_pipeline(context, stack)
            self.calls = LoopCalls()
            stack.callback(self.calls.close)
            queries = start_serving(self, http, stack)
            until_served.pop_all()
        QueryServer(query_socket, queries.answer, self.threads)
        self.threads.watch_all_running()

    def commit(self) -> None:
        """Store what the ledger holds, and publish it."""
        self.ledger.commit(self.send)

    def send(self, topic: bytes, body: bytes) -> None:
        self._publisher.send(topic, MORE)
        self._publisher.send(body)

    def record_settings(self) -> None:
        self.ledger.record("start", self.settings.start_event(self.ledger.next_n))

    def _open_pipeline(self, context: Context, stack: ExitStack) -> None:
        settings = self.settings
        config = settings.config
        worker_count = config.workers or min(usable_cores(), _MOST_DEFAULT_WORKERS)
        self.pool: WorkerPool[Batch | str] = WorkerPool(worker_count, settings.worker_setup)
        stack.callback(self.pool.close)
        self.dispatcher = Dispatcher(config.calibration, self.pool, config.limits.worker_timeout_s)
        self.intake = Intake(context, config, self.dispatcher, self.counters)
        stack.callback(self.intake.close)

        self.snapshots = Snapshots(settings.state_dir)
        dumped = self.snapshots.load()
        older_state = dumped["ledger"] if dumped else None
        self.ledger = Ledger(settings.state_dir, config, self.counters, self.dispatcher, older_state)
        stack.callback(self.ledger.journal.close)
        self.storage = Storage(settings, self.ledger)
        stack.callback(self.storage.close)
        self.backfill = Backfill(context, config, self.ledger.tracker, self.intake, self.dispatcher)
        stack.callback(self.backfill.close)

        self.monitoring = MonitorFeed(settings, self.ledger, self.counters, self.snapshots)
        self.losses = LossWatch(self.monitoring.monitor, self.ledger)
        self.record_settings()
        self.commit()
        self.ledger.journal.flush()
        self.pool.send_setups()
        self.monitoring.restore(dumped)
