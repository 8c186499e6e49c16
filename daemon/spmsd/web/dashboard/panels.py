"""The data of the dashboard's panels."""

from typing import Any, Protocol

import numpy as np

from spmsd.chemistry.formula import parse_ion
from spmsd.chemistry.naming import IonNamer
from spmsd.monitor import grid
from spmsd.monitor.source import CLOSE_UP_MZ, COMPANION_MARKER
from spmsd.monitor.views import Window
from spmsd.particle import ParticleTable
from spmsd.particle.instruments import Preset
from spmsd.web.plotting import drawn_spectrum, ion_labels
from spmsd_client import wire
from spmsd_client._support.errors import UserError

Request = dict[str, Any]
_POINTS, _LABELS, _LATEST, _EVENTS = 1600, 14, 10, 30
_USUAL_TOP_MZ = 215.0
_CLOSE_UP_EDGES = CLOSE_UP_MZ + np.arange(-0.4, 0.4001, 0.005)


class LiveData(Protocol):
    """What the dashboard needs of a running daemon. Any thread but its loop may ask."""

    @property
    def preset(self) -> Preset: ...

    @property
    def namer(self) -> IonNamer: ...

    @property
    def drift_limit_ppm(self) -> float: ...

    def answer(self, request: Request) -> dict[str, Any]:
        """As the query socket would."""

    def window(self, request: Request) -> Window: ...

    def close_up(self, source: str) -> Any: ...

    def latest_bodies(self) -> list[bytes]: ...

    def bodies_since(self, first: int, most: int) -> list[bytes]: ...


class Panels:
    def __init__(self, live: LiveData) -> None:
        self._live = live

    def overview(self, request: Request) -> dict[str, Any]:
        status = self._ask({"op": "status"})
        answer = {"status": status, "drift_limit_ppm": self._live.drift_limit_ppm}
        if not status["sources"]:
            return answer
        source = request["source"] if request.get("source") in status["sources"] else next(iter(status["sources"]))
        window = request["window"] if request.get("window") in status["windows"] else status["windows"][0]
        request = {"source": source, "window": window}
        return answer | request | {
            "counts": self._live.window(request).counts(),
            "now": self._live.window(request | {"window": status["windows"][0]}).counts(),
            "series": self._ask(request | {"op": "series", "window": max(window, 600)}),
            "plumes": [plume for plume in self._events("plume") if plume["source"] == source],
            "history": self._events("alert"),
            "close_up": _close_up(self._live.close_up(source)),
            "latest": _latest(self._live.latest_bodies(), source),
        }  # fmt: skip

    def spectra(self, request: Request) -> dict[str, Any]:
        """Both polarities over a range of m/z: of a window, or of a plume."""
        if "plume" in request:
            plume = self._ask({"op": "plume", "source": request.get("source"), "id": request["plume"]})
            means = [(grid.gridded(**plume["spectrum"][polarity]), plume["marked"]) for polarity in wire.POLARITIES]
        else:
            window = self._live.window(request)
            means = window.mean_spectra(request["marker"] if request.get("marker") in window.slots else None)
        preset = self._live.preset
        low = min(max(request.get("low", 0.0), 0.0), preset.max_mz - 0.1)
        high = min(max(request.get("high", _USUAL_TOP_MZ * preset.max_mz / 600), low + 0.1), preset.max_mz)
        answer: dict[str, Any] = {"range": [low, high]}
        for number, (polarity, (intensity, particles)) in enumerate(zip(wire.POLARITIES, means, strict=True)):
            drawn = drawn_spectrum(intensity, preset, low, high, _POINTS)
            labels = ion_labels(drawn, number, self._live.namer, preset, _LABELS)
            answer[polarity] = drawn | {"particles": particles, "labels": labels}
        return answer

    def particle(self, request: Request) -> dict[str, Any]:
        """A particle as published, with each peak's raw m/z and its ion's exact one."""
        found = list(map(wire.decode, self._live.bodies_since(int(request.get("n", 0)), 1)))
        if not found or found[0]["n"] != request.get("n"):
            raise UserError("the journal does not have that particle")
        raw_mz = iter(ParticleTable.from_messages(found).raw_mz().tolist())
        for spectrum in filter(None, map(found[0].get, wire.POLARITIES)):
            spectrum["raw_mz"] = [next(raw_mz) for _ in spectrum["mz"]]
            spectrum["exact_mz"] = [ion and parse_ion(ion).mz for ion in spectrum["ion"]]
        return found[0]  # type: ignore[no-any-return]

    def _ask(self, request: Request) -> dict[str, Any]:
        answer = self._live.answer(request)
        if "error" in answer:
            raise UserError(answer["error"])
        return answer

    def _events(self, kind: str) -> list[dict[str, Any]]:
        return self._live.answer({"op": "events", "kind": kind, "limit": _EVENTS}).get("events", [])  # type: ignore[no-any-return]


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
