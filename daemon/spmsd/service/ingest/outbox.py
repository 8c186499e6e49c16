"""Alerts and other events on their way: each is stored with the next particles, and then published."""

import time
from collections.abc import Callable
from typing import Protocol

import msgspec

from spmsd.monitor.alerts import Alert, AlertBoard, alert
from spmsd.store.journal.schema import Event
from spmsd_client import wire
from spmsd_client._support.logs import log


class Alerts(Protocol):
    """What a part needs to raise and resolve its alert."""

    def set_alert(self, name: str, firing: bool, source: str, message: str) -> None: ...

    def sources_with_alert(self, name: str) -> list[str]: ...


class Outbox:
    """The part of the ledger that all who raise alerts or record events use."""

    def __init__(self) -> None:
        self.next_n = 0
        self.state_changed = True
        self.board = AlertBoard([])
        # Each is told, on the loop, of every alert that fires or resolves.
        self.alert_listeners: list[Callable[[Alert], None]] = []
        self._events: list[Event] = []
        self._messages: list[tuple[bytes, bytes]] = []

    def post(self, news: Alert) -> None:
        if not self.board.post(news):
            return
        write = log.warning if news.state == "firing" else log.info
        write("alert", name=news.name, state=news.state, source=news.source, message=news.message)
        self.record("alert", news, publish=True)
        self.state_changed = True
        for listener in self.alert_listeners:
            listener(news)

    def set_alert(self, name: str, firing: bool, source: str, message: str, seq: int | None = None) -> None:
        """Post an alert of this moment, unless it is in that state already."""
        if firing != self.board.is_active(name, source):
            self.post(alert(name, firing, source, time.time(), seq, message))

    def reword_alert(self, name: str, source: str, message: str) -> None:
        """Bring an active alert's message up to date in the status. It does not fire again."""
        for active in self.board.active:
            if (active.name, active.source) == (name, source) and active.message != message:
                self.board.post(msgspec.structs.replace(active, state="resolved"))
                self.board.post(msgspec.structs.replace(active, message=message))
                self.state_changed = True

    def sources_with_alert(self, name: str) -> list[str]:
        return [active.source for active in self.board.active if active.name == name]

    def record(self, kind: str, event: object, key: str | None = None, publish: bool = False) -> None:
        body = wire.encode(event)
        self._events.append(Event(kind, key, self.next_n, body))
        if publish:
            self._messages.append((kind.encode(), body))

    def publish(self, messages: list[tuple[bytes, bytes]]) -> None:
        """Topics and bodies that are not stored."""
        self._messages += messages
