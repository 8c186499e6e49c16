"""Sending at a pace, without dropping anything."""

import threading
import time

from spmsd.files.follow.outbox import Outbox
from spmsd_client._support.logs import log
from spmsd_client._support.systemd import Notifier
from spmsd_client.sending.sockets import SenderSockets

_RETRY_S = 0.002
_WAIT_S = 0.2
_TELL_OF_WAITING_AFTER_S = 1.0


class Sender:
    """Files can wait, so this waits for a daemon that is absent or slow."""

    def __init__(self, sockets: SenderSockets, rate_per_s: float | None, stop: threading.Event) -> None:
        self.count = 0
        self.sockets = sockets
        self.stop = stop
        self._interval_s = 1 / rate_per_s if rate_per_s else 0.0
        self._due_at = 0.0
        # The first listener to come has missed nothing of this process.
        self._arrivals = 1
        self._notifier = Notifier()
        self._notifier.send("READY=1")

    def send_particle(self, source: str, run: str, seq: int, body: bytes) -> bool:
        """False if told to stop."""
        if not (self._wait_for_daemon() and self._wait_for_turn() and self._send(b"particle", body)):
            return False
        self.sockets.announce(source, run, seq)
        self.count += 1
        return True

    def send_miss(self, body: bytes) -> bool:
        return self._wait_for_daemon() and self._send(b"miss", body)

    def send_from(self, outbox: Outbox, source: str, run: str) -> None:
        """Until told to stop."""
        while self._wait_for_daemon():
            self._repeat_misses(outbox)
            for message in outbox.unsent(_WAIT_S):
                self._repeat_misses(outbox)
                if message.seq is None:
                    is_sent = self.send_miss(message.body)
                else:
                    is_sent = self.send_particle(source, run, message.seq, message.body)
                if not is_sent:
                    return
                outbox.mark_sent(message)

    def _repeat_misses(self, outbox: Outbox) -> None:
        """For a daemon that has come back, which cannot ask for the misses that were under way when it went."""
        if self._wait_for_daemon() and self._arrivals != self.sockets.arrivals:
            self._arrivals = self.sockets.arrivals
            for body in outbox.latest_misses():
                self.send_miss(body)

    def _wait_for_daemon(self) -> bool:
        tell_at = time.monotonic() + _TELL_OF_WAITING_AFTER_S
        while not (self.stop.is_set() or self.sockets.wait_for_listener(_WAIT_S)):
            self._notifier.feed_watchdog()
            if time.monotonic() > tell_at:
                tell_at = float("inf")
                log.info("waiting_for_daemon", advice="start `spmsd run` with this feeder's address as its --input")
        self._notifier.feed_watchdog()
        return not self.stop.is_set()

    def _wait_for_turn(self) -> bool:
        now = time.monotonic()
        # A little lateness is made up for, a pause is not.
        self._due_at = max(self._due_at + self._interval_s, now - _WAIT_S if self.count else now)
        return self._due_at <= now or not self.stop.wait(self._due_at - now)

    def _send(self, topic: bytes, body: bytes) -> bool:
        while not self.sockets.offer(topic, body):
            if self.stop.wait(_RETRY_S) or not self._wait_for_daemon():
                return False
        return True
