"""The latest particles, kept in a file for resending, so that a restart goes on from them."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import LimitedLog
from spmsd_client.sending.memory_store import Key

FORMAT_VERSION = 1
_SCHEMA = (
    "CREATE TABLE particles (id INTEGER PRIMARY KEY, source TEXT, run TEXT, seq INTEGER, body BLOB)",
    "CREATE INDEX particles_by_number ON particles (source, run, seq)",
    "CREATE TABLE closed_runs (source TEXT PRIMARY KEY, run TEXT, next_seq INTEGER)",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


class DiskStore:
    """One program has the file at a time. It is not synced for each particle, so a power cut can take the last ones."""

    def __init__(self, path: Path, most_mb: float, source: str) -> None:
        self._source = source
        self._lock = threading.Lock()
        self._log = LimitedLog(1)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with ExitStack() as on_failure:
                self._connection = sqlite3.connect(path, timeout=0, check_same_thread=False)
                on_failure.callback(self._connection.close)
                self._closed_run = self._open()
                (used_bytes,) = self._connection.execute("SELECT total(length(body)) FROM particles").fetchone()
                on_failure.pop_all()
        except (sqlite3.Error, OSError) as error:
            advice = "; another Publisher is using it" if "locked" in str(error) else ""
            raise UserError(f"cannot use the store {path}: {error}{advice}") from None
        self._room_bytes = most_mb * 2**20 - used_bytes

    def runs(self) -> list[Key]:
        """Each run of which particles are kept, with its last seq. The oldest comes first."""
        query = "SELECT source, run, max(seq) FROM particles GROUP BY source, run ORDER BY max(id)"
        with self._lock:
            return self._connection.execute(query).fetchall()

    def place_to_go_on(self, run: str | None) -> tuple[str | None, int]:
        """The run, if there is one to go on with, and its next seq.

        A run that was not closed may have lost its last particles, whose numbers must not be given again.
        """
        if self._closed_run and run in (None, self._closed_run[0]):
            return self._closed_run
        last_seqs = [seq for source, name, seq in self.runs() if (source, name) == (self._source, run)]
        return run, max(last_seqs, default=-1) + 1

    def keep(self, key: Key, body: bytes) -> None:
        """A full disk must not stop the particles that a daemon is there to take."""
        with self._lock:
            try:
                with self._connection:
                    self._connection.execute("INSERT INTO particles VALUES (NULL, ?, ?, ?, ?)", (*key, body))
                    room_bytes = self._trim(self._room_bytes - len(body))
                self._room_bytes = room_bytes
            except sqlite3.Error as error:
                self._log.warning("particle_not_kept", seq=key[2], error=str(error))

    def recall(self, source: str, run: str, first: int, last: int) -> Iterator[bytes]:
        query = "SELECT seq, body FROM particles WHERE source = ? AND run = ? AND seq BETWEEN ? AND ? ORDER BY seq"
        while True:
            try:
                with self._lock:
                    row = self._connection.execute(f"{query} LIMIT 1", (source, run, first, last)).fetchone()
            except sqlite3.Error as error:
                raise ValueError(f"the store cannot be read: {error}") from None
            if row is None:
                return
            first = row[0] + 1
            yield row[1]

    def close(self, run: str, next_seq: int) -> None:
        with self._lock:
            try:
                with self._connection:
                    self._connection.execute("REPLACE INTO closed_runs VALUES (?, ?, ?)", (self._source, run, next_seq))
            except sqlite3.Error as error:
                self._log.warning("place_not_saved", error=str(error))
            self._connection.close()

    def _open(self) -> tuple[str, int] | None:
        execute = self._connection.execute
        execute("PRAGMA locking_mode = EXCLUSIVE")
        with self._connection:
            execute("BEGIN EXCLUSIVE")
            (version,) = execute("PRAGMA user_version").fetchone()
            if version > FORMAT_VERSION:
                raise sqlite3.DatabaseError(f"it has format version {version}, from a newer spmsd")
            if not execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in _SCHEMA:
                    execute(statement)
            closed_run = execute("SELECT run, next_seq FROM closed_runs WHERE source = ?", (self._source,)).fetchone()
            execute("DELETE FROM closed_runs WHERE source = ?", (self._source,))
        execute("PRAGMA journal_mode = WAL")
        execute("PRAGMA synchronous = NORMAL")
        return closed_run  # type: ignore[no-any-return]

    def _trim(self, room_bytes: float) -> float:
        while room_bytes < 0:
            oldest = self._connection.execute("SELECT id, length(body) FROM particles ORDER BY id LIMIT 1").fetchone()
            if oldest is None:
                break
            self._connection.execute("DELETE FROM particles WHERE id = ?", oldest[:1])
            room_bytes += oldest[1]
        return room_bytes
