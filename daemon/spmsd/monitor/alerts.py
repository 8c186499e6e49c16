"""Alerts, and the board that lets each fire once and resolve once."""

from typing import Literal

from msgspec import Struct

SHIP_PLUME = "ship_plume"
PLUME_SUFFIX = "_plume"
_TITLES = {
    "mass_drift": "Mass drift",
    SHIP_PLUME: "Ship plume",
    "calibration_rate_low": "Few spectra calibrate",
    "resolution_low": "Low resolution",
    "signal_low": "Low signal",
    "polarity_dead": "A polarity is dead",
    "hit_rate_low": "Low hit rate",
    "preset_mismatch": "The peaks do not fit the preset",
    "instrument_mismatch": "The sender names another instrument",
    "no_particles": "No particles",
    "source_silent": "A source is silent",
    "source_name_shared": "Two instruments share a name",
    "particles_lost": "Particles are lost",
    "disk_low": "The disk is nearly full",
    "disk_full": "The disk is full",
    "retention_near": "Old particles will be deleted",
    "journal_damaged": "The journal was damaged",
    "history_fault": "A fault in the history",
    "state_lost": "The state folder was lost",
}
ALERT_NAMES = tuple(_TITLES)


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


def is_plume(name: str) -> bool:
    """A plume is news of the air. Every other alert is a fault."""
    return name.endswith(PLUME_SUFFIX)


def title(name: str) -> str:
    return _TITLES.get(name) or name.replace("_", " ").capitalize()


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
