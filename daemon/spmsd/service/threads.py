"""The threads that must run for as long as the daemon does."""

import threading
from collections.abc import Callable

from spmsd.service.loop_calls import Stopping
from spmsd_client._support.logs import log

# Names of threads that end when their one job is done. "Dummy" stands for a thread that a library's C code started.
_PASSING_THREADS = ("spmsd-lookup", "Dummy")


class Threads:
    def __init__(self) -> None:
        self._is_alive: dict[str, Callable[[], bool]] = {}

    @property
    def dead(self) -> list[str]:
        return [name for name, is_alive in list(self._is_alive.items()) if not is_alive()]

    def start(self, name: str, job: Callable[[], None]) -> None:
        thread = threading.Thread(target=_logging_its_end, args=(name, job), name=name, daemon=True)
        thread.start()
        self.watch(name, thread.is_alive)

    def watch(self, name: str, is_alive: Callable[[], bool]) -> None:
        """For a thread that another part has started."""
        self._is_alive[name] = is_alive

    def watch_all_running(self) -> None:
        """Also the threads that parts have started for themselves. A daemon thread is taken to be a lasting one."""
        for thread in threading.enumerate():
            if thread.daemon and not thread.name.startswith(_PASSING_THREADS):
                self.watch(thread.name, thread.is_alive)


def _logging_its_end(name: str, job: Callable[[], None]) -> None:
    try:
        job()
    except Stopping:
        pass
    except Exception:
        log.error("thread_died", thread=name, exc_info=True)
