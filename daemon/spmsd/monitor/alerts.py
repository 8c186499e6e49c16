"""Alerts, and the board that lets each fire once and resolve once."""

from typing import Literal

from msgspec import Struct

ALERT_NAMES = (
    "mass_drift",
    "ship_plume",
    "calibration_rate_low",
    "resolution_low",
    "signal_low",
    "polarity_dead",
    "source_silent",
    "particles_lost",
    "disk_full",
    "journal_damaged",
)


class Alert(Struct, frozen=True):
    name: str
    state: Literal["firing", "resolved"]
    source: str
    time: float
    seq: int | None
    message: str
    v: int = 1


def alert(name: str, firing: bool, source: str, time: float, seq: int | None, message: str) -> Alert:
    return Alert(name, "firing" if firing else "resolved", source, time, seq, message)


class AlertBoard:
    def __init__(self, active: list[Alert]) -> None:
        self._active = {(alert.name, alert.source): alert for alert in active}

    @property
    def active(self) -> list[Alert]:
        return list(self._active.values())

    def is_active(self, name: str, source: str) -> bool:
        return (name, source) in self._active

    def post(self, alert: Alert) -> bool:
        """True if this is news."""
        if (alert.state == "firing") == self.is_active(alert.name, alert.source):
            return False
        if self._active.pop((alert.name, alert.source), None) is None:
            self._active[alert.name, alert.source] = alert
        return True
