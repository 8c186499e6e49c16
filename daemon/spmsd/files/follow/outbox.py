"""Messages that are numbered and on the disk: those that wait for the daemon, and the latest that it has had."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple

from spmsd.files.follow.database import Database
from spmsd_client.sending.broadcast import QUEUE_IF_WAITING
from spmsd_client.sending.resending import MOST_BYTES, MOST_PARTICLES

OUTBOX_BYTES = 256 * 2**20
# About what the queues between the feeder and the daemon's journal hold.
_UNDER_WAY = 4 * QUEUE_IF_WAITING
_SAVE_EVERY_S = 1.0


class Message(NamedTuple):
    id: int
    seq: int | None  # None for a miss
    body: bytes


class Outbox:
    """Half of it may be unsent. The daemon drops what it gets twice, so where there is doubt it is sent again."""

    def __init__(self, database: Database, most_bytes: int = OUTBOX_BYTES) -> None:
        self._database = database
        self._most_bytes = most_bytes
        self._changed = threading.Condition()
        sent_id, stopped_cleanly = database.one("SELECT sent_id, stopped_cleanly FROM feeder")
        self._sent_id: int = sent_id if stopped_cleanly else max(sent_id - _UNDER_WAY, 0)
        self._saved_id = self._sent_id
        self._saved_at = 0.0
        self._size_bytes = self._bytes_after(0)
        self._unsent_bytes = self._bytes_after(self._sent_id)
        self._save(stopped_cleanly=False)

    @property
    def is_full(self) -> bool:
        return self._unsent_bytes >= self._most_bytes / 2

    def last_sent_seq(self) -> int | None:
        (first_unsent,) = self._database.one("SELECT min(seq) FROM outbox WHERE id > ?", self._sent_id)
        (next_seq,) = self._database.one("SELECT coalesce(?, next_seq) FROM feeder", first_unsent)
        return next_seq - 1 if next_seq else None

    @contextmanager
    def adding(self, messages: list[tuple[int | None, bytes]]) -> Iterator[sqlite3.Connection]:
        """A transaction that also adds the messages, each given with its seq."""
        added_bytes = sum(len(body) for _, body in messages)
        with self._database.writing() as connection:
            freed_bytes = self._trim(connection, self._size_bytes + added_bytes - self._most_bytes)
            connection.executemany("INSERT INTO outbox (seq, body) VALUES (?, ?)", messages)
            yield connection
        with self._changed:
            self._size_bytes += added_bytes - freed_bytes
            self._unsent_bytes += added_bytes
            self._changed.notify_all()

    def wait_for_room(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self.is_full, timeout_s)

    def unsent(self, timeout_s: float) -> list[Message]:
        """The next few, if there are any in time."""
        if self._sent_id != self._saved_id and time.monotonic() - self._saved_at > _SAVE_EVERY_S:
            self._save(stopped_cleanly=False)
        with self._changed:
            if not self._changed.wait_for(lambda: self._unsent_bytes > 0, timeout_s):
                return []
        return self._page("id > ? ORDER BY id", self._sent_id)

    def mark_sent(self, message: Message) -> None:
        with self._changed:
            self._sent_id = message.id
            self._unsent_bytes -= len(message.body)
            self._changed.notify_all()

    def latest_misses(self) -> list[bytes]:
        """Those that may have been under way when a daemon went. It cannot ask for them."""
        query = "SELECT body FROM outbox WHERE id BETWEEN ? AND ? AND +seq IS NULL ORDER BY id"
        return [body for (body,) in self._database.all(query, self._sent_id - _UNDER_WAY, self._sent_id)]

    def particles(self, first: int, last: int) -> list[Message]:
        """The first few that are kept of a range of seq."""
        return self._page("seq BETWEEN ? AND ? ORDER BY seq", first, last)

    def close(self, all_went_out: bool) -> None:
        self._save(stopped_cleanly=all_went_out)

    def _page(self, condition: str, *values: int) -> list[Message]:
        messages = []
        size_bytes = 0
        query = f"SELECT id, seq, body FROM outbox WHERE {condition} LIMIT {MOST_PARTICLES}"
        with self._database.reading() as connection, closing(connection.execute(query, values)) as rows:
            for message in map(Message._make, rows):
                messages.append(message)
                size_bytes += len(message.body)
                if size_bytes > MOST_BYTES:
                    break
        return messages

    def _trim(self, connection: sqlite3.Connection, excess_bytes: int) -> int:
        freed_bytes = 0
        last_id = 0
        query = "SELECT id, length(body) FROM outbox WHERE id <= ? ORDER BY id"
        with closing(connection.execute(query, (self._sent_id,))) as rows:
            while freed_bytes < excess_bytes and (row := rows.fetchone()):
                last_id = row[0]
                freed_bytes += row[1]
        connection.execute("DELETE FROM outbox WHERE id <= ?", (last_id,))
        return freed_bytes

    def _bytes_after(self, message_id: int) -> int:
        return int(self._database.one("SELECT total(length(body)) FROM outbox WHERE id > ?", message_id)[0])

    def _save(self, stopped_cleanly: bool) -> None:
        self._saved_at = time.monotonic()
        # If the disk is full, more is sent again after a restart; nothing is lost.
        with suppress(sqlite3.OperationalError), self._database.writing() as connection:
            connection.execute("UPDATE feeder SET sent_id = ?, stopped_cleanly = ?", (self._sent_id, stopped_cleanly))
            self._saved_id = self._sent_id
