"""The data of the dashboard's panels."""

from typing import Any, Protocol

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.chemistry.formula import parse_ion
from spmsd.monitor.alerts import is_plume, title
from spmsd.monitor.plume_rules import SHIP_TYPE
from spmsd.monitor.settings import AlertSettings
from spmsd.monitor.source import CLOSE_UP_MZ, COMPANION_MARKER
from spmsd.monitor.views import Window
from spmsd.particle import decode_published
from spmsd.particle.instruments import Preset
from spmsd.web.dashboard.series import joined_series
from spmsd.web.parameters import Query, mz_range, number
from spmsd.web.particle_view import particle_view
from spmsd.web.plotting import drawn_plume, drawn_spectra, largest_names, named_means
from spmsd.web.plumes import plume_facts
from spmsd_client import wire
from spmsd_client._support.errors import UserError

Request = dict[str, Any]
Answer = dict[str, Any]
_SPECTRUM_POINTS = 2000
_LATEST_PARTICLES = 10
_EVENTS = 30
_DEFAULT_MARKERS = 2
_SHORTEST_SERIES_S = 600
_CLOSE_UP_STEP_TH = 0.005
_CLOSE_UP_EDGES = CLOSE_UP_MZ + np.arange(-0.4, 0.4001, _CLOSE_UP_STEP_TH)


class LiveData(Protocol):
    """What the dashboard needs of a running daemon. Any thread but its loop may ask."""

    @property
    def preset(self) -> Preset: ...

    @property
    def alert_settings(self) -> AlertSettings: ...

    def answer(self, request: Request) -> Answer:
        """As the query socket would."""

    def window(self, request: Request) -> Window: ...

    def close_up(self, source: str) -> Floats: ...

    def latest_bodies(self) -> list[bytes]: ...

    def bodies_since(self, first: int, most: int) -> list[bytes]: ...

    def input_of(self, n: int) -> bytes | None:
        """The message that a particle came in, if it is kept."""


class Panels:
    def __init__(self, live: LiveData) -> None:
        self._live = live

    def overview(self, query: Query) -> Answer:
        status = self._ask({"op": "status"})
        answer = {
            "status": status,
            "measures_gases": self._live.preset.proton_transfer,
            "drift_limit_ppm": self._live.alert_settings.drift_ppm,
            "alerts": list(map(_titled, status["alerts"])),
            "history": list(map(_titled, self._events("alert"))),
        }
        if not status["sources"]:
            return answer
        # An address may name a source, window or marker that is gone.
        source = query["source"] if query.get("source") in status["sources"] else next(iter(status["sources"]))
        window = number(query, "window")
        request: Request = {"source": source, "window": window if window in status["windows"] else status["windows"][0]}
        markers = self._markers(query, status["markers"])
        now = self._live.window(request | {"window": status["windows"][0]}).counts()
        series = {"op": "series", "window": max(request["window"], _SHORTEST_SERIES_S), "markers": markers}
        return (answer | request) | {
            "now": now,
            "counts": self._live.window(request).counts(),
            "ships": self._ships(now, status["sources"][source]),
            "series": joined_series(self._ask(request | series)),
            "hit_rate": self._ask(request | {"op": "hit_rate"}),
            "plumes": self._plumes(source),
            "close_up": _close_up(self._live.close_up(source)),
            "latest": _latest(self._live.latest_bodies(), source),
        }

    def spectra(self, query: Query) -> Answer:
        """Both polarities over a range of m/z: of a window's particles, of some of them, or of a plume."""
        preset = self._live.preset
        shown = mz_range(query, preset)
        if "plume" in query:
            plume = self._ask({"op": "plume", "source": query.get("source"), "id": query["plume"]})
            return drawn_plume(plume, preset, shown, _SPECTRUM_POINTS)
        window = self._live.window({"source": query.get("source"), "window": number(query, "window")})
        marker = query["marker"] if query.get("marker") in window.groups.markers else None
        of_type = query["type"] if query.get("type") in window.groups.types else None
        means = window.means(marker, of_type)
        named = named_means(means.spectra, largest_names(means.ion_areas, shown), preset)
        return drawn_spectra([named], shown, _SPECTRUM_POINTS)[0]

    def particle(self, query: Query) -> Answer:
        n = number(query, "n") or 0
        found = list(map(wire.decode, self._live.bodies_since(int(n), 1)))
        if not found or found[0]["n"] != n:
            raise UserError("the journal does not have that particle")
        return particle_view(found[0], self._live.input_of(int(n)))

    def _markers(self, query: Query, counts: dict[str, int]) -> list[str]:
        """Those asked for; else the ships' marker and the ion that is mistaken for it; else the commonest."""
        if "markers" in query:
            return [name for name in dict.fromkeys(query["markers"].split(",")) if name in counts]
        usual = dict.fromkeys([self._live.alert_settings.plume_marker or "V+", COMPANION_MARKER])
        commonest = sorted(counts, key=lambda name: -counts[name])[:_DEFAULT_MARKERS]
        return [name for name in usual if name in counts] or commonest

    def _plumes(self, source: str) -> list[Answer]:
        """The stored record of a plume that still passes is as old as its start, so the daemon is asked for that."""
        plumes = [plume for plume in self._events("plume") if plume["source"] == source]
        for plume in plumes:
            if plume["end"] is None:
                plume |= self._live.answer({"op": "plume", "source": source, "id": plume["id"]})
        return list(map(plume_facts, plumes))

    def _ships(self, now: Answer, source: Answer) -> Answer:
        marker = self._live.alert_settings.plume_marker
        return {
            "subject": marker or f"Type {SHIP_TYPE}",
            "share": now["fractions"].get(marker) if marker else now["type_fractions"].get(SHIP_TYPE),
            "background": source["background_fraction"],
        }

    def _ask(self, request: Request) -> Answer:
        answer = self._live.answer(request)
        if "error" in answer:
            raise UserError(answer["error"])
        return answer

    def _events(self, kind: str) -> list[Answer]:
        """None while the journal cannot be read, so that the alerts that say why are still shown."""
        return list(self._live.answer({"op": "events", "kind": kind, "limit": _EVENTS}).get("events", []))


def _titled(alert: Answer) -> Answer:
    return alert | {"title": title(alert["name"]), "is_plume": is_plume(alert["name"])}


def _close_up(peaks: Floats) -> Answer:
    """Counts of the latest peaks near m/z 51, each counted once whatever its area."""
    return {
        "mz": (_CLOSE_UP_EDGES[1:] - _CLOSE_UP_STEP_TH / 2).round(4).tolist(),
        "raw": np.histogram(peaks[:, 0], _CLOSE_UP_EDGES)[0].tolist(),
        "calibrated": np.histogram(peaks[:, 1], _CLOSE_UP_EDGES)[0].tolist(),
        "ions": {name: parse_ion(name).mz for name in ("V+", COMPANION_MARKER)},
        "peaks": len(peaks),
    }


def _latest(bodies: list[bytes], source: str) -> list[Answer]:
    rows = []
    for particle in map(decode_published, reversed(bodies)):
        if particle.source == source:
            row = {"n": particle.n, "time": particle.time, "size_nm": particle.size_nm, "type": particle.type or None}
            statuses = {polarity: spectrum.status for polarity, spectrum in particle.spectra()}
            markers = sorted(particle.markers, key=particle.markers.__getitem__, reverse=True)
            rows.append(row | statuses | {"markers": markers})
        if len(rows) == _LATEST_PARTICLES:
            break
    return rows
