"""A follower's memory, in SQLite: how far each file is read, and where each particle that was sent can be found."""

import json
import sqlite3
import threading
from pathlib import Path
from typing import NamedTuple

from spmsd_client._support.errors import UserError
from spmsd_client.publisher import new_run_name

FORMAT_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE feeder (source TEXT NOT NULL, run TEXT NOT NULL, stopped_cleanly INTEGER NOT NULL);
CREATE TABLE files (
    folder TEXT NOT NULL, name TEXT NOT NULL, items INTEGER NOT NULL, byte INTEGER, finished INTEGER NOT NULL,
    size INTEGER NOT NULL, PRIMARY KEY (folder, name)
) WITHOUT ROWID;
CREATE TABLE sent (
    seq INTEGER PRIMARY KEY, folder TEXT NOT NULL, names TEXT NOT NULL, items INTEGER NOT NULL, byte INTEGER
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Place(NamedTuple):
    """In a file: after so many items; and, in a format that can be read on from there, at this byte."""

    items: int = 0
    byte: int | None = None


class Sent(NamedTuple):
    seq: int
    folder: str
    names: list[str]
    place: Place


class Bookmarks:
    """Folders are relative to the followed one, and with forward slashes."""

    def __init__(self, path: Path, source: str, run: str | None) -> None:
        self._lock = threading.Lock()
        self.interrupted = False  # between noting a particle and sending it
        try:
            self._connection = connection = sqlite3.connect(path, check_same_thread=False)
            if not (version := connection.execute("PRAGMA user_version").fetchone()[0]):
                connection.executescript(_SCHEMA)
            if version > FORMAT_VERSION:
                raise UserError(f"{path} has format version {version}, from a newer spmsd")
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = NORMAL")
            with connection:
                if not connection.execute("SELECT 1 FROM feeder").fetchone():
                    connection.execute("INSERT INTO feeder VALUES (?, ?, 1)", (source, run or new_run_name()))
                self.source, self.run, self.stopped_cleanly = connection.execute("SELECT * FROM feeder").fetchone()
                connection.execute("UPDATE feeder SET stopped_cleanly = 0")
            self.next_seq: int = connection.execute("SELECT coalesce(max(seq) + 1, 0) FROM sent").fetchone()[0]
        except sqlite3.Error as error:
            raise UserError(f"cannot use {path}: {error}. Without it the whole folder would be sent again") from None

    def finished_names(self, folder: str) -> set[str]:
        with self._lock:
            return {
                name
                for (name,) in self._connection.execute(
                    "SELECT name FROM files WHERE folder = ? AND finished", (folder,)
                )
            }

    def place_in(self, folder: str, name: str, size_bytes: int) -> Place:
        """A file that has shrunk is a new one under the old name."""
        query = "SELECT items, byte FROM files WHERE folder = ? AND name = ? AND size <= ?"
        with self._lock:
            return Place(*self._connection.execute(query, (folder, name, size_bytes)).fetchone() or ())

    def advance(
        self, folder: str, names: list[str], size_bytes: int, after: Place, finished: bool, sent_from: Place | None
    ) -> None:
        """With `sent_from`, the item there gets the number `next_seq`."""
        with self._lock, self._connection as connection:
            connection.executemany(
                "REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?)",
                [(folder, n, *after, finished, size_bytes) for n in names],
            )
            if sent_from is not None:
                connection.execute(
                    "INSERT INTO sent VALUES (?, ?, ?, ?, ?)", (self.next_seq, folder, json.dumps(names), *sent_from)
                )
        self.next_seq += sent_from is not None

    def sent(self, first: int, last: int, most: int) -> list[Sent]:
        with self._lock:
            rows = self._connection.execute(
                "SELECT * FROM sent WHERE seq BETWEEN ? AND ? LIMIT ?", (first, last, most)
            ).fetchall()
        return [Sent(seq, folder, json.loads(names), Place(items, byte)) for seq, folder, names, items, byte in rows]

    def close(self) -> None:
        with self._lock, self._connection as connection:
            connection.execute("UPDATE feeder SET stopped_cleanly = ?", (not self.interrupted,))
        self._connection.close()
