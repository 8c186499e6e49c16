"""Saving a journal that was deleted or moved while it was open. Both steps may raise OSError."""

import sqlite3
from contextlib import suppress
from pathlib import Path

from spmsd.store.journal.connection import WritingConnection
from spmsd_client._support.files import set_aside

# Copying more than this would hold up the particles for too long.
_MOST_RESCUED_BYTES = 500 * 2**20


def rescued_copy(connection: WritingConnection | None, path: Path) -> Path | None:
    """What the connection can still read, in a new file beside `path`. None if that cannot be had."""
    copy = path.with_name(f".{path.name}.rescued")
    copy.unlink(missing_ok=True)
    with suppress(sqlite3.Error):
        if connection and connection.contents().used_bytes <= _MOST_RESCUED_BYTES:
            connection.copy_to(copy)
            return copy
    copy.unlink(missing_ok=True)
    return None


def put_in_place(copy: Path | None, path: Path) -> None:
    """Once the old connection is closed. Whatever has come to lie at `path` is kept under another name."""
    if path.exists():
        set_aside(path, "-wal", "-shm")
    # SQLite would take the old file's log for the new one's.
    for suffix in ("-wal", "-shm"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    if copy is not None:
        copy.replace(path)
