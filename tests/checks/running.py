"""Running a check that knows only the interface."""

import subprocess
import sys

from tests.support import shared


def run_check(script, *arguments):
    """What the check prints. It must hold."""
    command = [sys.executable, "-B", shared(f"checks/{script}"), *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr[-3000:]
    return done.stdout
