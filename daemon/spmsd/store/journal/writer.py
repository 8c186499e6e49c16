"""Writing the journal: one transaction a batch, flushed to the disk every second, and patient with a full disk."""

import itertools
import math
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from spmsd.store.journal.connection import PAGE_BYTES, Contents, WritingConnection
from spmsd.store.journal.flusher import LogFlusher
from spmsd.store.journal.rescue import put_in_place, rescued_copy
from spmsd.store.journal.schema import Event, MissRow, Row, is_damage
from spmsd.store.sealed.segments import Segments
from spmsd_client._support.files import set_aside

_T = TypeVar("_T")
_RETRY_EVERY_S = 1.0
_MOST_WAITING_BYTES = 48 * 2**20
_MOST_WAITING_EVENTS = 1000
_MOST_WAITING_MISSES = 100_000
_PAGES_A_COMMIT = 3
_LOGS_IN_THE_ROOM = 8
_LEAST_LOG_BYTES = 2**18
_MOST_LOG_BYTES = 32 * 2**20
# A checkpoint holds up the loop by the particles that it copies, so a burst is copied in several short ones.
_MOST_UNCOPIED_BYTES = 8 * 2**20


class JournalWriter:
    """Never raises for a bad disk. What cannot be written waits in memory, and `fault` says why."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fault: str | None = None
        self.waiting: deque[Row] = deque()
        self.dropped_count = 0
        self.set_aside_paths: list[Path] = []  # for the owner to report and clear
        sealed = Segments.beside(path)
        self.end_n = sealed.end_n
        self.end_miss = sealed.end_miss
        self._waiting_bytes = 0
        self._retry_at = 0.0
        self._log_bytes = 0  # roughly, since the last checkpoint
        self._uncopied_bytes = 0  # the particles' part of that
        self._log_room_bytes = math.inf  # until it has run out once
        self._free_bytes = math.inf
        self._needs_checkpoint = False
        self._events: deque[Event] = deque(maxlen=_MOST_WAITING_EVENTS)
        self._misses: deque[MissRow] = deque(maxlen=_MOST_WAITING_MISSES)
        self._state: bytes | None = None
        self._connection: WritingConnection | None = None
        self._inode: int | None = None
        self._flusher = LogFlusher(path)
        try:
            self._write_waiting()
        except BaseException:
            self._flusher.close()
            raise

    @property
    def flushed_end_n(self) -> int:
        """The particles before this one are safe from a power cut."""
        return self._flusher.safe_end_n

    @property
    def most_log_bytes(self) -> int:
        """A share of the room, so that the log can be copied into the file, and the rest is left for deleting."""
        share_bytes = min(self._log_room_bytes, self._free_bytes) / _LOGS_IN_THE_ROOM
        return int(max(min(share_bytes, _MOST_LOG_BYTES), _LEAST_LOG_BYTES))

    @property
    def is_displaced(self) -> bool:
        """Whether the open file has been deleted or moved, so that nobody will find what is written to it."""
        if self._connection is None:
            return not self.path.parent.is_dir()
        try:
            return self.path.stat().st_ino != self._inode
        except OSError:
            return True

    def append(self, rows: list[Row], events: list[Event], state: bytes | None, misses: Iterable[MissRow] = ()) -> None:
        """All in one transaction, with whatever waits."""
        self.waiting.extend(rows)
        self._waiting_bytes += _size_bytes(*rows)
        self._events.extend(events)
        self._misses.extend(misses)
        self._state = state or self._state
        if self.fault is None or time.monotonic() >= self._retry_at:
            self._write_waiting()
        while self._waiting_bytes > _MOST_WAITING_BYTES:
            self._waiting_bytes -= _size_bytes(self.waiting.popleft())
            self.dropped_count += 1

    def fingerprints(self, run_key: int, seq: int) -> list[int]:
        """Of the particles that are kept under a number."""
        stored = self.attempt(lambda connection: connection.fingerprints(run_key, seq)) or []
        return stored + [row.fingerprint for row in self.waiting if row.seq == seq and row.run_key == run_key]

    def last_seq(self, run_key: int) -> int | None:
        return self.attempt(lambda connection: connection.last_seq(run_key))

    def contents(self) -> Contents:
        return self.attempt(WritingConnection.contents) or Contents()

    def attempt(self, action: Callable[[WritingConnection], _T], logged_bytes: int = 0) -> _T | None:
        """What `action` returns, or None if it fails. `logged_bytes` is about how much it writes."""
        if self._connection is None:
            return None
        self._log_bytes += logged_bytes
        try:
            return action(self._connection)
        except sqlite3.Error as error:
            if is_damage(error):
                self.replace_damaged()
            return None

    def tend(self, free_bytes: int) -> None:
        """Call this often, with the room on the disk. It keeps the log short."""
        self._free_bytes = free_bytes
        is_long = self._log_bytes > self.most_log_bytes or self._uncopied_bytes > _MOST_UNCOPIED_BYTES
        if self._flusher.failure is not None and not self._needs_checkpoint:
            self._needs_checkpoint = True
            self._note(self._flusher.failure)
        elif self.fault is None and is_long:
            self.checkpoint("PASSIVE")

    def checkpoint(self, mode: str) -> bool:
        """If it fails, nothing more is appended until one succeeds: the log's room is needed for deleting."""
        if self._connection is None:
            return False
        try:
            is_complete = self._connection.checkpoint(mode)
        except sqlite3.Error as error:
            self._needs_checkpoint = True
            self._note(error)
            if is_damage(error):
                self.replace_damaged()
            return False
        if is_complete:
            self._log_bytes = self._uncopied_bytes = 0
        if is_complete and mode != "PASSIVE":
            self._needs_checkpoint = False
            self._flusher.note_copied()
        return is_complete

    def flush(self) -> None:
        """Make all that is written safe from a power cut."""
        self._flusher.flush()

    def replace_damaged(self) -> None:
        """Set the file aside and start an empty one."""
        self._disconnect()
        try:
            self.set_aside_paths.append(set_aside(self.path, "-wal", "-shm"))
            self._connect()
        except (sqlite3.Error, OSError) as error:
            self._note(error)

    def reopen(self) -> None:
        """Begin a new file in place of a displaced one, with what that still holds. Its folder must exist."""
        try:
            copy = rescued_copy(self._connection, self.path)
            self._disconnect()
            put_in_place(copy, self.path)
        except OSError as error:
            self._disconnect()
            self._note(error)
            return
        self._write_waiting()

    def close(self) -> None:
        """What is still in `waiting` afterwards could not be stored."""
        # Room that was kept in the log for deleting is now better used for particles.
        self._needs_checkpoint = self._flusher.failure is not None
        self._write_waiting()
        self._flusher.close()
        self._flusher.flush()
        self._disconnect()

    def _connect(self) -> WritingConnection:
        connection = WritingConnection(self.path)
        try:
            contents = connection.contents()
            self._inode = self.path.stat().st_ino
        except BaseException:
            connection.close()
            raise
        self.end_n = max(self.end_n, contents.end_n)
        self.end_miss = max(self.end_miss, contents.end_miss)
        self._connection = connection
        return connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            with suppress(sqlite3.Error):
                self._connection.close()
        self._connection = None

    def _write_waiting(self, may_retry: bool = True) -> None:
        try:
            connection = self._connection or self._connect()
            if self._needs_checkpoint and not self._catch_up(connection):
                self._retry_at = time.monotonic() + _RETRY_EVERY_S
                return
            connection.insert(self.waiting, self._events, self._state, self._misses, self.end_miss)
        except (sqlite3.Error, OSError) as error:
            self._note(error)
            if may_retry and self._mend(error):
                self._write_waiting(may_retry=False)
            return
        if self.waiting:
            self.end_n = self.waiting[-1].n + 1
        self.end_miss += len(self._misses)
        self._log_bytes += _PAGES_A_COMMIT * PAGE_BYTES + self._waiting_bytes + len(self._state or b"")
        self._uncopied_bytes += self._waiting_bytes
        self._flusher.note_commit(self.end_n, self._waiting_bytes)
        self.waiting.clear()
        self._waiting_bytes = 0
        self._events.clear()
        self._misses.clear()
        self._state = None
        self.fault = None

    def _catch_up(self, connection: WritingConnection) -> bool:
        """After a failed checkpoint, in portions: all at once could fill the log, and leave no room for deleting."""
        while self.checkpoint("RESTART"):
            if self._waiting_bytes <= self.most_log_bytes:
                return True
            count = math.ceil(len(self.waiting) * self.most_log_bytes / self._waiting_bytes)
            connection.insert(itertools.islice(self.waiting, count), (), None, (), self.end_miss)
            self._needs_checkpoint = True
            for _ in range(count):
                row = self.waiting.popleft()
                self._waiting_bytes -= _size_bytes(row)
                self.end_n = row.n + 1
            self._flusher.note_commit(self.end_n)
        return False

    def _mend(self, error: Exception) -> bool:
        if isinstance(error, sqlite3.Error) and is_damage(error):
            self.replace_damaged()
            return True
        # Perhaps only the log has run out of room. If so, keep it shorter from now on.
        log_bytes = self._log_bytes
        if log_bytes > _LEAST_LOG_BYTES and self.checkpoint("RESTART"):
            self._log_room_bytes = min(self._log_room_bytes, log_bytes)
            return True
        return False

    def _note(self, error: Exception) -> None:
        self.fault = str(error)
        self._retry_at = time.monotonic() + _RETRY_EVERY_S


def _size_bytes(*rows: Row) -> int:
    return sum(len(row.message) + len(row.raw) for row in rows)
