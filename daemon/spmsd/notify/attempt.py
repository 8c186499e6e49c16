"""One try at sending one message, in a process of its own.

Apprise is large and slow to load, and a dead link can hold it for long, so it stays out of the daemon. The URL goes
through a pipe, as anyone can read a command line.
"""

import json
import subprocess
import sys
import time
from contextlib import suppress

from spmsd.notify.settings import Address
from spmsd.notify.wording import Message

# Short enough for a new try every minute.
LONGEST_ATTEMPT_S = 50
# The program imports nothing of spmsd, and -P keeps its neighbours here from hiding other modules.
_COMMAND = [sys.executable, "-P", __file__.replace("attempt.py", "apprise_call.py"), str(LONGEST_ATTEMPT_S)]


class Attempt:
    def __init__(self, address: Address, message: Message, station: str) -> None:
        self.started_at = time.monotonic()
        # Why it failed, once it is over; None if the message was taken.
        self.fault: str | None = None
        self._process: subprocess.Popen[bytes] | None = None
        title = f"spmsd {station}: {message.title}"
        order = {"url": address.url, "title": title, "body": message.body, "kind": message.kind}
        try:
            # In a session of its own, so that Ctrl-C does not cut off a message that may then come twice.
            self._process = subprocess.Popen(
                _COMMAND,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except OSError as error:
            self.fault = f"the sending program cannot be started: {error.strerror}"
            return
        assert self._process.stdin is not None
        with suppress(OSError), self._process.stdin as pipe:
            pipe.write(json.dumps(order).encode())

    def is_over(self, wait_s: float = 0.0) -> bool:
        if self._process is None:
            return True
        try:
            self._process.wait(wait_s)
        except subprocess.TimeoutExpired:
            if time.monotonic() - self.started_at <= LONGEST_ATTEMPT_S:
                return False
        self.end()
        return True

    def end(self) -> None:
        if self._process is None:
            return
        self._process.kill()
        self._process.wait()
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            said = pipe.read().decode(errors="replace").strip().rpartition("\n")[2]
        self.fault = None if said == "sent" else said or "there was no answer in time"
        self._process = None
