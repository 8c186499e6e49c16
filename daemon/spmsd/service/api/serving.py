"""The queries, pages and summaries, put together and started."""

import sqlite3
from contextlib import ExitStack
from typing import Protocol

from spmsd.service.api.dashboard import DashboardData, history_subject
from spmsd.service.api.history import HistoryQueries
from spmsd.service.api.http import probe_routes
from spmsd.service.api.live import LiveQueries
from spmsd.service.api.metrics import Metrics
from spmsd.service.api.queries import Queries
from spmsd.service.api.requests import Answer, Operations
from spmsd.service.api.status import Reporting, status_of
from spmsd.service.api.summaries import Summaries
from spmsd.service.loop_calls import LoopCalls
from spmsd.service.threads import Threads
from spmsd.web.dashboard.routes import dashboard_routes
from spmsd.web.explore.routes import history_routes
from spmsd.web.server import HttpServer


class Served(Reporting, Protocol):
    calls: LoopCalls
    threads: Threads


def start_serving(parts: Served, http: HttpServer, stack: ExitStack) -> Queries:
    """Starts HTTP and the summaries. Returns the queries, for the query socket."""
    on_loop = parts.calls

    def status() -> Answer:
        return on_loop(lambda: status_of(parts))

    def on_read_error(error: sqlite3.Error) -> None:
        on_loop(lambda: parts.storage.take_read_error(error))

    history = HistoryQueries(on_loop, parts.ledger, parts.storage.background, parts.storage.since_reader)
    live = LiveQueries(on_loop, parts.monitoring, history.event)
    operations: Operations = {"status": lambda _: status(), **live.operations, **history.operations}
    queries = Queries(operations, on_read_error)

    http.routes |= probe_routes(parts.health, Metrics(status, parts.counters).exposition)
    http.routes |= dashboard_routes(DashboardData(on_loop, parts.settings, parts.ledger, queries, live, history))
    http.routes |= history_routes(lambda: history_subject(parts.settings), parts.storage.background.call)
    parts.threads.start("http", http.serve)

    summaries = Summaries(on_loop, parts.monitoring.monitor, parts.ledger, lambda: parts.dispatcher.has_backlog)
    stack.callback(summaries.close)
    parts.threads.start("summaries", summaries.run)
    return queries
