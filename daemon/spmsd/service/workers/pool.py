"""Worker processes, each with one job at a time and at most one more waiting. A dead or hung one is replaced."""

import math
import os
import select
import socket
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Generic, TypeVar

import zmq

from spmsd.service.child import child_environment
from spmsd.service.workers.channel import PATIENCE_S, Crashed, Ready, Setup, packed, receive
from spmsd_client._support.logs import log

_T = TypeVar("_T")
_WARM_UP_S = 900.0
# The loop comes by ten times a second.
_SHORTEST_PAUSE_S = 1.0
_BUFFER_BYTES = 4 * 2**20
_WRITABLE = int(zmq.POLLOUT)


class Worker(Generic[_T]):
    def __init__(self, number: int, setup: Setup) -> None:
        self.number = number
        self.born_at = time.monotonic()
        self.channel, theirs = socket.socketpair()
        for end in (self.channel, theirs):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        self.channel.setblocking(False)
        environment = child_environment()
        environment |= {"OPENBLAS_NUM_THREADS": "1", "SPMSD_FALLBACK_CACHE": str(setup.lock_folder)}
        command = [
            sys.executable,
            "-P",
            "-m",
            "spmsd.service.workers.worker",
            *map(str, (theirs.fileno(), os.getpid(), number)),
        ]
        with theirs:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()], env=environment
            )
        self.was_warm = False
        self.unsent = memoryview(b"")
        # What it owes an answer to, oldest first, with the time allowed. None stands for a setup.
        self._owed: deque[tuple[_T | None, float]] = deque()
        self.deadline = math.inf
        self.set_up(setup)

    @property
    def is_idle(self) -> bool:
        return not self._owed

    @property
    def tasks(self) -> list[_T]:
        return [task for task, _ in self._owed if task is not None]

    def set_up(self, setup: Setup) -> None:
        self.setup = setup
        self.start(None, setup, _WARM_UP_S)

    def start(self, task: _T | None, request: object, timeout_s: float) -> None:
        """At once, or after its present task."""
        if self.is_idle:
            self.deadline = time.monotonic() + timeout_s
        self._owed.append((task, timeout_s))
        self.unsent = memoryview(bytes(self.unsent) + packed(request))
        self.send_more()

    def finish(self, now: float) -> _T | None:
        """The task that has been answered."""
        task, _ = self._owed.popleft()
        self.deadline = now + self._owed[0][1] if self._owed else math.inf
        return task

    def send_more(self) -> None:
        """Without waiting: a frozen worker must not hold up the daemon."""
        with suppress(OSError):
            self.unsent = self.unsent[self.channel.send(self.unsent) :]

    def kill(self) -> None:
        self.process.kill()
        self.channel.close()
        self.process.wait()


class WorkerPool(Generic[_T]):
    def __init__(self, size: int, setup: Setup) -> None:
        self.size = size
        self.setup = setup
        self.restart_count = 0
        self._collected_at = time.monotonic()
        self.workers: list[Worker[_T]] = [Worker(number, setup) for number in range(size)]
        self._vacancies: list[tuple[float, int]] = []

    @property
    def warm_count(self) -> int:
        return sum(worker.was_warm for worker in self.workers)

    def send_setups(self) -> None:
        """Wait briefly for new workers to take their setup, so that they can warm up while the caller is busy."""
        for worker in self.workers:
            while (
                worker.unsent
                and select.select([], [worker.channel], [], PATIENCE_S)[1]
                and worker.process.poll() is None
            ):
                worker.send_more()

    def idle(self) -> list[Worker[_T]]:
        for worker in self.workers:
            if worker.is_idle and worker.setup is not self.setup:
                worker.set_up(self.setup)
        return [worker for worker in self.workers if worker.is_idle]

    def with_one_task(self) -> list[Worker[_T]]:
        """But for those that must first get a new setup."""
        return [worker for worker in self.workers if len(worker.tasks) == 1 and worker.setup is self.setup]

    def collect(self, ready: dict[Any, int], now: float) -> Iterator[tuple[_T, Any]]:
        """Each finished task with its answer, or with Crashed. `ready` is what a poll of the channels gave."""
        self._allow_for_pause(now)
        for worker in list(self.workers):
            if worker.unsent:
                worker.send_more()
            if ready.get(worker.channel.fileno(), 0) & ~_WRITABLE:
                yield from self._take_answer(worker, now)
            elif now > worker.deadline:
                yield from self._replace(worker, "hung")
        while self._vacancies and self._vacancies[0][0] <= now:
            _, number = self._vacancies.pop(0)
            try:
                self.workers.append(Worker(number, self.setup))
            except OSError as error:
                log.error("worker_not_started", error=str(error))
                self._vacancies.append((now + 5, number))

    def close(self) -> None:
        for worker in self.workers:
            worker.kill()

    def _take_answer(self, worker: Worker[_T], now: float) -> list[tuple[_T, Any]]:
        try:
            answer = receive(worker.channel)
        except (EOFError, OSError):
            return self._replace(worker, "died")
        worker.was_warm = worker.was_warm or isinstance(answer, Ready)
        task = worker.finish(now)
        return [] if task is None else [(task, answer)]

    def _allow_for_pause(self, now: float) -> None:
        """Workers are frozen together with the daemon, as when a virtual machine is paused. That is no hang."""
        pause_s = now - self._collected_at
        self._collected_at = now
        if pause_s > _SHORTEST_PAUSE_S:
            for worker in self.workers:
                worker.deadline += pause_s

    def _replace(self, worker: Worker[_T], fate: str) -> list[tuple[_T, Any]]:
        worker.kill()
        self.workers.remove(worker)
        self.restart_count += 1
        log.error("worker_replaced", fate=fate, pid=worker.process.pid, exit_status=worker.process.returncode)
        # One that never got warm may well fail again, so there is a pause.
        self._vacancies.append((time.monotonic() + (0 if worker.was_warm else 2), worker.number))
        return [(task, Crashed(f"the worker {fate}")) for task in worker.tasks]
