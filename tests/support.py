"""What tests in every folder need: outside data, outside tools, free ports and the command."""

import itertools
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
_port_numbers = itertools.count(os.getpid())


def _missing(what):
    if os.environ.get("CI"):
        pytest.fail(f"{what}, and in CI nothing skips")
    pytest.skip(what)


def shared(relative):
    """A path in the folder of outside data and checks."""
    path = SHARED / relative
    if not path.exists():
        _missing(f"../shared/{relative} is absent")
    return path


def tool(name):
    """The path of an outside program."""
    return shutil.which(name) or _missing(f"{name} is not installed")


def free_port():
    """Below the range that the system hands out, and apart for each test process, so that nobody takes it first."""
    first = 12_000 + 2500 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw7")[2:]) % 8)
    while True:
        port = first + next(_port_numbers) % 2500
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def wait_for(condition, timeout_s=60):
    """The first true value of `condition`, for state that another process shows only when asked."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def run_spmsd(*arguments, check=True, **options):
    """Run the command to its end."""
    command = [sys.executable, "-m", "spmsd", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    assert not check or done.returncode == 0, done.stderr
    return done
