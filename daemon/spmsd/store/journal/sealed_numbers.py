"""What the journal keeps of a sealed particle: its number and fingerprint, by which a repeat is known at once."""

import sqlite3
import struct
from collections import defaultdict

_BLOCK_SIZE = 256
# A seq's place in its block, and the fingerprint.
_ENTRY = struct.Struct("<Bq")


def remember(connection: sqlite3.Connection, end_n: int) -> None:
    """The numbers of the particles before `end_n`, which are about to leave the journal."""
    blocks: dict[tuple[int, int], bytearray] = defaultdict(bytearray)
    query = "SELECT run_key, seq, fingerprint FROM particles WHERE n < ?"
    for run_key, seq, fingerprint in connection.execute(query, (end_n,)):
        block, place = divmod(seq, _BLOCK_SIZE)
        blocks[run_key, block] += _ENTRY.pack(place, fingerprint)
    rows = [(run_key, block, end_n, packed) for (run_key, block), packed in blocks.items()]
    connection.executemany("INSERT INTO sealed_numbers VALUES (NULL, ?, ?, ?, ?)", rows)


def fingerprints(connection: sqlite3.Connection, run_key: int, seq: int) -> list[int]:
    block, wanted = divmod(seq, _BLOCK_SIZE)
    return [fingerprint for place, fingerprint in _entries(connection, run_key, block) if place == wanted]


def last_seq(connection: sqlite3.Connection, run_key: int) -> int | None:
    (block,) = connection.execute("SELECT max(block) FROM sealed_numbers WHERE run_key = ?", (run_key,)).fetchone()
    if block is None:
        return None
    return int(block) * _BLOCK_SIZE + max(place for place, _ in _entries(connection, run_key, block))


def _entries(connection: sqlite3.Connection, run_key: int, block: int) -> list[tuple[int, int]]:
    rows = connection.execute("SELECT packed FROM sealed_numbers WHERE run_key = ? AND block = ?", (run_key, block))
    return [entry for (packed,) in rows for entry in _ENTRY.iter_unpack(packed)]
