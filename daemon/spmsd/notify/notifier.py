"""From the daemon's alerts to its addresses. The loop only puts things in a queue; a thread does the rest."""

import datetime
import platform
import queue
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from spmsd.monitor.alerts import Alert
from spmsd.notify.delivery import Delivery
from spmsd.notify.folding import News
from spmsd.notify.outbox import FILE_NAME, Outbox, Period, load_outbox, save_outbox
from spmsd.notify.settings import NotifySettings
from spmsd.notify.wording import alert_message, summary_message
from spmsd_client._support.logs import LimitedLog, log

_BUSY_ROUND_S = 0.1
_IDLE_ROUND_S = 1.0
_CLOSING_WAIT_S = 5.0

Status = Callable[[], Mapping[str, Any]]


class _Configuration(NamedTuple):
    settings: NotifySettings
    active: Sequence[Alert]


def station_name(settings: NotifySettings) -> str:
    return settings.station or platform.node()


class Notifier:
    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME
        self._outbox = load_outbox(self._path)
        self._saved = msgspec.json.encode(self._outbox)
        self._settings = NotifySettings()
        self._deliveries: dict[str, Delivery] = {}
        # None asks the thread to end.
        self._inbox: queue.SimpleQueue[Alert | _Configuration | None] = queue.SimpleQueue()
        self._running = threading.Lock()
        self._log = LimitedLog(1)

    def configure(self, settings: NotifySettings, active: Sequence[Alert]) -> None:
        """Before the first alert, and after a reload. An address that is new is told of the `active` alerts."""
        self._inbox.put(_Configuration(settings, active))

    def tell(self, change: Alert) -> None:
        self._inbox.put(change)

    def status(self) -> list[dict[str, Any]]:
        return [delivery.status() for delivery in self._deliveries.values()]

    def run(self, status: Status) -> None:
        """Until `close`. `status` gives the daemon's, for the daily summary."""
        with self._running:
            while self._take_inbox():
                now = time.time()
                for news in self._outbox.folding.due(now, self._settings.fold_s):
                    self._post(news, now)
                self._summarise(status, now)
                for delivery in self._deliveries.values():
                    delivery.collect()
                self._save()
                for delivery in self._deliveries.values():
                    delivery.start(station_name(self._settings))

    def close(self) -> None:
        """A message under way gets a moment to arrive. The others are kept for the next start."""
        self._inbox.put(None)
        if not self._running.acquire(timeout=_CLOSING_WAIT_S):
            return
        # What the thread has left, if it had ended before or never ran.
        self._inbox.put(None)
        while not self._inbox.empty():
            self._take_inbox()
        self._save()
        deadline = time.monotonic() + _CLOSING_WAIT_S
        for delivery in self._deliveries.values():
            delivery.close(max(deadline - time.monotonic(), 0))
        self._save()

    def _take_inbox(self) -> bool:
        """Waits for a round's length. False when it is time to end."""
        is_idle = all(delivery.is_idle for delivery in self._deliveries.values())
        with suppress(queue.Empty):
            item = self._inbox.get(timeout=_IDLE_ROUND_S if is_idle else _BUSY_ROUND_S)
            while item is not None:
                if isinstance(item, Alert):
                    self._take(item)
                else:
                    self._configure(*item)
                item = self._inbox.get_nowait()
            return False
        return True

    def _take(self, change: Alert) -> None:
        if not self._deliveries or not self._outbox.folding.is_news(change):
            return
        now = time.time()
        if (period := self._outbox.period) and change.state == "firing":
            period.fired[change.name] = period.fired.get(change.name, 0) + 1
        if news := self._outbox.folding.take(change, now, self._settings.fold_s):
            self._post(news, now)

    def _post(self, news: News, now: float) -> None:
        for delivery in self._deliveries.values():
            if delivery.address.wants(news.alert.name):
                delivery.add(alert_message(news.alert, news.changes, now))

    def _configure(self, settings: NotifySettings, active: Sequence[Alert]) -> None:
        self._settings = settings
        addresses = {address.key: address for address in settings.addresses()}
        self._drop_addresses_but(addresses)
        if not addresses:
            self._outbox = Outbox()
        outbox = self._outbox
        now = time.time()
        deliveries = {}
        for key, address in addresses.items():
            is_new = key not in outbox.waiting
            delivery = self._deliveries.get(key) or Delivery(address, outbox.waiting.setdefault(key, []))
            delivery.address = address
            deliveries[key] = delivery
            for firing in active if is_new else ():
                if address.wants(firing.name) and not outbox.folding.is_news(firing):
                    delivery.add(alert_message(firing, 1, now))
        self._deliveries = deliveries
        # A crash may have come between a change in the daemon and its note here.
        for change in (*active, *outbox.folding.missed_ends(active, now)):
            self._take(change)

    def _drop_addresses_but(self, kept: Mapping[str, object]) -> None:
        for key in self._outbox.waiting.keys() - kept.keys():
            if key in self._deliveries:
                self._deliveries[key].close(0)
            if unsent := self._outbox.waiting.pop(key):
                log.warning("notifications_dropped", count=len(unsent), why="their address was changed or removed")

    def _summarise(self, status: Status, now: float) -> None:
        at = self._settings.summary_time
        period = self._outbox.period
        if at is None or not self._deliveries:
            self._outbox.period = None
        elif period is None or period.since < _last_due(at, now) or period.since > now:
            current = status()
            self._outbox.period = Period(now, dict(current["totals"]))
            if period is None or period.since > now:
                return
            for delivery in self._deliveries.values():
                if delivery.address.wants_summary:
                    delivery.add(summary_message(current, period.totals, period.fired, period.since, now))

    def _save(self) -> None:
        """A full disk is just what someone should hear of, so sending goes on."""
        content = msgspec.json.encode(self._outbox)
        if content == self._saved:
            return
        try:
            save_outbox(self._path, self._outbox)
            self._saved = content
        except OSError as error:
            self._log.warning("unsent_notifications_not_saved", error=str(error))


def _last_due(at: datetime.time, now: float) -> float:
    local = datetime.datetime.fromtimestamp(now)
    day = local.date() if local.time() >= at else local.date() - datetime.timedelta(days=1)
    return datetime.datetime.combine(day, at).timestamp()
