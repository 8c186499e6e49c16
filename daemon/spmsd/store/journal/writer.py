"""Writing the journal: one transaction a batch, flushed to the disk every second, and patient with a full disk."""

import os
import sqlite3
import threading
import time
from collections import deque
from contextlib import closing, suppress
from pathlib import Path

from spmsd.store.journal.schema import SCHEMA, Event, Row, check_format, is_damage
from spmsd_client._support.files import set_aside

FLUSH_EVERY_S = 1.0
_RETRY_EVERY_S = 1.0
_MOST_WAITING_BYTES = 48 * 2**20
_MOST_WAITING_EVENTS = 1000
_TRIM_ROWS = 4000
_CHECKPOINT_PAGES = 3000


class JournalWriter:
    """Never raises for a bad disk. What cannot be written waits in memory, and `fault` says why."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fault: str | None = None
        self.waiting: deque[Row] = deque()
        self.dropped_count = 0
        self.set_aside_paths: list[Path] = []  # for the owner to report and clear
        self.end_n = self.flushed_end_n = 0
        self.size_bytes = 0
        self._waiting_bytes, self._retry_at, self._commits = 0, 0.0, 0
        self._pages_written = 0  # roughly
        self._events: deque[Event] = deque(maxlen=_MOST_WAITING_EVENTS)
        self._state: bytes | None = None
        self._connection: sqlite3.Connection | None = None
        self._closing = threading.Event()
        self._attempt()
        self._flusher = threading.Thread(target=self._flush_regularly, name="journal-flush", daemon=True)
        self._flusher.start()

    def append(self, rows: list[Row], events: list[Event], state: bytes | None) -> None:
        """All in one transaction, with whatever waits."""
        self.waiting.extend(rows)
        self._events.extend(events)
        self._state = state or self._state
        if self.fault is None or time.monotonic() >= self._retry_at:
            was_faulty = self.fault is not None
            if self._attempt() or not was_faulty:
                rows = list(self.waiting)
                self._waiting_bytes = 0
        self._waiting_bytes += sum(len(row.message) + len(row.raw) for row in rows)
        while self._waiting_bytes > _MOST_WAITING_BYTES:
            row = self.waiting.popleft()
            self._waiting_bytes -= len(row.message) + len(row.raw)
            self.dropped_count += 1

    def fingerprints(self, run_key: int, seq: int) -> list[int]:
        """Of the particles that are kept under a number."""
        stored = self._query("SELECT fingerprint FROM particles WHERE run_key = ? AND seq = ?", run_key, seq)
        return stored + [row.fingerprint for row in self.waiting if row.seq == seq and row.run_key == run_key]

    def last_seq(self, run_key: int) -> int | None:
        return next(iter(self._query("SELECT max(seq) FROM particles WHERE run_key = ?", run_key)), None)

    def trim(self, most_bytes: float, oldest_uptime_s: float) -> None:
        """Delete some of the oldest particles, if there are too many or they are too old. The last one stays."""
        sizes = self._query(
            "SELECT (page_count - freelist_count) * page_size "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        oldest = self._query("SELECT min(n) FROM particles")
        if not (sizes and oldest and self._connection) or oldest[0] is None:
            return
        self.size_bytes, first = sizes[0], oldest[0]
        surplus = (
            int((self.end_n - first) * (1 - 0.99 * most_bytes / self.size_bytes)) + 1
            if self.size_bytes > most_bytes
            else 0
        )
        reach = min(first + _TRIM_ROWS, self.end_n - 1)
        young = self._query(
            "SELECT n FROM particles WHERE n < ? AND uptime_s >= ? ORDER BY n LIMIT 1", reach, oldest_uptime_s
        )
        end = min(max(young[0] if young else reach, first + surplus), reach)
        if end > first:
            self._query("DELETE FROM particles WHERE n < ?", end)
            # Starts are kept: they tell which settings the particles after them had.
            self._query(
                "DELETE FROM events WHERE id IN (SELECT id FROM events ORDER BY id LIMIT 100) "
                "AND n < ? AND kind != 'start'",
                end,
            )

    def replace_damaged(self) -> None:
        """Set the file aside and start an empty one."""
        self._disconnect()
        try:
            self.set_aside_paths.append(set_aside(self.path, "-wal", "-shm"))
            self._connection = self._connect()
        except (sqlite3.Error, OSError) as error:
            self._note(error)

    def close(self) -> None:
        self._attempt()
        self._closing.set()
        self._flusher.join()
        self._disconnect()

    def flush(self) -> None:
        """Make all that is written safe from a power cut."""
        end_n = self.end_n
        # SQLite itself syncs its log only at a checkpoint, and the first write after one waits for the disk.
        # It holds no lock on the log, so opening and closing that file here is safe.
        with suppress(OSError), Path(f"{self.path}-wal").open("rb") as log:
            os.fsync(log.fileno())
            self.flushed_end_n = end_n

    def _checkpoint(self) -> None:
        uri = f"{self.path.absolute().as_uri()}?mode=rw"
        with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as connection:
            connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _flush_regularly(self) -> None:
        # In a thread of its own, because an fsync can take longer than many particles do.
        flushed_commits = checkpointed = 0
        while not self._closing.wait(FLUSH_EVERY_S):
            if flushed_commits != self._commits or self.flushed_end_n != self.end_n:
                flushed_commits = self._commits
                self.flush()
            if self._pages_written - checkpointed > _CHECKPOINT_PAGES:
                checkpointed = self._pages_written
                self._checkpoint()

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self.path, isolation_level=None, timeout=0.5, check_same_thread=False)
        try:
            connection.execute("PRAGMA page_size = 8192")
            if not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                connection.executescript(SCHEMA)
            check_format(connection, self.path)
            for pragma in (
                "journal_mode = WAL",
                "synchronous = NORMAL",
                "wal_autocheckpoint = 8000",
                "journal_size_limit = 70000000",
            ):
                connection.execute(f"PRAGMA {pragma}")
            last = connection.execute("SELECT max(n) FROM particles").fetchone()[0]
        except BaseException:
            connection.close()
            raise
        self.end_n = max(self.end_n, 0 if last is None else last + 1)
        return connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            with suppress(sqlite3.Error):
                self._connection.close()
        self._connection = None

    def _attempt(self, may_replace: bool = True) -> bool:
        try:
            connection = self._connection = self._connection or self._connect()
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                connection.executemany("INSERT INTO particles VALUES (?, ?, ?, ?, ?, ?, ?, ?)", self.waiting)
                if self._events:
                    connection.executemany("REPLACE INTO events (kind, key, n, body) VALUES (?, ?, ?, ?)", self._events)
                if self._state:
                    connection.execute("REPLACE INTO state VALUES (1, ?)", (self._state,))
        except sqlite3.Error as error:
            if is_damage(error) and may_replace:
                self.replace_damaged()
                return self._attempt(may_replace=False)
            self._note(error)
            return False
        if self.waiting:
            self.end_n = self.waiting[-1].n + 1
        self._pages_written += 2 + len(self.waiting) // 4
        self.waiting.clear()
        self._events.clear()
        self.fault, self._state, self._commits = None, None, self._commits + 1
        return True

    def _note(self, error: Exception) -> None:
        self.fault, self._retry_at = str(error), time.monotonic() + _RETRY_EVERY_S

    def _query(self, query: str, *parameters: float) -> list[int]:
        try:
            return [row[0] for row in self._connection.execute(query, parameters)] if self._connection else []
        except sqlite3.Error as error:
            if is_damage(error):
                self.replace_damaged()
            return []
