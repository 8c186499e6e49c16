"""The loop's part in looking after what is stored: it measures, lets sealed particles go, and mends what it can."""

import shutil
import sqlite3
import time
from collections import deque
from contextlib import ExitStack, suppress

from spmsd.service.ingest.ledger import Ledger
from spmsd.service.settings import Settings
from spmsd.store.alerts import StorageAlerts
from spmsd.store.journal.schema import is_damage
from spmsd.store.retention import Usage
from spmsd.store.shrinking import JournalShrinker
from spmsd.store.upkeep import Upkeep
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import lock

# Whoever deletes a folder needs a moment, and fails if a file appears in it meanwhile.
_DISPLACED_FOR_S = 1.0
# Several readers may come upon the same damage, and the new journal must not be set aside for it.
_SAME_DAMAGE_S = 5.0
_TICKS_IN_A_RATE = 10
_LOCK_NAME = "daemon.lock"


class Storage:
    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self._settings = settings
        self._ledger = ledger
        self._journal = ledger.journal
        self._alerts = StorageAlerts(ledger)
        self._shrinker = JournalShrinker(ledger.journal)
        self._upkeep = Upkeep(ledger.journal.path)
        self.background = self._upkeep.background
        self.since_reader = self._upkeep.since_reader
        self._usage: Usage | None = None
        self._ends: deque[tuple[float, int]] = deque(maxlen=_TICKS_IN_A_RATE)
        self._displaced_at: float | None = None
        self._replaced_at = -_SAME_DAMAGE_S
        self._locks = ExitStack()
        self._lock_inode = self._inode_of_lock()
        self._upkeep.start()

    def tend(self, now: float) -> None:
        """Called by the loop ten times a second."""
        self._take_findings(now)
        if self._journal.is_displaced:
            self._upkeep.usage = None
            self._begin_anew(now)
        elif usage := self._measure(now):
            self._displaced_at = None
            sealed = self._upkeep.sealed
            self._journal.tend(usage.free_bytes)
            self._shrinker.step(usage, sealed, now)
            self._alerts.watch_room(usage, sealed, now)
            self._upkeep.warned_of = self._alerts.warned_of
            self._upkeep.usage = self._usage = usage
        self._alerts.watch_faults(self._upkeep.sealed, now)

    def take_read_error(self, error: sqlite3.Error) -> None:
        """A query may come upon damage that writing never does."""
        if is_damage(error) and time.monotonic() - self._replaced_at > _SAME_DAMAGE_S:
            self._replaced_at = time.monotonic()
            self._journal.replace_damaged()

    def status(self) -> dict[str, object]:
        """Under `journal` in the daemon's status."""
        sealed = self._upkeep.sealed
        usage = self._usage
        return {
            "size_bytes": sealed.size_bytes + (usage.journal.used_bytes if usage else 0),
            "fault": self._journal.fault,
            "waiting": len(self._journal.waiting),
            "sealed_bytes": sealed.size_bytes,
            "unsealed": max(usage.journal.end_n - max(usage.journal.first_n, sealed.end_n), 0) if usage else None,
            "free_bytes": usage.free_bytes if usage else None,
        }

    def close(self) -> None:
        """Called at a stop, before the journal is closed."""
        self._upkeep.close()
        if self._journal.is_displaced:
            self._reopen(time.monotonic())
        self._locks.close()

    def _measure(self, now: float) -> Usage | None:
        try:
            disk = shutil.disk_usage(self._journal.path.parent)
        except OSError:
            return None
        sealed_end_n = self._upkeep.sealed.end_n
        self._ends.append((now, self._journal.end_n))
        earlier, earlier_end_n = self._ends[0]
        return Usage(
            settings=self._settings.config.journal,
            uptime_s=self._ledger.uptime_s,
            free_bytes=disk.free,
            disk_bytes=disk.total,
            journal=self._journal.contents(),
            flushed_end_n=self._journal.flushed_end_n,
            particles_per_s=(self._journal.end_n - earlier_end_n) / max(now - earlier, 1.0),
            oldest_unsealed_uptime_s=self._journal.attempt(lambda journal: journal.uptime_s(sealed_end_n)),
        )

    def _take_findings(self, now: float) -> None:
        while self._upkeep.findings:
            finding = self._upkeep.findings.pop(0)
            if isinstance(finding, sqlite3.Error):
                self.take_read_error(finding)
            else:
                self._alerts.tell("history_fault", finding, now)
        while self._journal.set_aside_paths:
            self._replaced_at = now
            self._ledger.state_changed = True
            kept = self._journal.set_aside_paths.pop()
            message = f"The journal was damaged. It is kept as {kept}, and a new one is begun. Check the disk."
            self._alerts.tell("journal_damaged", message, now)

    def _begin_anew(self, now: float) -> None:
        if self._displaced_at is None:
            self._displaced_at = now
        elif now - self._displaced_at > _DISPLACED_FOR_S:
            self._displaced_at = now
            self._reopen(now)

    def _reopen(self, now: float) -> None:
        folder = self._journal.path.parent
        what = f"The state folder {folder}, or the journal in it, was deleted, moved or unmounted while in use."
        try:
            if self._inode_of_lock() != self._lock_inode:
                self._locks.enter_context(lock(folder / _LOCK_NAME, "daemon"))
                self._lock_inode = self._inode_of_lock()
        except UserError as error:
            self._alerts.tell("state_lost", f"{what} What comes now will be lost at the next stop: {error}.", now)
            return
        self._journal.reopen()
        self._ledger.state_changed = True
        kept = self._journal.contents()
        self._alerts.tell(
            "state_lost",
            f"{what} A new journal has been made there, with the latest {kept.end_n - kept.first_n:,} particles. "
            "Older ones are gone unless the folder history is still there. Check the disk, and what cleans it.",
            now,
        )

    def _inode_of_lock(self) -> tuple[int, int] | None:
        with suppress(OSError):
            found = (self._journal.path.parent / _LOCK_NAME).stat()
            return found.st_dev, found.st_ino
        return None
