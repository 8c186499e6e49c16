"""The preset that senders state: taken up where the user has named none, and otherwise compared."""

from collections.abc import Callable

from spmsd.service.ingest.outbox import Alerts
from spmsd.service.settings import Settings
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import LimitedLog

ALERT = "instrument_mismatch"
# All sources share one preset. It changes only after a pause in the particles that it suits.
_IN_USE_FOR_S = 60.0
_ALERT_HOLD_S = 600.0
_MOST_SOURCES = 64


class StatedPreset:
    def __init__(self, settings: Settings, alerts: Alerts, switch: Callable[[str, str], None], now: float) -> None:
        """`switch` takes the new preset and the source that states it. It may raise UserError."""
        self._settings = settings
        self._alerts = alerts
        self._switch = switch
        self._started_at = now
        self._log = LimitedLog(1)
        self._stated_at = now - 2 * _IN_USE_FOR_S  # when the preset in use last was
        self._unstated_at: dict[str, float] = {}
        self._mismatched_at: dict[str, float] = {}
        self._refused: dict[str, str] = {}

    def hear(self, source: str, stated: str | None, now: float) -> None:
        """Before the particle goes to a worker."""
        if stated is None:
            _note(self._unstated_at, source, now)
        elif stated == self._settings.config.instrument:
            self._stated_at = now
        elif self._settings.preset_is_named:
            # The user may know better than a file's format does.
            self._warn_of_named(source, stated, now)
        elif cause := self._try_to_switch(source, stated, now):
            self._raise_alert(source, stated, cause, now)

    def tend(self, now: float) -> None:
        for source in self._alerts.sources_with_alert(ALERT):
            if now - self._mismatched_at.get(source, self._started_at) > _ALERT_HOLD_S:
                self._alerts.set_alert(ALERT, False, source, "For ten minutes no particle has stated another preset.")

    def _try_to_switch(self, source: str, stated: str, now: float) -> str | None:
        """Returns why not."""
        others_at = [heard_at for name, heard_at in self._unstated_at.items() if name != source]
        if now - max([self._stated_at, *others_at]) < _IN_USE_FOR_S:
            return "other particles of the last minute need that one. Run a daemon for each kind of instrument."
        if stated not in self._refused:
            try:
                self._switch(stated, source)
            except UserError as error:
                self._refused[stated] = f"the settings do not fit {stated}: {error}"
            else:
                self._stated_at = now
                self._alerts.set_alert(ALERT, False, source, f"The preset is now {stated}.")
        return self._refused.get(stated)

    def _warn_of_named(self, source: str, stated: str, now: float) -> None:
        if source not in self._mismatched_at and _note(self._mismatched_at, source, now):
            named = self._settings.config.instrument
            advice = f"the preset stays {named}, as you named it; leave out `instrument` to use {stated}"
            self._log.warning("preset_differs", source=source, stated=stated, advice=advice)

    def _raise_alert(self, source: str, stated: str, cause: str, now: float) -> None:
        if _note(self._mismatched_at, source, now):
            in_use = self._settings.config.instrument
            message = f"These particles state the preset {stated} but are calibrated as {in_use}, because {cause}"
            self._alerts.set_alert(ALERT, True, source, message)


def _note(times: dict[str, float], source: str, now: float) -> bool:
    """False if there are too many sources to keep track of."""
    has_room = source in times or len(times) < _MOST_SOURCES
    if has_room:
        times[source] = now
    return has_room
