"""Queries about what is stored. They read the disk in the thread that asks, never on the loop."""

from contextlib import closing
from typing import Any

import msgspec

from spmsd.service.api.requests import Answer, Operations, Request, choice, whole_number
from spmsd.service.ingest.ledger import Ledger
from spmsd.service.loop_calls import OnLoop
from spmsd.store.journal.reader import JournalReader
from spmsd_client.wire.limits import MAX_SEQ

MAX_SINCE_PARTICLES = 2000
_MOST_EVENTS = 1000
_EVENT_KINDS = ("alert", "plume", "lost", "start")


class HistoryQueries:
    def __init__(self, on_loop: OnLoop, ledger: Ledger) -> None:
        self.operations: Operations = {"since": self._since, "events": self._events}
        self._on_loop = on_loop
        self._journal = ledger.journal
        self._epoch = ledger.epoch

    def bodies_since(self, first: int, most: int) -> list[bytes]:
        # With a full disk, the latest particles are only in memory.
        waiting = self._on_loop(lambda: list(self._journal.waiting))
        with closing(JournalReader(self._journal.path)) as reader:
            rows = reader.page("message", first, waiting[0].n if waiting else MAX_SEQ, most_rows=most)
        return [message for _, message in rows] or [row.message for row in waiting if row.n >= first][:most]

    def event(self, key: str) -> dict[str, Any] | None:
        with closing(JournalReader(self._journal.path)) as reader:
            return reader.event(key)

    def _since(self, request: Request) -> Answer:
        first = whole_number(request, "n")
        most = min(whole_number(request, "limit", 1000), MAX_SINCE_PARTICLES)
        bodies = self.bodies_since(first, most) if most else []
        return {"particles": list(map(msgspec.Raw, bodies)), "epoch": self._epoch}

    def _events(self, request: Request) -> Answer:
        """The latest first. Plumes come without their spectra."""
        kind = choice(request, "kind", _EVENT_KINDS)
        most = min(whole_number(request, "limit", 100), _MOST_EVENTS)
        with closing(JournalReader(self._journal.path)) as reader:
            events = reader.events(kind, most)
        for event in events:
            event.pop("spectrum", None)
        return {"events": events}
