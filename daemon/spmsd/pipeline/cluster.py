"""A Dask cluster, checked before it is given work and watched while it has some."""

import pkgutil
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from spmsd import __version__
from spmsd_client._support.errors import UserError

CONNECT_S = 10.0
# A cluster that scales itself needs a while to start its first worker, or to replace its last.
WORKER_PATIENCE_S = 15.0
_LOOK_EVERY_S = 2.0


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._name = f"the Dask cluster at {address}"

    def check(self) -> None:
        self._wait_for_a_worker()
        # The function is the standard library's, as one of ours could not even be unpacked where spmsd is missing.
        probe = (pkgutil.resolve_name, "spmsd:__version__")
        versions = {f"worker {name}": found for name, found in self._client.run(*probe, on_error="return").items()}
        try:
            versions["the scheduler"] = self._client.run_on_scheduler(*probe)
        except ImportError as error:
            versions["the scheduler"] = error
        for machine, version in versions.items():
            if version != __version__:
                has = f"has spmsd {version}" if isinstance(version, str) else "lacks spmsd"
                raise UserError(f"in {self._name}, {machine} {has}; install spmsd {__version__} on all its machines")

    def submit(self, function: Callable[..., object], *arguments: object) -> "ClusterJob":
        return ClusterJob(self, self._client.submit(function, *arguments, pure=False))

    def result_of(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            while True:
                try:
                    return future.result(timeout=_LOOK_EVERY_S)
                except TimeoutError:
                    self._wait_for_a_worker()
        except KilledWorker:
            raise UserError(f"workers of {self._name} died of a job, perhaps for lack of memory") from None
        except ImportError as error:
            raise UserError(f"a worker of {self._name} lacks {error.name}; install spmsd on all its machines") from None
        except (CancelledError, OSError):
            raise UserError(f"the connection to {self._name} was lost") from None

    def _wait_for_a_worker(self) -> None:
        deadline = time.monotonic() + WORKER_PATIENCE_S
        while not self._client.nthreads():
            if time.monotonic() > deadline:
                raise UserError(f"{self._name} has no workers; start some with `dask worker`, or leave out --scheduler")
            time.sleep(0.2)


class ClusterJob:
    def __init__(self, cluster: Cluster, future: Any) -> None:
        self._cluster = cluster
        self._future = future

    def result(self) -> Any:
        return self._cluster.result_of(self._future)


@contextmanager
def open_cluster(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise UserError("--scheduler needs Dask: install spmsd with its 'dask' extra") from None
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        cluster = Cluster(client, address)
        cluster.check()
        yield cluster
