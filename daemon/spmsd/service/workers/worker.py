"""A worker process: jobs in, outcomes out, over the socket whose descriptor is its first argument."""

import gc
import os
import signal
import socket
import sys
import traceback
from contextlib import suppress

from spmsd._support.imports import load_numba_without_blas
from spmsd._support.memory import keep_freed_memory, release_library_pages
from spmsd.pipeline.jobs import Job
from spmsd.service.child import end_with_parent
from spmsd.service.workers.channel import Crashed, Ready, Setup, receive, send

# Below the daemon's loop, which all particles pass: whenever it waits for a core, the workers soon wait for it.
_NICENESS = 5


def main(descriptor: int, parent_pid: int, number: int) -> None:
    end_with_parent(parent_pid)
    # The daemon drains on these, and needs its workers to do so.
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.SIG_IGN)
    keep_freed_memory()
    channel = socket.socket(fileno=descriptor)
    channel.setblocking(True)
    with suppress(EOFError, ConnectionError):
        _serve(channel, number)


def _serve(channel: socket.socket, number: int) -> None:
    request = receive(channel)
    # Late, so that the daemon's send does not wait for numba.
    load_numba_without_blas()
    from spmsd.pipeline.engine import Engine
    from spmsd.service.workers.warm_up import warm_up

    niceness = os.nice(0) + _NICENESS
    while True:
        if isinstance(request, Setup):
            engine = Engine(*request.unpack())
            warm_up(engine, number, request.lock_folder)
            os.nice(max(niceness - os.nice(0), 0))
            release_library_pages()
            gc.collect()
            gc.freeze()
            gc.set_threshold(100_000)
            send(channel, Ready())
        else:
            try:
                answer = engine.process(request) if isinstance(request, Job) else engine.find_axes(request)
            except Exception:
                answer = Crashed(traceback.format_exc())  # type: ignore[assignment]
            send(channel, answer)
        request = receive(channel)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
