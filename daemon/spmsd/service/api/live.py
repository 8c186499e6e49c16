"""Queries about the monitor: windows, series, plumes and baselines."""

import time
from collections.abc import Callable
from typing import Any

from spmsd.monitor.source import COMPANION_MARKER, SourceMonitor
from spmsd.monitor.views import Window, spectrum_message, window_of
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
        marker = None if request.get("marker") is None else choice(request, "marker", window.slots)
        return spectrum_message(*window.mean_spectra(marker)[polarity], sparse=bool(request.get("sparse")))

    def _series(self, request: Request) -> Answer:
        source = self._one_source(request)
        series = source.series.over(whole_number(request, "window", 3600))
        markers = (self._monitor.alert_settings.plume_marker, COMPANION_MARKER)
        return {
            "time": (source.clock.unix(0) + series["seconds"]).tolist(),
            "particles": series["particles"].tolist(),
            "fractions": {name: values.tolist() for name, values in zip(markers, series["fractions"], strict=True)},
            "shift_ppm": {polarity: values.tolist() for polarity, values in series["shift_ppm"].items()},
        }

    def _plume(self, request: Request) -> Answer:
        source, passing = self._on_loop(lambda: self._passing_plume(request))
        if passing and passing["id"] == request.get("id"):
            return passing
        stored = self._stored_event(plume_key(source, str(request.get("id"))))
        return stored or {"error": "there is no plume with that id"}

    def _passing_plume(self, request: Request) -> tuple[str, Answer | None]:
        source = self._one_source(request)
        plume = source.plume_finder.plume
        return source.name, source.describe(plume, self._monitor.alert_settings.plume_marker) if plume else None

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
        "sources": {name: _source_status(feed, source) for name, source in monitor.sources.items()},
    }


def _source_status(feed: MonitorFeed, source: SourceMonitor) -> dict[str, Any]:
    heard_at = feed.silence.heard_at.get(source.name)
    status: dict[str, Any] = {
        "time": source.clock.unix(source.clock.now_s),
        "silent_s": None if heard_at is None else time.monotonic() - heard_at,
        "background_fraction": source.plume_finder.background_fraction,
    }
    for number, polarity in enumerate(POLARITIES):
        status[polarity] = source.health.summary(number, feed.monitor.alert_settings)
    return status
