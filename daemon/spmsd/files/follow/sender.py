"""Sending at a pace, without dropping anything."""

import threading
import time
from collections.abc import Iterable

from spmsd.files.readers.reading import OnDamage
from spmsd_client import wire
from spmsd_client._support.logs import log
from spmsd_client._support.systemd import Notifier
from spmsd_client.outlet import Key, Outlet, ResendStore

_RETRY_S, _WAIT_S, _QUIET_WAIT_S = 0.002, 0.2, 1.0


class Sender:
    """Files can wait, so this waits for a daemon that is absent or slow."""

    def __init__(self, outlet: Outlet, rate_per_s: float | None, stop: threading.Event) -> None:
        self.count, self.stop = 0, stop
        self._outlet, self._interval_s, self._due_at = outlet, 1 / rate_per_s if rate_per_s else 0.0, 0.0
        self.notifier = Notifier()
        self.notifier.send("READY=1")

    def wait_for_turn(self) -> bool:
        """False if told to stop."""
        if not self._outlet.wait_for_subscriber(_QUIET_WAIT_S):
            log.info("waiting_for_daemon", advice="start `spmsd run` with this feeder's address as its --input")
            while not (self._outlet.wait_for_subscriber(_WAIT_S) or self.stop.is_set()):
                self.notifier.feed_watchdog()
        self.notifier.feed_watchdog()
        self._due_at = max(
            self._due_at + self._interval_s, time.monotonic() - _WAIT_S if self.count else time.monotonic()
        )
        return not self.stop.wait(max(self._due_at - time.monotonic(), 0))

    def send(self, key: Key, body: bytes) -> bool:
        while not self._outlet.send(key, body):
            self.notifier.feed_watchdog()
            if self.stop.wait(_RETRY_S):
                return False
        self.count += 1
        return True


def replay(inputs: Iterable[tuple[bytes, str]], sender: Sender, store: ResendStore, on_damage: OnDamage) -> None:
    for body, origin in inputs:
        try:
            particle = wire.decode_particle(body)
        except wire.BadMessage as error:
            on_damage(origin, error.detail)
            continue
        key = (particle.source, particle.run, particle.seq)
        store.keep(key, body)
        if not (sender.wait_for_turn() and sender.send(key, body)):
            return
