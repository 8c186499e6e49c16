"""Where an archive's jobs run: in this process, in a pool of processes, or on a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from spmsd._support.imports import load_numba_without_blas
from spmsd._support.memory import keep_freed_memory
from spmsd.pipeline.cluster import open_cluster
from spmsd.pipeline.jobs import AxisSearch, Job
from spmsd.pipeline.settings import CalibrationSettings
from spmsd_client._support.errors import UserError

# Jobs make many short-lived lists and no cycles. At Python's usual 700, collecting takes a fifth of the time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_local = threading.local()


class Pending(Protocol):
    def result(self) -> Any: ...


@dataclass
class Executor:
    submit: Callable[[Job | AxisSearch], Pending]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_executor(settings: CalibrationSettings, workers: int = 1, scheduler: str | None = None) -> Iterator[Executor]:
    usual_thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield from _executor(settings, workers, scheduler)
    finally:
        gc.set_threshold(*usual_thresholds)


def _executor(settings: CalibrationSettings, workers: int, scheduler: str | None) -> Iterator[Executor]:
    library_id = settings.library_digest()
    if scheduler:
        with open_cluster(scheduler) as cluster:
            yield Executor(lambda job: cluster.submit(_run, settings, library_id, job))
    elif workers == 1:
        yield Executor(lambda job: _done(_run(settings, library_id, job)))
    else:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _prepare_worker)
        try:
            for _ in range(workers):
                pool.submit(_run, settings, library_id, Job([]))
            yield Executor(lambda job: pool.submit(_run, settings, library_id, job))
        except BrokenProcessPool:
            raise UserError("a worker process died, perhaps for lack of memory; try fewer --workers") from None
        finally:
            pool.shutdown(cancel_futures=True)


def _done(result: object) -> Pending:
    future: Future[object] = Future()
    future.set_result(result)
    return future


def _prepare_worker() -> None:
    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    load_numba_without_blas()


def _run(settings: CalibrationSettings, library_id: str, job: Job | AxisSearch) -> object:
    from spmsd.pipeline.engine import Engine  # numba is loaded only where the work is done

    if getattr(_local, "key", None) != (settings, library_id):
        if settings.library_digest() != library_id:
            raise UserError("a worker's ion library differs from this machine's; install the same release and files")
        _local.engine = Engine(settings, settings.load_library())
        _local.key = (settings, library_id)
    return _local.engine.process(job) if isinstance(job, Job) else _local.engine.find_axes(job)
