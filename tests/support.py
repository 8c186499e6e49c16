"""What tests in every folder need: outside data, outside tools, free ports and the command."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"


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
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def run_spmsd(*arguments, check=True, **options):
    """Run the command to its end."""
    command = [sys.executable, "-m", "spmsd", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    assert not check or done.returncode == 0, done.stderr
    return done
