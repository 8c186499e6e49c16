"""Losses as they are told: one that is found piece by piece is still one."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from spmsd.service.ingest.gaps import Loss

# A loss is whole once it has not grown for a moment. It waits longer while the numbers after it are still asked for.
_QUIET_S = 0.2
_LONGEST_WAIT_S = 10.0


@dataclass
class LossRecord:
    loss: Loss
    time: float
    grown_at: float

    @property
    def key(self) -> str:
        """Under it, the grown record replaces the one that is stored."""
        return f"lost {self.time} {self.loss.first} {self.loss.run!r} {self.loss.source}"

    @property
    def event(self) -> dict[str, Any]:
        return {"v": 1, "time": self.time, **self.loss._asdict()}


class LossRecords:
    def __init__(self) -> None:
        self._growing: dict[tuple[str, str], LossRecord] = {}
        self._whole: list[LossRecord] = []

    def add(self, loss: Loss, now: float) -> LossRecord:
        """Returns the record that it has become, or become part of."""
        key = (loss.source, loss.run)
        record = self._growing.get(key)
        if record and (record.loss.last + 1, record.loss.reason) == (loss.first, loss.reason):
            record.loss = record.loss._replace(last=loss.last)
            record.grown_at = now
            return record
        if record:
            self._whole.append(record)
        self._growing[key] = LossRecord(loss, time.time(), now)
        return self._growing[key]

    def take_whole(self, now: float, may_grow: Callable[[Loss], bool]) -> list[LossRecord]:
        quiet = [
            key
            for key, record in self._growing.items()
            if now - record.grown_at > (_LONGEST_WAIT_S if may_grow(record.loss) else _QUIET_S)
        ]
        whole = self._whole + [self._growing.pop(key) for key in quiet]
        self._whole = []
        return whole
