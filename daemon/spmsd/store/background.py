"""A helper process for sealing and for queries, so that neither takes time or memory from the particle loop."""

import gc
import os
import pickle
import pkgutil
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, TypeVar

from spmsd._support.imports import without
from spmsd._support.memory import release_library_pages
from spmsd_client._support.errors import UserError

_T = TypeVar("_T")
_IDLE_S = 120.0
_LONGEST_CALL_S = 900.0
# Lower than the workers, but not so low that sealing starves beside other programs.
_NICENESS = 8
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    # These two give memory back when a call is over.
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "MALLOC_ARENA_MAX": "2",
}


class BackgroundProcess:
    """It starts at the first call and ends when it has been idle for a while. Any thread may call."""

    def __init__(self, on_error: Callable[[Exception], None] = lambda _: None, niceness: int = _NICENESS) -> None:
        """`on_error` hears of whatever a call raises, in the thread that called."""
        self._on_error = on_error
        self._niceness = niceness
        self._wanted_until = 0.0
        self._turn = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._channel: Connection | None = None
        self._idle_timer: threading.Timer | None = None
        self._is_closed = False

    def call(self, function: Callable[..., _T] | str, *arguments: Any, idle_s: float = _IDLE_S) -> _T:
        """Calls run one at a time, and what they raise is raised here.

        `function` is at a module's top level. As "module:name", the caller need not import it.
        The process stays for `idle_s` afterwards, with what it has read.
        """
        with self._turn:
            if self._idle_timer:
                self._idle_timer.cancel()
            try:
                has_failed, result = self._ask(function, arguments)
            except (EOFError, OSError) as error:
                self._stop()
                cause = str(error) or "it was killed, or ran out of memory"
                raise UserError(f"the helper process gave no answer: {cause}") from None
            now = time.monotonic()
            self._wanted_until = max(self._wanted_until, now + idle_s)
            self._idle_timer = threading.Timer(self._wanted_until - now, self._stop_if_idle)
            self._idle_timer.daemon = True
            self._idle_timer.start()
        if has_failed:
            self._on_error(result)
            raise result
        return result  # type: ignore[no-any-return]

    def close(self) -> None:
        """At once: whatever it does may be cut off at any point."""
        self._is_closed = True
        if process := self._process:
            process.kill()
        with self._turn:
            self._stop()

    def _ask(self, function: object, arguments: object) -> tuple[bool, Any]:
        if self._channel is None or self._process is None or self._process.poll() is not None:
            self._stop()
            self._channel = self._start()
        if self._is_closed:
            raise OSError("spmsd is stopping")
        self._channel.send((function, arguments))
        if not self._channel.poll(_LONGEST_CALL_S):
            raise TimeoutError(f"it took more than {_LONGEST_CALL_S:.0f} s")
        return self._channel.recv()  # type: ignore[no-any-return]

    def _start(self) -> Connection:
        ours, theirs = Pipe()
        environment = {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"} | _ENVIRONMENT
        command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno()), str(self._niceness)]
        with theirs:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()], env=environment
            )
        return ours

    def _stop_if_idle(self) -> None:
        if self._turn.acquire(blocking=False):
            try:
                self._stop()
            finally:
                self._turn.release()

    def _stop(self) -> None:
        if self._channel is not None:
            self._channel.close()
        if self._process is not None:
            # With its channel closed it ends by itself, and removes its temporary files.
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(2)
            self._process.kill()
            self._process.wait()
        self._channel = None
        self._process = None
        self._wanted_until = 0.0


def _serve(channel: Connection, niceness: int) -> None:
    # Signals to the whole group are for the daemon, which ends this process.
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    os.nice(niceness)
    # Decoding makes many lists, and none of them is in a cycle.
    gc.set_threshold(50_000)
    # Where pandas is installed, pyarrow and DuckDB load its 50 MB only to look at their arguments.
    with without("pandas"), suppress(EOFError, OSError):
        while True:
            channel.send(_outcome(*channel.recv()))
            if arrow := sys.modules.get("pyarrow"):
                arrow.default_memory_pool().release_unused()
            release_library_pages()


def _outcome(function: Any, arguments: tuple[Any, ...]) -> tuple[bool, Any]:
    try:
        if isinstance(function, str):
            function = pkgutil.resolve_name(function)
        return False, function(*arguments)
    except Exception as error:
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:
            error = UserError(str(error)) if isinstance(error, UserError) else RuntimeError(repr(error))
        if not isinstance(error, UserError):
            error.add_note(traceback.format_exc())
        return True, error


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])), int(sys.argv[2]))
