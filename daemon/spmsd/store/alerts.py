"""The alerts about the disk, retention, and what is stored."""

import time
from typing import Protocol

from spmsd.monitor.alerts import AlertBoard
from spmsd.store.journal.writer import JournalWriter
from spmsd.store.retention import Plan, Usage
from spmsd.store.upkeep import Sealed

# An alert that tells of one moment ends after this long.
_TOLD_FOR_S = 3600.0
_ENDINGS = {
    "journal_damaged": "The new journal has been sound for an hour.",
    "state_lost": "The state folder has been in place for an hour.",
    "history_fault": "No fault is seen in the sealed files now.",
}
_NEAR_A_LIMIT = 0.9
# Sealing and expiry make the size swing by a quarter of a small limit.
_FAR_FROM_A_LIMIT = 0.6
# Once deleting is what the station does, a standing alert would only hide the others.
_DELETING_TOLD_FOR_S = 86400.0
_ROOM_TO_RESOLVE = 1.1


class Ledger(Protocol):
    journal: JournalWriter
    board: AlertBoard

    def set_alert(self, name: str, firing: bool, source: str, message: str) -> None: ...


class StorageAlerts:
    def __init__(self, ledger: Ledger) -> None:
        # Why particles may be deleted: "limit", "room", or both.
        self.warned_of: set[str] = set()
        self._ledger = ledger
        self._told_at = dict.fromkeys(_ENDINGS, time.monotonic())
        self._is_near_a_limit = False
        self._deleting_since: float | None = None
        self._has_sealing_fault = False

    def tell(self, name: str, message: str, now: float) -> None:
        self._told_at[name] = now
        self._ledger.set_alert(name, True, "", message)

    def watch_faults(self, sealed: Sealed, now: float) -> None:
        journal = self._ledger.journal
        if journal.fault:
            message = (
                f"The journal cannot be written ({journal.fault}). Particles are still published, and the latest wait "
                f"in memory. Free some space on the disk of {journal.path.parent}, or check that disk."
            )
        else:
            message = f"The journal is written again. {journal.dropped_count:,} particles are missing from it."
        self._ledger.set_alert("disk_full", bool(journal.fault), "", message)
        # While nothing at all can be written, that one alert says enough.
        if sealed.fault and not journal.fault:
            self._has_sealing_fault = True
            message = (
                f"Older particles cannot be sealed ({sealed.fault}). They stay in the journal, where they take three "
                f"times the room. Check the disk of {journal.path.parent}, and the log."
            )
            self._ledger.set_alert("history_fault", True, "", message)
        elif self._has_sealing_fault and not sealed.fault:
            self._has_sealing_fault = False
            self._ledger.set_alert("history_fault", False, "", "Older particles are sealed again.")
        for name, ending in _ENDINGS.items():
            if now - self._told_at[name] > _TOLD_FOR_S and not (name == "history_fault" and self._has_sealing_fault):
                self._ledger.set_alert(name, False, "", ending)

    def watch_room(self, usage: Usage, sealed: Sealed, now: float) -> None:
        if sealed.plan is not None:
            self._watch_limits(usage, sealed.plan, sealed.has_deleted, now)
        is_low = self._watch_disk(usage)
        self.warned_of = {cause for cause, is_told in (("limit", self._is_near_a_limit), ("room", is_low)) if is_told}

    def _watch_limits(self, usage: Usage, plan: Plan, has_deleted: bool, now: float) -> None:
        share = max(plan.size_share, plan.age_share)
        if share >= _NEAR_A_LIMIT and not self._is_near_a_limit:
            self._is_near_a_limit = True
            self._ledger.set_alert("retention_near", True, "", _near_a_limit(usage, plan))
        elif share < _FAR_FROM_A_LIMIT or not self._is_near_a_limit:
            self._is_near_a_limit = False
            self._deleting_since = None
            self._ledger.set_alert("retention_near", False, "", "The stored particles are within their limits.")
        elif self._deleting_since is None:
            self._deleting_since = now if has_deleted else None
        elif now - self._deleting_since > _DELETING_TOLD_FOR_S:
            message = "The oldest particles are deleted as new ones come, and their hourly counts are kept."
            self._ledger.set_alert("retention_near", False, "", message)

    def _watch_disk(self, usage: Usage) -> bool:
        was_low = self._ledger.board.is_active("disk_low", "")
        is_low = usage.room_bytes < usage.low_bytes * (_ROOM_TO_RESOLVE if was_low else 1)
        if is_low != was_low:
            message = f"The disk of {self._ledger.journal.path.parent} has {_size(usage.room_bytes)} free."
            if is_low and usage.min_free_bytes:
                message += f" Below {_size(usage.min_free_bytes)} the oldest particles are deleted to make room."
            if is_low:
                message += " Free some space, or copy the state folder to a larger disk."
            self._ledger.set_alert("disk_low", is_low, "", message)
        return is_low


def _near_a_limit(usage: Usage, plan: Plan) -> str:
    settings = usage.settings
    if plan.size_share >= plan.age_share:
        state = f"The stored particles take {plan.size_share:.0%} of journal.max_size_gb, {settings.max_size_gb:g}."
    else:
        state = f"The oldest particles have {plan.age_share:.0%} of journal.max_age_days, {settings.max_age_days:g}."
    advice = "To keep them, raise the limit and reload, or export them now."
    return f"{state} Past it the oldest are deleted, and only their hourly counts stay. {advice}"


def _size(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:,.1f} MB"
