"""Queries about what is stored. They read the disk in the thread that asks or in the helper, never on the loop."""

from typing import Any

import msgspec

from spmsd.service.api.requests import Answer, Operations, Request, choice, whole_number
from spmsd.service.ingest.ledger import Ledger
from spmsd.service.loop_calls import OnLoop
from spmsd.store.background import BackgroundProcess
from spmsd.store.journal.reader import JournalReader, messages_since
from spmsd.store.sealed.segments import DamagedSegment
from spmsd_client._support.errors import UserError
from spmsd_client.wire.limits import MAX_MAGNITUDE, MAX_SEQ

MAX_SINCE_PARTICLES = 2000
_USUAL_FOUND_PARTICLES = 100
_READER_IDLE_S = 10.0
_MOST_EVENTS = 1000
_EVENT_KINDS = ("alert", "plume", "lost", "start")


class HistoryQueries:
    def __init__(
        self,
        on_loop: OnLoop,
        ledger: Ledger,
        background: BackgroundProcess,
        since_reader: BackgroundProcess,
    ) -> None:
        self.operations: Operations = {"since": self._since, "find": self._find, "events": self._events}
        self._on_loop = on_loop
        self._journal = ledger.journal
        self._epoch = ledger.epoch
        self._background = background
        self._since_reader = since_reader

    def bodies_since(self, first: int, most: int) -> list[bytes]:
        # With a full disk, the latest particles are only in memory.
        waiting = self._on_loop(lambda: list(self._journal.waiting))
        stored = self._stored_since(first, waiting[0].n if waiting else MAX_SEQ, most)
        return stored or [row.message for row in waiting if row.n >= first][:most]

    def event(self, key: str) -> dict[str, Any] | None:
        return JournalReader(self._journal.path).event(key)

    def _stored_since(self, first: int, end: int, most: int) -> list[bytes]:
        path = self._journal.path
        if not JournalReader(path).needs_sealed_files(first):
            return messages_since(path, first, end, most)
        try:
            return self._since_reader.call(messages_since, path, first, end, most, idle_s=_READER_IDLE_S)
        except DamagedSegment:
            # It has been set aside by now, and an alert tells of it.
            return self._since_reader.call(messages_since, path, first, end, most, idle_s=_READER_IDLE_S)

    def _since(self, request: Request) -> Answer:
        first = whole_number(request, "n")
        most = min(whole_number(request, "limit", 1000), MAX_SINCE_PARTICLES)
        bodies = self.bodies_since(first, most) if most else []
        return {"particles": list(map(msgspec.Raw, bodies)), "epoch": self._epoch}

    def _find(self, request: Request) -> Answer:
        where = _text(request, "where")
        if where is None:
            raise UserError("find needs a selection under where, such as: V+ and size < 500")
        most = min(whole_number(request, "limit", _USUAL_FOUND_PARTICLES), MAX_SINCE_PARTICLES)
        arguments = (where, _time(request, "start"), _time(request, "end"), _text(request, "source"), most)
        found: tuple[int, list[bytes]]
        found = self._background.call("spmsd.store.answers:find", self._journal.path, *arguments)
        return {"count": found[0], "particles": list(map(msgspec.Raw, found[1]))}

    def _events(self, request: Request) -> Answer:
        """The latest first. Plumes come without their spectra."""
        kind = choice(request, "kind", _EVENT_KINDS)
        most = min(whole_number(request, "limit", 100), _MOST_EVENTS)
        events = JournalReader(self._journal.path).events(kind, most)
        for event in events:
            event.pop("spectrum", None)
        return {"events": events}


def _text(request: Request, key: str) -> str | None:
    value = request.get(key)
    if value is None or isinstance(value, str):
        return value
    raise UserError(f"{key} is {repr(value)[:60]}; it must be text")


def _time(request: Request, key: str) -> float | None:
    value = request.get(key)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= MAX_MAGNITUDE:
        raise UserError(f"{key} is {repr(value)[:60]}; it must be a time in Unix seconds")
    return float(value)
