"""What a follower knows: each particle by its content, and, to save reading, how far each file is read.

Only `known` decides whether a particle is sent. A wrong or missing row of `files` costs a reading, and doubles nothing.
"""

import math
import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from spmsd.files.follow.database import Database
from spmsd.files.follow.outbox import Outbox
from spmsd.files.follow.records import Place, stamp_of
from spmsd_client._support.logs import LimitedLog

# The files that hold a particle are noted for blocks of this many numbers.
BLOCK = 500
# A file that has gone may be on its way to another subfolder.
MOVE_TAKES_S = 10.0
_COMMIT_ROWS = 1000
_COMMIT_BYTES = 8 * 2**20
_COMMIT_AFTER_S = 0.5
_FULL_DISK_PAUSE_S = 2.0
_ADD_SPAN = """
INSERT INTO spans VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (block, path) DO UPDATE SET
    first_seq = min(first_seq, excluded.first_seq), last_seq = max(last_seq, excluded.last_seq),
    last_item = max(last_item, excluded.last_item)
"""


class Known(NamedTuple):
    """Only a particle that was sent has these."""

    seq: int | None = None
    time: float | None = None


class FileMark(NamedTuple):
    """A file, and the last record that was read of it."""

    finished_stamp: str | None
    size_bytes: int
    inode: str
    last_item: int = 0
    last_byte: int | None = None
    last_end_byte: int | None = None
    last_digest: bytes = b""
    # Taken before the reading, so that it shows a file that was written anew while it was open.
    head_checksum: int | None = None


class Span(NamedTuple):
    """The part of a file that holds particles of one block."""

    first_seq: int
    last_seq: int
    first_item: int
    first_byte: int | None
    last_item: int


