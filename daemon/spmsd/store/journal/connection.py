"""The daemon's one writing connection to the journal, and every statement that it runs. All may raise sqlite3.Error.

Checkpoints run here too: before SQLite 3.51.3, one on a second connection that races a write can corrupt the file.
"""

import itertools
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from spmsd.store.journal import sealed_numbers
from spmsd.store.journal.schema import Event, MissRow, Row, create_or_upgrade

PAGE_BYTES = 8192
_INCREMENTAL_VACUUM = 2
_SETTINGS = (
    "journal_mode = WAL",
    "synchronous = NORMAL",
    # Only a backstop: the writer asks for checkpoints sooner, and then learns whether they worked.
    "wal_autocheckpoint = 8000",
    "journal_size_limit = 70000000",
    # Debian's default overwrites what is deleted, so that deleting needs as much room as it frees.
    "secure_delete = OFF",
)
_MOST_FORGOTTEN_ROWS = 200
_ROWS_A_STATEMENT = 32
_PLACES_OF_A_ROW = f"({', '.join('?' * len(Row._fields))})"
# OR ROLLBACK spares a statement of many rows a journal of its own.
_INSERT_ROWS = "INSERT OR ROLLBACK INTO particles VALUES "
_LATEST_SIZES = "SELECT length(message) + length(raw) AS size FROM particles ORDER BY n DESC LIMIT 50"


class Contents(NamedTuple):
    used_bytes: int = 0
    unused_bytes: int = 0  # inside the file, where new particles go first
    first_n: int = 0
    end_n: int = 0
    first_miss: int = 0
    end_miss: int = 0
    particle_bytes: int = 0  # the mean of the latest


class WritingConnection:
    def __init__(self, path: Path) -> None:
        self._connection = sqlite3.connect(path, isolation_level=None, timeout=0.5, check_same_thread=False)
        try:
            if not self._number("PRAGMA page_count"):
                self._connection.execute(f"PRAGMA page_size = {PAGE_BYTES}")
                self._connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
            create_or_upgrade(self._connection, path)
            for setting in _SETTINGS:
                self._connection.execute(f"PRAGMA {setting}")
        except BaseException:
            self._connection.close()
            raise

    def close(self) -> None:
        self._connection.close()

    def insert(
        self,
        rows: Iterable[Row],
        events: Iterable[Event],
        state: bytes | None,
        misses: Iterable[MissRow],
        first_miss: int,
    ) -> None:
        with self._transaction() as connection:
            self._insert_particles(iter(rows))
            if events:
                connection.executemany("REPLACE INTO events (kind, key, n, body) VALUES (?, ?, ?, ?)", events)
            if misses:
                numbered = [(number, *miss) for number, miss in enumerate(misses, first_miss)]
                connection.executemany("INSERT INTO misses VALUES (?, ?, ?, ?, ?, ?)", numbered)
            if state:
                connection.execute("REPLACE INTO state VALUES (1, ?)", (state,))

    def contents(self) -> Contents:
        page_bytes = self._number("PRAGMA page_size")
        unused_pages = self._number("PRAGMA freelist_count")
        return Contents(
            used_bytes=page_bytes * (self._number("PRAGMA page_count") - unused_pages),
            unused_bytes=page_bytes * unused_pages,
            first_n=self._number("SELECT min(n) FROM particles"),
            end_n=self._number("SELECT max(n) + 1 FROM particles"),
            first_miss=self._number("SELECT min(id) FROM misses"),
            end_miss=self._number("SELECT max(id) + 1 FROM misses"),
            particle_bytes=self._number(f"SELECT avg(size) FROM ({_LATEST_SIZES})"),
        )

    def uptime_s(self, n: int) -> float | None:
        """Of the first particle from `n` on."""
        query = "SELECT uptime_s FROM particles WHERE n >= ? ORDER BY n LIMIT 1"
        row = self._connection.execute(query, (n,)).fetchone()
        return None if row is None else float(row[0])

    def fingerprints(self, run_key: int, seq: int) -> list[int]:
        query = "SELECT fingerprint FROM particles WHERE run_key = ? AND seq = ?"
        unsealed = [fingerprint for (fingerprint,) in self._connection.execute(query, (run_key, seq))]
        return unsealed + sealed_numbers.fingerprints(self._connection, run_key, seq)

    def last_seq(self, run_key: int) -> int | None:
        query = "SELECT max(seq) FROM particles WHERE run_key = ?"
        (unsealed,) = self._connection.execute(query, (run_key,)).fetchone()
        known = [seq for seq in (unsealed, sealed_numbers.last_seq(self._connection, run_key)) if seq is not None]
        return max(known, default=None)

    def remove_sealed(self, end_n: int, end_miss: int) -> None:
        """The particles and the misses before these numbers."""
        with self._transaction() as connection:
            sealed_numbers.remember(connection, end_n)
            connection.execute("DELETE FROM particles WHERE n < ?", (end_n,))
            connection.execute("DELETE FROM misses WHERE id < ?", (end_miss,))

    def remove_unsealed(self, end_n: int, end_miss: int) -> None:
        """The particles before `end_n`, with those of their misses that are before `end_miss`."""
        with self._transaction() as connection:
            connection.execute("DELETE FROM particles WHERE n < ?", (end_n,))
            connection.execute("DELETE FROM misses WHERE id < ? AND n < ?", (end_miss, end_n))

    def forget(self, first_kept_n: int) -> None:
        """Some of the events and numbers of expired particles."""
        # Starts are kept: they tell which settings the particles after them had.
        events = "SELECT id FROM events WHERE kind != 'start' ORDER BY id LIMIT ?"
        numbers = "SELECT id FROM sealed_numbers ORDER BY id LIMIT ?"
        limits = (_MOST_FORGOTTEN_ROWS, first_kept_n)
        with self._transaction() as connection:
            connection.execute(f"DELETE FROM events WHERE id IN ({events}) AND n < ?", limits)
            connection.execute(f"DELETE FROM sealed_numbers WHERE id IN ({numbers}) AND end_n <= ?", limits)

    @property
    def can_shrink_in_steps(self) -> bool:
        """False for a journal that release 0.1 began, until it has been rewritten."""
        return self._number("PRAGMA auto_vacuum") == _INCREMENTAL_VACUUM

    def shrink(self, pages: int) -> None:
        # Each step of this statement frees one page, and only a script runs them all.
        self._connection.executescript(f"PRAGMA incremental_vacuum({pages:d})")

    def rewrite(self) -> None:
        """Takes as long as copying what is in use."""
        self._connection.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM")

    def checkpoint(self, mode: str) -> bool:
        """Whether all of the log is now in the file, and on the disk. A reader can put that off."""
        is_busy, logged, copied = self._connection.execute(f"PRAGMA wal_checkpoint({mode})").fetchone()
        return not is_busy and bool(logged == copied)

    def copy_to(self, path: Path) -> None:
        with closing(sqlite3.connect(path)) as copy:
            self._connection.backup(copy)

    def _insert_particles(self, rows: Iterator[Row]) -> None:
        while some := list(itertools.islice(rows, _ROWS_A_STATEMENT)):
            statement = _INSERT_ROWS + ", ".join([_PLACES_OF_A_ROW] * len(some))
            self._connection.execute(statement, list(itertools.chain.from_iterable(some)))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            yield self._connection

    def _number(self, query: str) -> int:
        return int(self._connection.execute(query).fetchone()[0] or 0)
