"""Answers to queries, for ZeroMQ and HTTP alike. They run in other threads and take the daemon's lock only briefly."""

import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from spmsd import __version__
from spmsd.calibration.prior import PRIOR, current_axis
from spmsd.monitor.source import COMPANION_MARKER, SourceMonitor
from spmsd.particle import STATUSES
from spmsd.service.lookout import plume_key
from spmsd.service.views import Window, spectrum_message, window_of
from spmsd.store.journal.reader import JournalReader
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client.wire import POLARITIES
from spmsd_client.wire.limits import MAX_SEQ

if TYPE_CHECKING:
    from spmsd.service.daemon import Daemon

MAX_SINCE_PARTICLES = 2000
_EVENT_KINDS = ("alert", "plume", "lost", "start")
Request = dict[str, Any]


class Queries:
    def __init__(self, daemon: "Daemon") -> None:
        self._daemon = daemon
        self._operations: dict[str, Callable[[Request], dict[str, Any]]] = {
            "status": lambda _: self.status(),
            "spectrum": self._spectrum,
            "counts": lambda request: self.window(request).counts(),
            "series": self.series,
            "since": self._since,
            "events": lambda request: {
                "events": self.events(_choice(request, "kind", _EVENT_KINDS), _number(request, "limit", 100))
            },
            "plume": self._plume,
            "accept_baseline": self._accept_baseline,
            "forget_source": self._forget_source,
        }

    def answer(self, request: object) -> dict[str, Any]:
        try:
            if not isinstance(request, dict):
                raise UserError("a request must be a map with an op")
            return self._operations[_choice(request, "op", self._operations)](request)
        except UserError as error:
            return {"error": str(error)}
        except sqlite3.Error as error:
            self._daemon.note_read_error(error)
            return {"error": f"the journal cannot be read: {error}"}

    def status(self) -> dict[str, Any]:
        daemon = self._daemon
        with daemon.up_to_date():
            ledger, counters, config = daemon.ledger, daemon.counters, daemon.config
            return {
                "v": 1,
                "version": __version__,
                "note": config.note,
                "instrument": config.instrument,
                "method": config.method,
                "ready": daemon.is_ready,
                "n": ledger.next_n - 1 if ledger.next_n else None,
                "epoch": ledger.epoch,
                "starts": list(ledger.starts),
                "particles_per_s": daemon.lookout.particles_per_s,
                "counters": {
                    **{name: getattr(counters, name) for name in ("received", "published", "lost", "late", "repeated")},
                    "rejected": sum(counters.rejected.values()),
                    "missing": ledger.tracker.missing_count,
                    "waiting": daemon.dispatcher.particle_count,
                    "waiting_for_axis": daemon.dispatcher.gate.held_count,
                },
                "queue_fill": daemon.intake.fill,
                "totals": {"published": ledger.next_n, **msgspec.structs.asdict(ledger.totals)},
                "rejected": dict(counters.rejected),
                "spectra": {
                    p: dict(zip(STATUSES, row, strict=True))
                    for p, row in zip(POLARITIES, counters.spectra.tolist(), strict=True)
                },
                "markers": {name: counters.markers[name] for name in daemon.lookout.monitor.slots},
                "windows": sorted(set(config.windows.lengths_s)),
                "alerts": msgspec.to_builtins(ledger.board.active),
                "workers": {
                    "wanted": daemon.pool.size,
                    "warm": daemon.pool.warm_count,
                    "restarts": daemon.pool.restart_count,
                },
                "inputs": {link.endpoint: link.connected for link in daemon.intake.links},
                "journal": {
                    "size_bytes": ledger.journal.size_bytes,
                    "fault": ledger.journal.fault,
                    "waiting": len(ledger.journal.waiting),
                },
                "sources": {
                    name: self._source_status(source) for name, source in daemon.lookout.monitor.sources.items()
                },
            }

    def window(self, request: Request) -> Window:
        with self._daemon.up_to_date():
            monitor = self._daemon.lookout.monitor
            length_s = _choice(request, "window", monitor.windows.lengths_s)
            return window_of(monitor, self._sources(request), int(length_s))

    def series(self, request: Request) -> dict[str, Any]:
        with self._daemon.up_to_date():
            source = self._one_source(request)
            series = source.series.over(_number(request, "window", 3600))
            markers = (self._daemon.config.alerts.plume_marker, COMPANION_MARKER)
            return {
                "time": (source.clock.unix(0) + series["seconds"]).tolist(),
                "particles": series["particles"].tolist(),
                "fractions": {name: values.tolist() for name, values in zip(markers, series["fractions"], strict=True)},
                "shift_ppm": {polarity: values.tolist() for polarity, values in series["shift_ppm"].items()},
            }

    def events(self, kind: str, most: int) -> list[dict[str, Any]]:
        """The latest first. Plumes come without their spectra."""
        with closing(JournalReader(self._daemon.ledger.journal.path)) as reader:
            return [
                {k: v for k, v in event.items() if k != "spectrum"} for event in reader.events(kind, min(most, 1000))
            ]

    def bodies_since(self, first: int, most: int) -> list[bytes]:
        ledger = self._daemon.ledger
        with self._daemon.lock:
            # With a full disk, the latest particles are only in memory.
            waiting = list(ledger.journal.waiting)
        with closing(JournalReader(ledger.journal.path)) as reader:
            rows = reader.page("message", first, waiting[0].n if waiting else MAX_SEQ, most_rows=most)
        return [message for _, message in rows] or [row.message for row in waiting if row.n >= first][:most]

    def _source_status(self, source: SourceMonitor) -> dict[str, Any]:
        daemon = self._daemon
        learned, heard_at = daemon.dispatcher.learned.get(source.name), daemon.lookout.heard_at.get(source.name)
        status: dict[str, Any] = {
            "time": source.clock.unix(source.clock.now_s),
            "silent_s": None if heard_at is None else time.monotonic() - heard_at,
            "background_fraction": source.plume_finder.background_fraction,
        }
        for number, polarity in enumerate(POLARITIES):
            axis = current_axis(np.frombuffer(learned.priors, PRIOR)[number]) if learned else None
            status[polarity] = {
                "axis": msgspec.to_builtins(axis),
                **source.health.summary(number, daemon.config.alerts),
            }
        return status

    def _sources(self, request: Request) -> list[SourceMonitor]:
        sources = self._daemon.lookout.monitor.sources
        return (
            list(sources.values()) if request.get("source") is None else [sources[_choice(request, "source", sources)]]
        )

    def _one_source(self, request: Request) -> SourceMonitor:
        if len(sources := self._sources(request)) != 1:
            raise UserError(
                f"source must be one of: {', '.join(s.name for s in sources)}"
                if sources
                else "no source has been heard yet"
            )
        return sources[0]

    def _spectrum(self, request: Request) -> dict[str, Any]:
        polarity, window = POLARITIES.index(_choice(request, "polarity", POLARITIES)), self.window(request)
        marker = None if request.get("marker") is None else _choice(request, "marker", window.slots)
        return spectrum_message(*window.mean_spectra(marker)[polarity], sparse=bool(request.get("sparse")))

    def _since(self, request: Request) -> dict[str, Any]:
        first, most = _number(request, "n"), min(_number(request, "limit", 1000), MAX_SINCE_PARTICLES)
        bodies = self.bodies_since(first, most) if most else []
        return {"particles": list(map(msgspec.Raw, bodies)), "epoch": self._daemon.ledger.epoch}

    def _plume(self, request: Request) -> dict[str, Any]:
        with self._daemon.up_to_date():
            source = self._one_source(request)
            passing = source.plume_finder.plume and source.describe(
                source.plume_finder.plume, self._daemon.config.alerts.plume_marker
            )
        if passing and passing["id"] == request.get("id"):
            return passing
        with closing(JournalReader(self._daemon.ledger.journal.path)) as reader:
            return reader.event(plume_key(source.name, str(request.get("id")))) or {
                "error": "there is no plume with that id"
            }

    def _accept_baseline(self, request: Request) -> dict[str, Any]:
        with self._daemon.up_to_date():
            names = [source.name for source in self._sources(request)]
            for name in names:
                self._daemon.lookout.accept_baseline(name)
        return {"sources": names}

    def _forget_source(self, request: Request) -> dict[str, Any]:
        with self._daemon.up_to_date():
            self._daemon.lookout.forget(name := _choice(request, "source", self._daemon.lookout.monitor.sources))
        return {"sources": [name]}


def decode_request(body: bytes) -> object:
    """Old encoders send text as bytes."""
    try:
        request = wire.decode(body)
    except ValueError:
        return None
    if not isinstance(request, dict):
        return None
    return {_text(key): _text(value) for key, value in request.items()}


def _text(value: object) -> object:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _choice(request: Request, key: str, choices: Any) -> Any:
    value = request.get(key)
    if not isinstance(value, str | int | float) or value not in choices:
        raise UserError(f"{key} is {repr(value)[:60]}; it must be one of: {', '.join(map(str, choices))}")
    return value


def _number(request: Request, key: str, default: int | None = None) -> int:
    value = request.get(key, default)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= MAX_SEQ or value % 1:
        raise UserError(f"{key} is {repr(value)[:60]}; it must be a whole number, 0 or more")
    return int(value)
