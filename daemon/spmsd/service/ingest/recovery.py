"""The ledger's state at a start: as it was last saved, brought up to the last particle in the journal."""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import msgspec

from spmsd.service.ingest.gaps import GapTracker, Run
from spmsd.service.ingest.saved_state import SavedState, saved_state
from spmsd.store.journal.reader import JournalReader
from spmsd.store.journal.writer import JournalWriter
from spmsd_client import wire
from spmsd_client._support.logs import log

LATEST_KEPT = 40
# The state is saved every two seconds. If it is lost, a whole history would take too long to read.
_MOST_REPLAYED = 100_000
NewTracker = Callable[[list[Run]], GapTracker]


class Recovered(NamedTuple):
    saved: SavedState
    tracker: GapTracker
    latest: list[bytes]  # the last few particles, as published


def recover(journal: JournalWriter, fallback: bytes | None, new_tracker: NewTracker) -> Recovered:
    """`fallback` is an older state, for when the journal is gone."""
    if journal.fault is None:
        try:
            return _from_journal(journal, fallback, new_tracker)
        except (sqlite3.DatabaseError, msgspec.DecodeError, wire.BadMessage) as error:
            log.error("journal_unreadable", error=str(error))
            journal.replace_damaged()
    elif journal.path.exists() and journal.path.stat().st_size:
        # It cannot be written now, but the numbering must go on from it all the same.
        return _from_journal(journal, fallback, new_tracker)
    saved = saved_state(fallback)
    return Recovered(saved, new_tracker(saved.runs), [])


def _from_journal(journal: JournalWriter, fallback: bytes | None, new_tracker: NewTracker) -> Recovered:
    # A damaged sealed file has an alert of its own, and must not stop the start.
    with closing(JournalReader(journal.path, on_damage=lambda *_: None)) as reader:
        saved = saved_state(reader.state() or fallback)
        journal.end_n = reader.span()[1]
        tracker = new_tracker(saved.runs)
        # Anything irregular saves the state at once, so these only ran on or filled gaps.
        first_n = max(saved.next_n, journal.end_n - _MOST_REPLAYED)
        for page in reader.pages("uptime_s, message", first_n):
            for _, uptime_s, message in page:
                saved.uptime_s = uptime_s
                header = wire.peek(message)
                run = tracker.run_of(header.source, header.run, "")
                if not run.missing.remove(header.seq, header.seq):
                    run.next_seq = max(run.next_seq, header.seq + 1)
                    run.last_time = header.time
        latest = reader.page("message", journal.end_n - LATEST_KEPT, journal.end_n)
    return Recovered(saved, tracker, [message for _, message in latest])
