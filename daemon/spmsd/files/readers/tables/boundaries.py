"""Where one particle's rows end and the next one's begin."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing

from spmsd.files.readers.delimited import Row
from spmsd.files.readers.numerals import is_missing, rough_number
from spmsd.files.readers.tables.layout import Layout

# A spreadsheet's merged cells leave these empty for several particles, and the others within one only.
_CARRIED_ON = ("source", "run", "date", "zone")
# A float tells no more apart.
_MOST_DIGITS = 15

# The cells that describe a particle, by meaning.
Key = dict[str, str]


class Boundaries:
    """A particle ends where its number, time or size changes. An empty cell changes nothing."""

    def __init__(self, layout: Layout, key: Key | None = None) -> None:
        self.key = key or {}
        self._meanings = [meaning for meaning in layout.columns if meaning != "polarity"]
        self._indexes = [layout.columns[meaning] for meaning in self._meanings]
        self._last_cells: list[str] | None = None

    def begins(self, cells: list[str]) -> bool:
        """Whether a row begins a particle, whose key then replaces `key`."""
        own = [cells[index] for index in self._indexes]
        if own == self._last_cells:
            return False
        is_first = self._last_cells is None
        self._last_cells = own
        given = {meaning: cell for meaning, cell in zip(self._meanings, own, strict=True) if _is_given(meaning, cell)}
        if not is_first and all(_are_same(self.key.get(meaning, cell), cell) for meaning, cell in given.items()):
            self.key.update(given | self.key)
            return False
        self.key = {meaning: self.key[meaning] for meaning in _CARRIED_ON if meaning in self.key} | given
        return True


def _is_given(meaning: str, cell: str) -> bool:
    """An instrument may well be called NA."""
    return bool(cell) if meaning in ("source", "run") else not is_missing(cell)


def _are_same(one: str, other: str) -> bool:
    """1 and 1.0 are."""
    if one == other or (len(one) == len(other) and (one + other).isascii() and (one + other).isdigit()):
        return one == other
    number = rough_number(one) if max(len(one), len(other)) <= _MOST_DIGITS else None
    return number is not None and number == rough_number(other)


def regrouped(rows: Iterable[Row], layout: Layout) -> Iterator[Row]:
    """With each particle's rows together, in the order of their first. They are sorted on disk."""
    boundaries = Boundaries(layout)

    def records() -> Iterator[tuple[str, str]]:
        for row in rows:
            boundaries.begins(row.cells)
            yield json.dumps(boundaries.key, sort_keys=True), json.dumps(row)

    with closing(sqlite3.connect("", check_same_thread=False)) as database:
        database.execute("CREATE TABLE rows (key TEXT, row TEXT)")
        database.executemany("INSERT INTO rows VALUES (?, ?)", records())
        for (row,) in database.execute("SELECT row FROM rows ORDER BY min(rowid) OVER (PARTITION BY key), rowid"):
            yield Row(*json.loads(row))
