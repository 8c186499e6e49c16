"""The data of the dashboard's panels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from spmsd.chemistry.formula import parse_ion
from spmsd.monitor import grid
from spmsd.monitor.source import CLOSE_UP_MZ, COMPANION_MARKER
from spmsd.particle import ParticleTable
from spmsd.particle.instruments import PRESETS
from spmsd.service.queries import Queries, Request
from spmsd.web.plotting import drawn_spectrum, ion_labels
from spmsd_client import wire
from spmsd_client._support.errors import UserError

if TYPE_CHECKING:
    from spmsd.service.daemon import Daemon

_POINTS, _LABELS, _LATEST, _EVENTS = 1600, 14, 10, 30
_USUAL_TOP_MZ = 215.0
_CLOSE_UP_EDGES = CLOSE_UP_MZ + np.arange(-0.4, 0.4001, 0.005)


class Panels:
    def __init__(self, daemon: "Daemon", queries: Queries) -> None:
        self._daemon, self._queries, self._preset = daemon, queries, PRESETS[daemon.config.instrument]

    def overview(self, request: Request) -> dict[str, Any]:
        status = self._queries.status()
        answer = {"status": status, "drift_limit_ppm": self._daemon.config.alerts.drift_ppm}
        if not status["sources"]:
            return answer
        source = request["source"] if request.get("source") in status["sources"] else next(iter(status["sources"]))
        window = request["window"] if request.get("window") in status["windows"] else status["windows"][0]
        request = {"source": source, "window": window}
        with self._daemon.lock:
            monitor, bodies = self._daemon.lookout.monitor.sources[source], list(self._daemon.ledger.latest)
            close_up = monitor.close_up
        return answer | request | {
            "counts": self._queries.window(request).counts(),
            "now": self._queries.window(request | {"window": status["windows"][0]}).counts(),
            "series": self._queries.series(request | {"window": max(window, 600)}),
            "plumes": [plume for plume in self._events("plume") if plume["source"] == source],
            "history": self._events("alert"),
            "close_up": _close_up(close_up),
            "latest": _latest(bodies, source),
        }  # fmt: skip

    def spectra(self, request: Request) -> dict[str, Any]:
        """Both polarities over a range of m/z: of a window, or of a plume."""
        if "plume" in request:
            plume = self._queries.answer({"op": "plume", "source": request.get("source"), "id": request["plume"]})
            if "error" in plume:
                raise UserError(plume["error"])
            means = [(grid.gridded(**plume["spectrum"][polarity]), plume["marked"]) for polarity in wire.POLARITIES]
        else:
            window = self._queries.window(request)
            means = window.mean_spectra(request["marker"] if request.get("marker") in window.slots else None)
        low = min(max(request.get("low", 0.0), 0.0), self._preset.max_mz - 0.1)
        high = min(max(request.get("high", _USUAL_TOP_MZ * self._preset.max_mz / 600), low + 0.1), self._preset.max_mz)
        answer: dict[str, Any] = {"range": [low, high]}
        for number, (polarity, (intensity, particles)) in enumerate(zip(wire.POLARITIES, means, strict=True)):
            drawn = drawn_spectrum(intensity, self._preset, low, high, _POINTS)
            labels = ion_labels(drawn, number, self._daemon.namer, self._preset, _LABELS)
            answer[polarity] = drawn | {"particles": particles, "labels": labels}
        return answer

    def particle(self, request: Request) -> dict[str, Any]:
        """A particle as published, with each peak's raw m/z and its ion's exact one."""
        found = list(map(wire.decode, self._queries.bodies_since(int(request.get("n", 0)), 1)))
        if not found or found[0]["n"] != request.get("n"):
            raise UserError("the journal does not have that particle")
        raw_mz = iter(ParticleTable.from_messages(found).raw_mz().tolist())
        for spectrum in filter(None, map(found[0].get, wire.POLARITIES)):
            spectrum["raw_mz"] = [next(raw_mz) for _ in spectrum["mz"]]
            spectrum["exact_mz"] = [ion and parse_ion(ion).mz for ion in spectrum["ion"]]
        return found[0]  # type: ignore[no-any-return]

    def _events(self, kind: str) -> list[dict[str, Any]]:
        return self._queries.answer({"op": "events", "kind": kind, "limit": _EVENTS}).get("events", [])  # type: ignore[no-any-return]


def _close_up(peaks: Any) -> dict[str, Any]:
    """Counts of the latest peaks near m/z 51, each counted once whatever its area."""
    raw, calibrated = (np.histogram(peaks[:, column], _CLOSE_UP_EDGES)[0].tolist() for column in (0, 1))
    ions = {name: parse_ion(name).mz for name in ("V+", COMPANION_MARKER)}
    return {
        "mz": (_CLOSE_UP_EDGES[1:] - 0.0025).round(4).tolist(),
        "raw": raw,
        "calibrated": calibrated,
        "ions": ions,
        "peaks": len(peaks),
    }


def _latest(bodies: list[bytes], source: str) -> list[dict[str, Any]]:
    rows = []
    for particle in map(wire.decode, reversed(bodies)):
        if particle["source"] == source:
            row = {key: particle.get(key) for key in ("n", "time", "size_nm")}
            statuses = {polarity: particle[polarity]["status"] for polarity in wire.POLARITIES if polarity in particle}
            rows.append(
                row | statuses | {"markers": sorted(particle["markers"], key=lambda name: -particle["markers"][name])}
            )
        if len(rows) == _LATEST:
            break
    return rows
