"""Sealing and retention, step by step, in a thread beside the particle loop. It never writes to the journal."""

import sqlite3
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from spmsd.store.background import BackgroundProcess
from spmsd.store.journal.schema import is_damage
from spmsd.store.retention import Plan, Retention, Usage
from spmsd.store.sealed.segments import DamagedSegment, Segment, Segments
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import LimitedLog, log

_PAUSE_S = 0.5
_TURN_FOR_QUESTIONS_S = 0.02
_LIST_EVERY_S = 60.0
_RETRY_AFTER_S = 10.0
# One failure is no fault yet: the helper may have been killed.
_FAILURES_IN_A_FAULT = 2
_MOST_UNMERGED = 16
# The next segment is usually minutes away, and until then the helper would only take memory.
_HELPER_IDLE_S = 3.0
_SEALING = "spmsd.store.sealed.sealing"


class Sealed(NamedTuple):
    """The sealed files, as the last step left them."""

    end_n: int = 0
    end_miss: int = 0
    first_kept_n: int = 0
    size_bytes: int = 0
    plan: Plan | None = None
    has_deleted: bool = False  # since the start
    fault: str | None = None  # why nothing can be sealed


class Upkeep:
    """The loop replaces `usage` and `warned_of`, reads `sealed`, and empties `findings`."""

    def __init__(self, journal_path: Path) -> None:
        self.background = BackgroundProcess(on_error=self._set_aside_if_damaged)
        # A subscriber that is catching up must not wait behind sealing, or behind a long question.
        self.since_reader = BackgroundProcess(on_error=self._set_aside_if_damaged, niceness=0)
        self.usage: Usage | None = None
        self.warned_of: set[str] = set()
        self.sealed = Sealed()
        self.findings: list[str | sqlite3.Error] = []  # a sentence for the operator, or the journal's damage
        self._journal_path = journal_path
        self._retention = Retention()
        self._segments = Segments(None)
        self._kept: dict[Segment, int] = {}
        self._list_at = 0.0
        self._retry_at = 0.0
        self._failures: list[str] = []
        self._log = LimitedLog(1)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="upkeep", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self.background.close()
        self.since_reader.close()
        if self._thread.is_alive():
            self._thread.join()

    def step(self, usage: Usage) -> bool:
        """Whether there may be more to do at once."""
        if time.monotonic() >= self._list_at or not all(last.path.exists() for last in self._segments.all[-1:]):
            self._list()
        fault = self._failures[-1] if len(self._failures) >= _FAILURES_IN_A_FAULT else None
        plan = self._retention.plan(usage, self._kept, fault is None, self.warned_of)
        has_deleted = self.sealed.has_deleted or bool(plan.expired or plan.trimmed_end_n)
        self.sealed = self.sealed._replace(plan=plan, fault=fault, has_deleted=has_deleted)
        if plan.expired:
            self._expire(plan.expired)
            return False
        if time.monotonic() < self._retry_at:
            return False
        if usage.is_due_for_sealing(self._segments.end_n, self._segments.end_miss):
            return self._seal(usage)
        self._failures.clear()
        if self._segments.superseded or len(self._segments.all) - len(self._kept) > _MOST_UNMERGED:
            self._merge()
        return False

    def _run(self) -> None:
        has_more = False
        while not self._closing.wait(_TURN_FOR_QUESTIONS_S if has_more else _PAUSE_S):
            try:
                has_more = self.usage is not None and self.step(self.usage)
            except (OSError, UserError) as error:
                has_more = False
                self.sealed = self.sealed._replace(fault=str(error))

    def _list(self) -> None:
        segments = Segments.beside(self._journal_path)
        if segments.end_n < self._segments.end_n:
            self.findings.append(f"Sealed particles have been deleted or moved out of {segments.folder}.")
        self._segments = segments
        self._kept = {segment: self._kept.get(segment) or segment.size_bytes() for segment in segments.kept()}
        self._list_at = time.monotonic() + _LIST_EVERY_S
        self.sealed = self.sealed._replace(
            end_n=segments.end_n,
            end_miss=segments.end_miss,
            first_kept_n=next((segment.first_n for segment in self._kept), segments.end_n),
            size_bytes=sum(self._kept.values()),
        )

    def _expire(self, expired: tuple[Segment, ...]) -> None:
        for segment in expired:
            segment.expire()
        log.info("particles_expired", first=expired[0].first_n, last=expired[-1].end_n - 1)
        # What was measured before does not show the room that this has made.
        self.usage = None
        self._retry_at = 0.0
        self._list()

    def _seal(self, usage: Usage) -> bool:
        before = self._segments.all[-1:]
        try:
            if usage.free_bytes < usage.segment_bytes:
                raise UserError("the disk has no room")
            arguments = (self._journal_path, usage.flushed_end_n, usage.segment_bytes, int(usage.uptime_s))
            self.background.call(f"{_SEALING}:seal", *arguments, idle_s=_HELPER_IDLE_S)
        except Exception as error:
            if self._closing.is_set():
                return False
            if isinstance(error, sqlite3.Error) and is_damage(error):
                self.findings.append(error)
            self._log.warning("sealing_failed", error=str(error), exc_info=not isinstance(error, OSError | UserError))
            self._failures = [*self._failures[1 - _FAILURES_IN_A_FAULT :], str(error)]
            is_fault = len(self._failures) >= _FAILURES_IN_A_FAULT
            self._retry_at = time.monotonic() + (_RETRY_AFTER_S if is_fault else 0)
            return False
        self._failures.clear()
        self._list()
        # How old the next unsealed particle is, is not known until the loop has looked.
        if self.usage is not None:
            self.usage = self.usage._replace(oldest_unsealed_uptime_s=None)
        return self._segments.all[-1:] != before

    def _merge(self) -> None:
        if len(self._segments.expired_first()) <= _MOST_UNMERGED and not self._segments.superseded:
            return
        try:
            self.background.call(f"{_SEALING}:merge_expired", self._journal_path, idle_s=_HELPER_IDLE_S)
        except Exception as error:
            self._log.warning("hourly_counts_not_merged", error=str(error))
            self._retry_at = time.monotonic() + _RETRY_AFTER_S
        self._list()

    def _set_aside_if_damaged(self, error: Exception) -> None:
        if isinstance(error, DamagedSegment):
            segment = error.path.parent
            kept = segment.with_name(f"damaged_{segment.name}_{error.path.name}")
            with suppress(OSError):
                error.path.rename(kept)
                self.findings.append(f"A sealed file was damaged, and is left out. It is kept as {kept}.")
                self._list_at = 0.0
