"""Telling systemd how a service is: the sd_notify(3) datagram."""

import os
import socket
import sys
import time
from contextlib import suppress


class Notifier:
    """Does nothing outside systemd."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watched = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._feed_every_s = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6 / 4 if watched else 0.0
        self._fed_at = 0.0

    def send(self, *assignments: str) -> None:
        if sys.platform != "win32" and self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto("\n".join(assignments).encode(), self._address)

    def feed_watchdog(self) -> None:
        if self._feed_every_s and time.monotonic() - self._fed_at >= self._feed_every_s:
            self._fed_at = time.monotonic()
            self.send("WATCHDOG=1")
