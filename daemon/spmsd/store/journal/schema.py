"""The journal's tables, and the steps from each version of them to the next."""

import hashlib
import sqlite3
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from spmsd_client._support.errors import UserError

FILE_NAME = "journal.sqlite"
FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"spms")

_VERSION_1 = f"""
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
"""
# From this version on, older particles are in sealed files, which a reader of version 1 would overlook.
_VERSION_2 = """
CREATE TABLE misses (
    id INTEGER PRIMARY KEY,
    n INTEGER NOT NULL,
    time REAL NOT NULL,
    size_nm REAL,
    count INTEGER NOT NULL,
    source TEXT NOT NULL
);
CREATE TABLE sealed_numbers (
    id INTEGER PRIMARY KEY,
    run_key INTEGER NOT NULL,
    block INTEGER NOT NULL,
    end_n INTEGER NOT NULL,
    packed BLOB NOT NULL
);
CREATE INDEX sealed_numbers_by_block ON sealed_numbers (run_key, block);
"""
_STEPS = (_VERSION_1, _VERSION_2)


class Row(NamedTuple):
    n: int
    time: float
    uptime_s: float  # the daemon's running time over all its starts: a clock that never jumps
    run_key: int
    seq: int
    fingerprint: int
    message: bytes  # as published
    raw: bytes  # as sent, with peaks in place of traces unless those are kept


class MissRow(NamedTuple):
    n: int  # of the next particle
    time: float
    size_nm: float | None
    count: int  # type: ignore[assignment]
    source: str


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


def format_version(connection: sqlite3.Connection, path: Path) -> int:
    """Raises UserError unless this release can read it."""
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if application != APPLICATION_ID:
        raise UserError(f"{path} is an SQLite file, but not a journal of spmsd")
    if version > FORMAT_VERSION:
        raise UserError(
            f"{path} has format version {version}, from a newer spmsd; this one reads up to {FORMAT_VERSION}"
        )
    return int(version)


def create_or_upgrade(connection: sqlite3.Connection, path: Path) -> None:
    """In one transaction. An upgrade only adds tables, so it is quick for a journal of any size."""
    (table_count,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    version = format_version(connection, path) if table_count else 0
    if version < FORMAT_VERSION:
        steps = "".join(_STEPS[version:])
        connection.executescript(f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;")


def is_journal(path: Path) -> bool:
    """Or a state folder."""
    try:
        return (path / FILE_NAME).is_file() or (path.suffix == ".sqlite" and path.is_file())
    except PermissionError:
        # Opening it as one tells who may read it.
        return True
