"""A worker's kernels, compiled once for all workers and loaded before its first job."""

import fcntl
import gc
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import llvmlite.binding
import numba

from spmsd._support.compiled import cache_folder
from spmsd.pipeline.engine import Engine
from spmsd.service.child import end_with_parent


def warm_up(engine: Engine, worker_number: int, lock_folder: Path) -> None:
    # Workers start on different kernels and then find each other's in the cache: half the first start.
    steps = [engine.warm_up_calibration, engine.warm_up_picking_and_packing]
    for step in reversed(steps) if worker_number % 2 else steps:
        with suppress(OSError), (lock_folder / f"{step.__name__}.lock").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            _compile_in_a_child(step)
        step()


def _compile_in_a_child(step: Callable[[], None]) -> None:
    """A process that has compiled stays 90 MB larger than one that loads the result."""
    folder = cache_folder()
    if folder is None:
        return
    # numba compiles anew when any of these changes, as when a disk moves to another computer.
    machine = (numba.__version__, sys.implementation.cache_tag, llvmlite.binding.get_host_cpu_name())
    done = Path(folder, f"{step.__name__}-{'-'.join(machine)}.done")
    if done.exists():
        return
    worker_pid = os.getpid()
    if child_pid := os.fork():
        os.waitpid(child_pid, 0)
        return
    try:
        end_with_parent(worker_pid)
        gc.disable()
        step()
        done.touch()
    finally:
        # Whatever failed here fails again in the worker, which reports it.
        os._exit(0)