class Bookmarks:
    """Changes gather in memory and are committed together with their messages, before any of these is sent.

    Paths are relative to the followed folder, with forward slashes.
    """

    def __init__(self, database: Database, outbox: Outbox, stop: threading.Event) -> None:
        self.source = database.source
        self.run = database.run
        self.next_seq: int
        self.next_miss_seq: int
        self.next_seq, self.next_miss_seq = database.one("SELECT next_seq, next_miss_seq FROM feeder")
        self._database = database
        self._outbox = outbox
        self._stop = stop
        self._log = LimitedLog(1)
        # By block, when a file that held some of it last went.
        self._block_lost_file_at: dict[int, float] = {}
        self._first_read_through_at = math.inf
        self._read_through_at = -math.inf
        self._begin()
        # Other flags, or a newer release, may be able to read what could not be read before.
        with suppress(sqlite3.OperationalError), database.writing() as connection:
            connection.execute("UPDATE files SET finished_stamp = NULL, last_byte = NULL WHERE path IN damaged")
            connection.execute("DELETE FROM damaged")

    def stamps(self) -> Iterator[tuple[str, str | None]]:
        """Each file, with its stamp if it was read to its end."""
        for path, stamp in self._database.all("SELECT path, finished_stamp FROM files"):
            yield os.fsdecode(path), stamp

    def known(self, digest: bytes) -> Known | None:
        row = self._known.get(digest) or self._database.one("SELECT seq, time FROM known WHERE digest = ?", digest)
        return None if row is None else Known(*row)

    def mark_of(self, path: str) -> FileMark | None:
        if path in self._marks or path in self._forgotten:
            return self._marks.get(path)
        row = self._database.one("SELECT * FROM files WHERE path = ?", os.fsencode(path))
        return None if row is None else FileMark(*row[1:])

    def spans(self, block: int) -> list[tuple[str, Span]]:
        rows = self._database.all("SELECT * FROM spans WHERE block = ? ORDER BY first_seq", block)
        return [(os.fsdecode(row[1]), Span(*row[2:])) for row in rows]

    def may_turn_up(self, block: int) -> bool:
        """Whether particles of this block may be in a file that is not read yet."""
        lost_file_at = max(self._block_lost_file_at.get(block, -math.inf), self._first_read_through_at)
        return self._read_through_at < lost_file_at + MOVE_TAKES_S

    def add_particle(self, body: bytes) -> int:
        """`body` must have the number `next_seq`, which is returned. Remember its digests before the next commit."""
        self._add_message(self.next_seq, body)
        self.next_seq += 1
        return self.next_seq - 1

    def add_miss(self, body: bytes) -> None:
        """`body` must have the number `next_miss_seq`."""
        self._add_message(None, body)
        self.next_miss_seq += 1

    def remember(self, digest: bytes, known: Known) -> None:
        self._known[digest] = known

    def locate(self, seq: int, path: str, place: Place) -> None:
        key = (seq // BLOCK, path)
        span = self._spans.get(key) or Span(seq, seq, place.item, place.byte, place.item)
        self._spans[key] = Span(
            min(span.first_seq, seq), max(span.last_seq, seq), span.first_item, span.first_byte, place.item
        )

    def mark(self, path: str, mark: FileMark) -> None:
        self._marks[path] = mark

    def note_damage(self, path: str) -> None:
        """The file is read again at the next start."""
        self._damaged.add(path)

    def finish(self, path: str, status: os.stat_result) -> None:
        """It has been read to its end, as it was then."""
        last_record = (self.mark_of(path) or ())[3:]
        self.mark(path, FileMark(stamp_of(status), status.st_size, str(status.st_ino), *last_record))

    def forget(self, path: str) -> None:
        """A file that is gone, or has other content now. Its particles stay known."""
        if self.mark_of(path) is None:
            return
        if path in self._marks:
            self.commit()
        for (block,) in self._database.all("SELECT block FROM spans WHERE path = ?", os.fsencode(path)):
            self._block_lost_file_at[block] = time.monotonic()
        self._forgotten.add(path)

    def note_read_through(self, as_of: float) -> None:
        """Every file that the folder held at that time has been read."""
        self._first_read_through_at = min(self._first_read_through_at, as_of)
        self._read_through_at = as_of

    def commit_if_due(self) -> None:
        is_large = len(self._known) + len(self._marks) >= _COMMIT_ROWS or self._message_bytes >= _COMMIT_BYTES
        if is_large or time.monotonic() - self._begun_at > _COMMIT_AFTER_S:
            self.commit()

    def commit(self) -> None:
        """Waits for room on a full disk."""
        self._database.keep_on_disk()
        while self._known or self._marks or self._forgotten or self._damaged:
            try:
                with self._outbox.adding(self._messages) as connection:
                    self._write(connection)
                break
            except sqlite3.OperationalError as error:
                advice = "nothing more is sent until it can be written"
                self._log.warning("bookmarks_not_saved", file=str(self._database.path), error=str(error), advice=advice)
                if self._stop.wait(_FULL_DISK_PAUSE_S):
                    return
        self._begin()

    def _begin(self) -> None:
        self._begun_at = time.monotonic()
        self._known: dict[bytes, Known] = {}
        self._marks: dict[str, FileMark] = {}
        self._spans: dict[tuple[int, str], Span] = {}
        self._forgotten: set[str] = set()
        self._damaged: set[str] = set()
        self._messages: list[tuple[int | None, bytes]] = []
        self._message_bytes = 0

    def _add_message(self, seq: int | None, body: bytes) -> None:
        self._messages.append((seq, body))
        self._message_bytes += len(body)

    def _write(self, connection: sqlite3.Connection) -> None:
        forgotten = [(os.fsencode(path),) for path in self._forgotten]
        known = [(digest, *known) for digest, known in self._known.items()]
        marks = [(os.fsencode(path), *mark) for path, mark in self._marks.items()]
        spans = [(block, os.fsencode(path), *span) for (block, path), span in self._spans.items()]
        connection.executemany("DELETE FROM files WHERE path = ?", forgotten)
        connection.executemany("DELETE FROM spans WHERE path = ?", forgotten)
        connection.executemany("INSERT OR IGNORE INTO known VALUES (?, ?, ?)", known)
        connection.executemany("REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", marks)
        connection.executemany(_ADD_SPAN, spans)
        connection.executemany("INSERT OR IGNORE INTO damaged VALUES (?)", zip(map(os.fsencode, self._damaged)))
        connection.execute("UPDATE feeder SET next_seq = ?, next_miss_seq = ?", (self.next_seq, self.next_miss_seq))
