"""The alert for particles that are given up."""

import time
from dataclasses import dataclass

from spmsd.monitor.monitor import Monitor
from spmsd.service.ingest.gaps import Loss
from spmsd.service.ingest.ledger import Ledger

# Losses that come close together are told with their sum, once none has come for a moment or the wait gets long.
_QUIET_S = 0.3
_LONGEST_WAIT_S = 10.0


@dataclass
class _Spell:
    """The losses of one source since it last had none for `lost_hold_s`."""

    first: Loss
    began_at: float
    last_at: float
    count: int = 0
    told_count: int = 0


class LossWatch:
    def __init__(self, monitor: Monitor, ledger: Ledger) -> None:
        self._monitor = monitor
        self._ledger = ledger
        self._started_at = time.monotonic()
        self._spells: dict[str, _Spell] = {}

    def tend(self, now: float, is_stopping: bool = False) -> None:
        for loss in self._ledger.take_losses():
            spell = self._spells.setdefault(self._monitor.name_for(loss.source), _Spell(loss, now, now))
            spell.count += loss.size
            spell.last_at = now
        for source, spell in self._spells.items():
            is_due = is_stopping or now - spell.last_at > _QUIET_S or now - spell.began_at > _LONGEST_WAIT_S
            if is_due and spell.told_count != spell.count:
                self._tell(source, spell)
        self._resolve(now)

    def _tell(self, source: str, spell: _Spell) -> None:
        spell.told_count = spell.count
        message = (
            f"{spell.count:,} particles are lost, from number {spell.first.first:,} on: {spell.first.reason}. "
            "Check the network, the daemon's load, and that the sender serves backfill."
        )
        self._ledger.set_alert("particles_lost", True, source, message, spell.first.first)
        self._ledger.reword_alert("particles_lost", source, message)

    def _resolve(self, now: float) -> None:
        hold_s = self._monitor.alert_settings.lost_hold_s
        for source in self._ledger.sources_with_alert("particles_lost"):
            spell = self._spells.get(source)
            if now - (spell.last_at if spell else self._started_at) > hold_s:
                total = f" {spell.count:,} were lost in all." if spell else ""
                message = f"No particle has been lost for {hold_s:,.0f} s.{total}"
                self._ledger.set_alert("particles_lost", False, source, message)
        for source, spell in list(self._spells.items()):
            if now - spell.last_at > hold_s and spell.told_count == spell.count:
                del self._spells[source]
