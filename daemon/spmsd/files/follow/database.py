"""The file that a follower remembers in, and its format."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from spmsd_client._support.errors import UserError
from spmsd_client._support.files import replacing
from spmsd_client._support.logs import LimitedLog
from spmsd_client.publisher import new_run_name

FORMAT_VERSION = 2
# Paths are bytes, as a file's name need not be valid text.
_TABLES = """
CREATE TABLE feeder (
    source TEXT NOT NULL, run TEXT NOT NULL, next_seq INTEGER NOT NULL DEFAULT 0,
    next_miss_seq INTEGER NOT NULL DEFAULT 0, sent_id INTEGER NOT NULL DEFAULT 0,
    stopped_cleanly INTEGER NOT NULL DEFAULT 1
);
CREATE TABLE known (digest BLOB PRIMARY KEY, seq INTEGER, time REAL) WITHOUT ROWID;
CREATE TABLE files (
    path BLOB PRIMARY KEY, finished_stamp TEXT, size_bytes INTEGER NOT NULL, inode TEXT NOT NULL,
    last_item INTEGER NOT NULL, last_byte INTEGER, last_end_byte INTEGER, last_digest BLOB NOT NULL,
    head_checksum INTEGER
) WITHOUT ROWID;
CREATE TABLE damaged (path BLOB PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE spans (
    block INTEGER, path BLOB, first_seq INTEGER NOT NULL, last_seq INTEGER NOT NULL,
    first_item INTEGER NOT NULL, first_byte INTEGER, last_item INTEGER NOT NULL, PRIMARY KEY (block, path)
) WITHOUT ROWID;
CREATE INDEX spans_by_path ON spans (path);
CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, seq INTEGER UNIQUE, body BLOB NOT NULL);
"""
# Version 1 knew particles by their place in a file. `upgrade.py` works its tables off, as that needs the files.
_FROM_VERSION_1 = f"""
ALTER TABLE feeder RENAME TO feeder_v1;
ALTER TABLE files RENAME TO files_v1;
ALTER TABLE sent RENAME TO sent_v1;
CREATE INDEX sent_v1_by_file ON sent_v1 (folder, names);
{_TABLES}
INSERT INTO feeder (source, run, next_seq)
    SELECT source, run, (SELECT coalesce(max(seq) + 1, 0) FROM sent_v1) FROM feeder_v1;
DROP TABLE feeder_v1;
"""


class Database:
    """Shared by the threads that read, send and resend. A commit is on the disk when it returns."""

    def __init__(self, path: Path, source: str, run: str | None) -> None:
        """`source` and `run` count only for a new file."""
        self.path = path
        self._lock = threading.RLock()
        self._log = LimitedLog(1)
        try:
            with ExitStack() as on_failure:
                self._connection = sqlite3.connect(path, check_same_thread=False)
                on_failure.callback(self._connection.close)
                self._status = path.stat()
                self._prepare(source, run)
                on_failure.pop_all()
        except (sqlite3.Error, OSError) as error:
            raise UserError(f"cannot use {path}: {error}. Without it the whole folder would be sent again") from None
        self.source: str
        self.run: str
        self.source, self.run = self.one("SELECT source, run FROM feeder")

    def all(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._connection.execute(query, values).fetchall()

    def one(self, query: str, *values: object) -> Any:
        """The first row, or None."""
        return next(iter(self.all(query, *values)), None)

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            yield self._connection

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            self.keep_on_disk()
            with self._connection:
                yield self._connection

    def keep_on_disk(self) -> None:
        """Write the file anew if it was deleted, or the next start would send the whole folder again."""
        with self._lock:
            with suppress(OSError):
                if os.path.samestat(self.path.stat(), self._status):
                    return
            self._log.warning("bookmarks_deleted", file=str(self.path), advice="they are written anew")
            with suppress(OSError, sqlite3.OperationalError):
                self.path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(self.path) as partial, closing(sqlite3.connect(partial)) as copy:
                    self._connection.backup(copy)
                anew = sqlite3.connect(self.path, check_same_thread=False)
                self._connection.close()
                self._connection = anew
                self._status = self.path.stat()
                self._sync_every_commit()

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def _sync_every_commit(self) -> None:
        """A number that a power cut took back would be given to another particle."""
        self.all("PRAGMA synchronous = FULL")
        self.all("PRAGMA journal_mode = TRUNCATE")

    def _prepare(self, source: str, run: str | None) -> None:
        (version,) = self.one("PRAGMA user_version")
        if version > FORMAT_VERSION:
            raise UserError(f"{self.path} has format version {version}, from a newer spmsd")
        self._sync_every_commit()
        if version < FORMAT_VERSION:
            script = _FROM_VERSION_1 if version else _TABLES
            self._connection.executescript(f"BEGIN; {script} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;")
        if not self.one("SELECT 1 FROM feeder"):
            with self.writing() as connection:
                connection.execute("INSERT INTO feeder (source, run) VALUES (?, ?)", (source, run or new_run_name()))
