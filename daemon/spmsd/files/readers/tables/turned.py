"""A wide table that is turned over: a row for each mass, and a column for each particle."""

import itertools
import re
from pathlib import Path

from spmsd.files.readers.delimited import Row, guess_delimiter, rows_of
from spmsd.files.readers.lines import Line
from spmsd.files.readers.numerals import is_number
from spmsd.files.readers.settings import ReadingSettings
from spmsd.files.readers.tables.headers import read_header
from spmsd.files.readers.tables.layout import Layout, layout_of
from spmsd.files.readers.tables.rows import Table, end_before
from spmsd_client._support.errors import Damaged

# It is held in memory.
_MOST_TURNED_CELLS = 3_000_000
_MOST_ROWS = 100_000


def find_turned(path: Path, head: list[Line], settings: ReadingSettings) -> Table | None:
    delimiter = guess_delimiter(head)
    rows = list(rows_of(head, delimiter))
    width = len(rows[-1].cells) if rows else 0
    first = next((place for place, row in enumerate(rows) if len(row.cells) >= width and row.cells[-1]), 0)
    if width < 2 or is_number(rows[first].cells[0]):
        return None
    before = end_before(rows, first)
    corner, *labels = rows[first].cells
    is_of_masses = read_header(corner).meaning == "mz"
    names = [row.cells[0] for row in rows[first:]]
    if not _are_names_of_a_series(labels):
        return None
    if is_of_masses or not corner:
        names[0] = "time" if ":" in labels[0] else "particle"
    try:
        layout = layout_of(names, settings.columns, of_masses=is_of_masses)
    except Damaged:
        if is_of_masses:
            raise
        return None
    # A first column of 1, 2, 3 is in most tables a count of rows.
    is_signed = any(column.polarity == "neg" for column in layout.masses)
    if not (layout.masses and layout.columns and (is_of_masses or is_signed or len(layout.columns) > 1)):
        return None
    table = Table(path, settings.encoding, delimiter, Layout([]), before, is_turned=True)
    names[1:] = [row.cells[0] for row in itertools.islice(table.rows(), 1, _MOST_ROWS)]
    table.layout = layout_of(names, settings.columns, of_masses=is_of_masses)
    return table if table.layout.masses and len(labels) + len(table.layout.columns) > 2 else None


def _are_names_of_a_series(labels: list[str]) -> bool:
    """Such as 1, 2, 3, or p1, p2, or times; not `area, height` in some other language."""
    patterns = {re.sub(r"\d[\d.,]*", "0", label) for label in labels if label}
    return len(patterns) == 1 and "0" in patterns.pop()


def turned_rows(table: Table) -> list[Row]:
    """Its columns as rows. The number of a column stands for a line and for a byte."""
    columns: list[list[str]] = []
    for count, row in enumerate(table.rows()):
        columns = columns or [[] for _ in row.cells[1:]]
        if row.fault or any(row.cells[len(columns) + 1 :]) or len(row.cells) <= len(columns):
            raise Damaged(f"line {row.line}: {row.fault or 'it is not as wide as the first row'}")
        if (count + 1) * len(columns) > _MOST_TURNED_CELLS or count == _MOST_ROWS:
            raise Damaged(
                f"a table with a column for each particle may have {_MOST_TURNED_CELLS:,} cells and "
                f"{_MOST_ROWS:,} rows at most; "
                "export it with a row for each particle"
            )
        for column, cell in zip(columns, row.cells[1:], strict=False):
            column.append(cell)
    return [Row(number, cells, number) for number, cells in enumerate(columns, 2) if any(cells)]
