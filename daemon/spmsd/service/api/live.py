"""Queries about the monitor: windows, series, plumes and baselines."""

import time
from collections.abc import Callable
from typing import Any

from spmsd.monitor.alerts import SHIP_PLUME
from spmsd.monitor.hit_rate import hit_rate_message
from spmsd.monitor.source import COMPANION_MARKER, SourceMonitor
from spmsd.monitor.views import Window, series_message, window_of
from spmsd.service.api.requests import Answer, Operations, Request, choice, whole_number
from spmsd.service.loop_calls import OnLoop
from spmsd.service.monitoring.feed import MonitorFeed, plume_key
from spmsd_client._support.errors import UserError
from spmsd_client.wire import POLARITIES


class LiveQueries:
    """Each takes what it needs on the loop, and does any long sums in the thread that asks."""

    def __init__(
        self, on_loop: OnLoop, feed: MonitorFeed, stored_event: Callable[[str], dict[str, Any] | None]
    ) -> None:
        self.operations: Operations = {
            "spectrum": self._spectrum,
            "counts": lambda request: self.window(request).counts(),
            "series": lambda request: on_loop(lambda: self._series(request)),
            "hit_rate": lambda request: hit_rate_message(self.window(request).hits_and_misses),
            "plume": self._plume,
            "accept_baseline": lambda request: on_loop(lambda: self._accept_baseline(request)),
            "forget_source": lambda request: on_loop(lambda: self._forget_source(request)),
        }
        self._on_loop = on_loop
        self._feed = feed
        self._monitor = feed.monitor
        self._stored_event = stored_event

    def window(self, request: Request) -> Window:
        length_s = int(choice(request, "window", self._monitor.windows.lengths_s))
        return self._on_loop(lambda: window_of(self._monitor, self._sources(request), length_s))

    def close_up(self, source: str) -> Any:
        return self._on_loop(lambda: self._one_source({"source": source}).close_up)

    def _sources(self, request: Request) -> list[SourceMonitor]:
        sources = self._monitor.sources
        if request.get("source") is None:
            return list(sources.values())
        return [sources[choice(request, "source", sources)]]

    def _one_source(self, request: Request) -> SourceMonitor:
        sources = self._sources(request)
        if not sources:
            raise UserError("no source has been heard yet")
        if len(sources) > 1:
            raise UserError(f"source must be one of: {', '.join(source.name for source in sources)}")
        return sources[0]

    def _spectrum(self, request: Request) -> Answer:
        polarity = POLARITIES.index(choice(request, "polarity", POLARITIES))
        window = self.window(request)
        names = {"marker": window.groups.markers, "type": window.groups.types}
        group = {key: choice(request, key, known) for key, known in names.items() if request.get(key) is not None}
        if len(group) > 1:
            raise UserError("give a marker or a type, not both")
        return window.means(**group).message(polarity, sparse=bool(request.get("sparse")))

    def _series(self, request: Request) -> Answer:
        criteria = self._monitor.criteria
        markers = [criteria.alerts.plume_marker or "V+", COMPANION_MARKER]
        if (asked := request.get("markers")) is not None:
            if not isinstance(asked, list) or len(asked) > len(criteria.groups.markers):
                raise UserError("markers must be a list of markers")
            markers = [choice({"marker": name}, "marker", criteria.groups.markers) for name in asked]
        return series_message(
            self._one_source(request), criteria.groups, markers, whole_number(request, "window", 3600)
        )

    def _plume(self, request: Request) -> Answer:
        source, passing = self._on_loop(lambda: self._passing_plumes(request))
        for plume in passing:
            if plume["id"] == request.get("id"):
                return plume
        stored = self._stored_event(plume_key(source, str(request.get("id"))))
        return stored or {"error": "there is no plume with that id"}

    def _passing_plumes(self, request: Request) -> tuple[str, list[Answer]]:
        source = self._one_source(request)
        return source.name, source.plumes.passing(source.clock)

    def _accept_baseline(self, request: Request) -> Answer:
        names = [source.name for source in self._sources(request)]
        for name in names:
            self._feed.accept_baseline(name)
        return {"sources": names}

    def _forget_source(self, request: Request) -> Answer:
        name = choice(request, "source", self._monitor.sources)
        self._feed.forget(name)
        return {"sources": [name]}


def monitor_status(feed: MonitorFeed) -> dict[str, Any]:
    """The monitor's part of the daemon's status. Runs on the loop."""
    monitor = feed.monitor
    return {
        "particles_per_s": feed.particles_per_s,
        "windows": sorted(set(monitor.windows.lengths_s)),
        "types": {name: feed.counters.types[name] for name in monitor.criteria.groups.types},
        "misses": feed.counters.misses,
        "plumes": {rule.name: rule.where for rule in monitor.criteria.plumes},
        "cautions": feed.cautions,
        "sources": {name: _source_status(feed, source) for name, source in monitor.sources.items()},
    }


def _source_status(feed: MonitorFeed, source: SourceMonitor) -> dict[str, Any]:
    heard_at = feed.silence.heard_at.get(source.name)
    settings = feed.monitor.alert_settings
    last_time = source.clock.last_time
    status: dict[str, Any] = {
        "time": source.clock.unix(source.clock.now_s),
        "silent_s": None if heard_at is None else time.monotonic() - heard_at,
        "last_particle_time": last_time,
        "last_particle_age_s": None if last_time is None else time.time() - last_time,
        "old_particles": source.old_count,
        "background_fraction": source.plumes.background_fraction(SHIP_PLUME),
        **source.hit_rate.summary(settings),
    }
    for number, polarity in enumerate(POLARITIES):
        status[polarity] = source.health.summary(number, settings)
    return status
