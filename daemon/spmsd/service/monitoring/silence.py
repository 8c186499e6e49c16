"""The alerts for a source that is not heard, and for one that is heard but brings no particles."""

import time

from spmsd.monitor.monitor import OTHER_SOURCES, Monitor
from spmsd.service.ingest.ledger import Ledger
from spmsd_client._support.times import date_text, span_text

_MOST_SOURCES = 64
# More time than this between two looks is a pause of the daemon's own.
_LONGEST_TICK_S = 0.5
_LINK_ADVICE = "Check the acquisition PC, its feeder and the network cable."
_INSTRUMENT_ADVICE = "Check that the instrument is measuring and saving: its software, lasers, inlet and pumps."


class SilenceWatch:
    def __init__(self, monitor: Monitor, ledger: Ledger) -> None:
        self.heard_at: dict[str, float] = {}
        self._monitor = monitor
        self._ledger = ledger
        self._looked_at = time.monotonic()
        # Silence is measured on a clock that runs only while the daemon listens.
        self._listened_s = 0.0
        self._heard_s: dict[str, float] = {}
        self._first_heard_s: dict[str, float] = {}
        # By source: its count of new particles, and when that last rose.
        self._particles: dict[str, tuple[int, float]] = {}

    def hear(self, source: str, now: float) -> None:
        if len(self.heard_at) < _MOST_SOURCES or source in self.heard_at or source in self._monitor.sources:
            self.heard_at[source] = now
            self._heard_s[source] = self._listened_s
            self._first_heard_s.setdefault(source, self._listened_s)

    def forget(self, source: str) -> None:
        for by_source in (self.heard_at, self._heard_s, self._first_heard_s):
            by_source.pop(source, None)
        self._particles.pop(source, None)

    def tend(self, now: float, is_ready: bool, has_backlog: bool) -> None:
        """With a backlog, a source may have spoken without being heard yet."""
        passed_s = min(now - self._looked_at, _LONGEST_TICK_S)
        self._looked_at = now
        if not is_ready:
            return
        self._listened_s += passed_s
        self._judge_silence(may_fire=not has_backlog)
        self._judge_particles(may_fire=not has_backlog)

    def _judge_silence(self, may_fire: bool) -> None:
        limit_s = self._monitor.alert_settings.silent_s
        for source in self._watched():
            if self._listened_s - self._heard_s.get(source, 0.0) <= limit_s:
                if source in self._heard_s:
                    self._ledger.set_alert("source_silent", False, source, "The source is heard again.")
            elif may_fire:
                message = f"No particle and no heartbeat for {limit_s:,.0f} s. {_LINK_ADVICE}"
                self._ledger.set_alert("source_silent", True, source, message)
        if self._heard_s:
            self._ledger.set_alert("source_silent", False, "", "A source is heard.")
        elif may_fire and not self._monitor.sources and self._listened_s > limit_s:
            message = f"Nothing has arrived in the {limit_s:,.0f} s since the start. {_LINK_ADVICE}"
            self._ledger.set_alert("source_silent", True, "", message)

    def _judge_particles(self, may_fire: bool) -> None:
        limit_s = self._monitor.alert_settings.no_particles_s
        for name in self._watched():
            source = self._monitor.sources[name]
            count, last_s = self._particles.get(name, (0, self._first_heard_s.get(name, 0.0)))
            if source.present_count != count:
                self._particles[name] = (source.present_count, self._listened_s)
                self._ledger.set_alert("no_particles", False, name, "Particles are coming again.")
            elif not limit_s:
                self._ledger.set_alert("no_particles", False, name, "This alert was turned off.")
            elif may_fire and self._listened_s - last_s > limit_s:
                self._fire_no_particles(name, source.clock.last_time, limit_s)
        # A feeder may name its heartbeats before it knows the name in the files, so these count under no name.
        if self._monitor.sources or not limit_s:
            self._ledger.set_alert("no_particles", False, "", "Particles are coming.")
        elif may_fire and self._listened_s - min(self._first_heard_s.values(), default=self._listened_s) > limit_s:
            self._fire_no_particles("", None, limit_s)

    def _fire_no_particles(self, source: str, last_time: float | None, limit_s: float) -> None:
        if not self._ledger.board.is_active("no_particles", source):
            last = "There has been none yet." if last_time is None else f"The last is from {date_text(last_time)}."
            message = f"No new particle has come for {span_text(limit_s)}. {last} {_INSTRUMENT_ADVICE}"
            self._ledger.set_alert("no_particles", True, source, message)

    def _watched(self) -> set[str]:
        return self._monitor.sources.keys() - {OTHER_SOURCES}
