"""Processes that end with the daemon, however it ends.

`python -m spmsd.service.child PARENT_PID ARGUMENT...` becomes `spmsd ARGUMENT...` as such a process.
"""

import ctypes
import os
import signal
import sys

_PR_SET_PDEATHSIG = 1
_SYSTEMD_VARIABLES = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")


def child_environment() -> dict[str, str]:
    """Only the daemon itself speaks to systemd."""
    return {key: value for key, value in os.environ.items() if key not in _SYSTEMD_VARIABLES}


def end_with_parent(parent_pid: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent_pid:
        sys.exit()


if __name__ == "__main__":
    end_with_parent(int(sys.argv[1]))
    os.execv(sys.executable, [sys.executable, "-P", "-m", "spmsd", *sys.argv[2:]])
