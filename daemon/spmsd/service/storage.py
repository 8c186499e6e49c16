"""Looking after what is stored: retention, damage, and the alerts about both."""

import sqlite3
import time

from spmsd.service.ingest.ledger import Ledger
from spmsd.service.settings import Settings
from spmsd.store.journal.schema import is_damage

_TRIM_EVERY_S = 1.0
_DAMAGE_ALERT_S = 3600.0
_DAY_S = 86400


class Storage:
    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self._settings = settings
        self._ledger = ledger
        self._journal = ledger.journal
        self._trimmed_at = 0.0
        self._damaged_at = time.monotonic()

    def tend(self, now: float) -> None:
        """Called by the loop ten times a second."""
        self._watch_writes()
        self._watch_damage(now)
        if now - self._trimmed_at >= _TRIM_EVERY_S:
            self._trimmed_at = now
            limits = self._settings.config.journal
            oldest_uptime_s = self._ledger.uptime_s - _DAY_S * limits.max_age_days
            self._journal.trim(limits.max_size_gb * 1e9, oldest_uptime_s)

    def take_read_error(self, error: sqlite3.Error) -> None:
        """A query may come upon damage that writing never does."""
        if is_damage(error):
            self._journal.replace_damaged()

    def status(self) -> dict[str, object]:
        """Under `journal` in the daemon's status."""
        journal = self._journal
        return {"size_bytes": journal.size_bytes, "fault": journal.fault, "waiting": len(journal.waiting)}

    def close(self) -> None:
        """Called at a stop, before the journal is closed."""

    def _watch_writes(self) -> None:
        journal = self._journal
        if journal.fault:
            message = (
                f"The journal cannot be written ({journal.fault}). Particles are still published, and the latest wait "
                f"in memory. Free some space on the disk of {journal.path.parent}."
            )
        else:
            message = f"The journal is written again. {journal.dropped_count:,} particles are missing from it."
        self._ledger.set_alert("disk_full", bool(journal.fault), "", message)

    def _watch_damage(self, now: float) -> None:
        while self._journal.set_aside_paths:
            self._damaged_at = now
            self._ledger.state_changed = True
            kept = self._journal.set_aside_paths.pop()
            message = f"The journal was damaged. It is kept as {kept}, and a new one is begun. Check the disk."
            self._ledger.set_alert("journal_damaged", True, "", message)
        if now - self._damaged_at > _DAMAGE_ALERT_S:
            self._ledger.set_alert("journal_damaged", False, "", "The new journal has been sound for an hour.")
