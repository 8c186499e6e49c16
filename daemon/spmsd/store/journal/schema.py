"""The journal's tables, and opening it."""

import hashlib
import sqlite3
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from spmsd_client._support.errors import UserError

FILE_NAME = "journal.sqlite"
FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"spms")

SCHEMA = f"""
BEGIN;
CREATE TABLE particles (
    n INTEGER PRIMARY KEY,
    time REAL NOT NULL,
    uptime_s REAL NOT NULL,
    run_key INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    fingerprint INTEGER NOT NULL,
    message BLOB NOT NULL,
    raw BLOB NOT NULL
);
CREATE INDEX particles_by_seq ON particles (run_key, seq);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, key TEXT UNIQUE, n INTEGER NOT NULL, body BLOB NOT NULL
);
CREATE INDEX events_by_kind ON events (kind, id);
CREATE TABLE state (id INTEGER PRIMARY KEY CHECK (id = 1), body BLOB NOT NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Row(NamedTuple):
    n: int
    time: float
    uptime_s: float  # the daemon's running time over all its starts: a clock that never jumps
    run_key: int
    seq: int
    fingerprint: int
    message: bytes  # as published
    raw: bytes  # as sent, with peaks in place of traces unless those are kept


class Event(NamedTuple):
    kind: str  # alert, plume, lost or start
    key: str | None  # an event replaces an earlier one with the same key
    n: int
    body: bytes


@lru_cache(maxsize=1024)
def run_key(source: str, run: str) -> int:
    digest = hashlib.blake2b(f"{len(source)}:{source}{run}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, signed=True)


def is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def check_format(connection: sqlite3.Connection, path: Path) -> None:
    application, version = (
        connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    if application != APPLICATION_ID:
        raise UserError(f"{path} is an SQLite file, but not a journal of spmsd")
    if version > FORMAT_VERSION:
        raise UserError(
            f"{path} has format version {version}, from a newer spmsd; this one reads up to {FORMAT_VERSION}"
        )
