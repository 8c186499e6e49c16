"""The messages for one address, sent in order and tried until they are taken."""

import time
from typing import Any

from spmsd.notify.attempt import Attempt
from spmsd.notify.settings import Address
from spmsd.notify.wording import Message, backlog_message
from spmsd_client._support.logs import log

# From the start of a failed try to that of the next.
_RETRY_S = (2.0, 5.0, 15.0, 30.0)
# More than this many are sent as one, so that a link that comes back brings no flood.
_MOST_SENT_SINGLY = 10
_MOST_WAITING = 500


class Delivery:
    def __init__(self, address: Address, waiting: list[Message]) -> None:
        """`waiting` is the outbox's list, and is changed in place."""
        self.address = address
        self._waiting = waiting
        self._attempt: Attempt | None = None
        self._attempted_count = 0
        self._failures = 0
        self._next_try_at = 0.0
        self._fault: str | None = None

    @property
    def is_idle(self) -> bool:
        return not self._waiting

    def status(self) -> dict[str, Any]:
        return {"address": self.address.label, "waiting": len(self._waiting), "fault": self._fault}

    def add(self, message: Message) -> None:
        self._waiting.append(message)
        if len(self._waiting) > _MOST_WAITING and self._attempt is None:
            log.warning("notifications_dropped", to=self.address.label, count=len(self._waiting) - _MOST_WAITING)
            del self._waiting[:-_MOST_WAITING]

    def start(self, station: str) -> None:
        """The next try, if one is due."""
        if self._attempt or not self._waiting or time.monotonic() < self._next_try_at:
            return
        is_backlog = len(self._waiting) > _MOST_SENT_SINGLY
        self._attempted_count = len(self._waiting) if is_backlog else 1
        message = backlog_message(self._waiting, time.time()) if is_backlog else self._waiting[0]
        self._attempt = Attempt(self.address, message, station)

    def collect(self, wait_s: float = 0.0) -> None:
        """The outcome of a try that has ended."""
        attempt = self._attempt
        if attempt is None or not attempt.is_over(wait_s):
            return
        self._attempt = None
        if attempt.fault is None:
            del self._waiting[: self._attempted_count]
            self._failures = 0
            log.info("notification_sent", to=self.address.label)
        else:
            self._next_try_at = attempt.started_at + _RETRY_S[min(self._failures, len(_RETRY_S) - 1)]
            self._failures += 1
            if attempt.fault != self._fault:
                log.warning(
                    "notification_failed", to=self.address.label, cause=attempt.fault, advice="it is tried again"
                )
        self._fault = attempt.fault

    def close(self, wait_s: float) -> None:
        self.collect(wait_s)
        if self._attempt:
            self._attempt.end()
            self.collect()
