"""The one way in for other threads: they hand the loop a function and wait for its result."""

import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from spmsd_client._support.errors import UserError

_T = TypeVar("_T")


class OnLoop(Protocol):
    def __call__(self, function: Callable[[], _T], /) -> _T:
        """Run a brief function on the loop. What it returns must not be changed by the loop afterwards."""


class Stopping(UserError):
    def __init__(self) -> None:
        super().__init__("the daemon is stopping")


class LoopCalls:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: list[tuple[Callable[[], Any], Future[Any]]] = []
        self._is_closed = False
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_reader.setblocking(False)
        self._wake_writer.setblocking(False)

    def fileno(self) -> int:
        """Readable while calls wait."""
        return self._wake_reader.fileno()

    def __call__(self, function: Callable[[], _T], /) -> _T:
        result: Future[_T] = Future()
        with self._lock:
            if self._is_closed:
                raise Stopping
            if not self._waiting:
                self._wake_writer.send(b"\0")
            self._waiting.append((function, result))
        return result.result()

    def run_waiting(self) -> None:
        """For the loop. An exception goes to the thread that asked."""
        for function, result in self._take_waiting():
            try:
                result.set_result(function())
            except Exception as error:
                result.set_exception(error)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        for _, result in self._take_waiting():
            result.set_exception(Stopping())
        self._wake_reader.close()
        self._wake_writer.close()

    def _take_waiting(self) -> list[tuple[Callable[[], Any], Future[Any]]]:
        with self._lock:
            with suppress(OSError):
                self._wake_reader.recv(1)
            waiting = self._waiting
            self._waiting = []
        return waiting
