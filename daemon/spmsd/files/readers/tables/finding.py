"""Finding a table in a text file: its encoding, delimiter and header, past any title."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spmsd.files.readers.delimited import DELIMITERS, TOO_LONG, Row, cells_of, guess_delimiter, head_lines, rows_of
from spmsd.files.readers.items import NotData
from spmsd.files.readers.lines import Line, head_of, lines_of
from spmsd.files.readers.numerals import is_missing, is_number, rough_number
from spmsd.files.readers.settings import ColumnNames, ReadingSettings
from spmsd.files.readers.spectrum_shape import is_trace, looks_like_masses, may_be_sticks
from spmsd.files.readers.tables.headers import Header, is_unit, read_header
from spmsd.files.readers.tables.layout import Layout, PeakColumns, column_named, layout_of
from spmsd_client._support.errors import Damaged
from spmsd_client._support.text import detect_encoding

# Code pages look alike, so that which makes sense of the header is taken.
_CODE_PAGES = ("cp1252", "gb18030", "big5")
# After so many rows of numbers no header will come.
_MOST_ROWS_OF_NUMBERS = 12
_MOST_TURNED_CELLS = 3_000_000


@dataclass
class Table:
    path: Path
    encoding: str | None
    delimiter: str
    layout: Layout
    # The rows begin after this line.
    last_of_header: Line
    title: str = ""
    # A mass a row and a particle a column; it begins at the line after `last_of_header`.
    is_turned: bool = False
    # The format numbers each particle once, and has 1 for positive ions and 0 for negative.
    is_pkl: bool = False

    def rows(self, start_byte: int = 0, line_before: int = 0) -> Iterator[Row]:
        """From the first, or from the end of a known line."""
        if not start_byte:
            start_byte = self.last_of_header.end_byte
            line_before = self.last_of_header.number
        return rows_of(lines_of(self.path, self.encoding, start_byte, line_before + 1), self.delimiter)


def find_table(path: Path, settings: ReadingSettings, is_named: bool = True) -> Table:
    """Raises NotData, or Damaged for what is nearly a table. Less proof is asked of a file that the user has named."""
    head = head_lines(path, settings.encoding)
    table = _turned(path, head, settings) or _in_best_encoding(path, head, settings)
    table = table or _without_header(path, head, settings, is_named)
    if table is None:
        raise _why_not(head, settings.columns, is_named)
    cells = [header.text for header in table.layout.headers]
    for meaning, name in settings.columns.given().items():
        if name and column_named(name, cells) is None:
            raise Damaged(f"no column is named {name!r}, which was given as the {meaning}; there are: {_listed(cells)}")
    if not (table.layout.is_sure or is_named):
        raise NotData("its header does not show that it holds spectra; name the file itself if it does")
    return table


def _in_best_encoding(path: Path, head: list[Line], settings: ReadingSettings) -> Table | None:
    tables = [_by_header(path, settings.encoding, head, settings.columns)]
    is_plain = settings.encoding or all(line.text.isascii() for line in head)
    if not (is_plain or detect_encoding(head_of(path)).startswith("utf")):
        tables += [_by_header(path, page, head_lines(path, page), settings.columns) for page in _CODE_PAGES]
    return max(filter(None, tables), key=lambda table: len(table.layout.meanings()), default=None)


def _delimiters_in(text: str) -> list[str]:
    return [mark for mark in DELIMITERS if mark in text] or [" "]


def _header_cells(text: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        return cells_of(text, delimiter)
    # Neither a comment's mark nor a unit is a column.
    return cells_of(re.sub(r" (?=[(\[])", "", text.lstrip("#% ")), delimiter)


def _is_mostly_numbers(text: str) -> bool:
    return not re.search(r"[^\W\d_]{2}", text[:300])


def _by_header(path: Path, encoding: str | None, head: list[Line], names: ColumnNames) -> Table | None:
    rows_of_numbers = 0
    for place, line in enumerate(head):
        rows_of_numbers += _is_mostly_numbers(line.text) or line.text[:1].isdigit()
        if rows_of_numbers > _MOST_ROWS_OF_NUMBERS:
            break
        for delimiter in () if line.too_long else _delimiters_in(line.text):
            cells = _header_cells(line.text, delimiter)
            # Numbers alone are a header only at the very top.
            if _is_mostly_numbers(line.text) and rows_of_numbers > 1:
                continue
            below = [
                row for row in rows_of(head[place + 1 : place + 12], delimiter) if not row.cells[0].startswith("#")
            ]
            last = line
            if below and _is_a_row_of_units(below[0].cells):
                units = below.pop(0)
                pairs = itertools.zip_longest(cells, units.cells[: len(cells)], fillvalue="")
                cells = [
                    f"{cell} ({unit.strip('()[]')})" if unit and not is_number(cell) else cell for cell, unit in pairs
                ]
                last = Line(units.line, "", units.end_byte)
            while cells and not cells[-1]:
                cells.pop()
            above = cells_of(head[place - 1].text, delimiter) if place else []
            layout = layout_of(cells, names, above)
            if _fits(layout, below, names):
                title = "\n".join(earlier.text[:300] for earlier in head[:place])
                return Table(path, encoding, delimiter, layout, last, title)
    return None


def _is_a_row_of_units(cells: list[str]) -> bool:
    units = [cell for cell in cells if not is_missing(cell) and is_unit(cell) and cell != "1"]
    return bool(units) and not any(is_number(cell) and cell != "1" for cell in cells)


def _fits(layout: Layout, below: list[Row], names: ColumnNames) -> bool:
    """Whether the rows below are this header's, and it is no title that happens to have its words."""
    indexes = [peak.position for peak in layout.peaks] or [column.index for column in layout.masses]
    if not indexes or (layout.peaks and is_number(layout.headers[indexes[0]].text)):
        return False
    if not below:
        return bool(layout.peaks or layout.columns)
    if layout.peaks and not any(map(is_number, below[0].cells)) and layout_of(below[0].cells, names).peaks:
        return False
    cells = [row.cells[index] for row in below for index in indexes[:200] if index < len(row.cells)]
    return any(map(is_number, cells)) or (len(layout.columns) >= 2 and len(below[0].cells) > 2)


def _turned(path: Path, head: list[Line], settings: ReadingSettings) -> Table | None:
    delimiter = guess_delimiter(head)
    rows = list(rows_of(head, delimiter))
    width = len(rows[-1].cells) if rows else 0
    first = next((place for place, row in enumerate(rows) if len(row.cells) >= width and row.cells[-1]), 0)
    if width < 2 or is_number(rows[first].cells[0]):
        return None
    before = Line(rows[first - 1].line, "", rows[first - 1].end_byte) if first else Line(0, "", 0)
    corner, *labels = rows[first].cells
    is_of_masses = read_header(corner).meaning == "mz"
    names = [row.cells[0] for row in rows[first:]]
    if not _are_names_of_a_series(labels):
        return None
    if is_of_masses or not corner:
        names[0] = "time" if ":" in labels[0] else "particle"
    layout = layout_of(names, settings.columns, of_masses=is_of_masses)
    # A first column of 1, 2, 3 is in most tables a count of rows.
    is_signed = any(column.polarity == "neg" for column in layout.masses)
    if not (layout.masses and layout.columns and (is_of_masses or is_signed or len(layout.columns) > 1)):
        return None
    table = Table(path, settings.encoding, delimiter, Layout([]), before, is_turned=True)
    names[1:] = [row.cells[0] for row in itertools.islice(table.rows(), 1, 100_000)]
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
        if (count + 1) * len(columns) > _MOST_TURNED_CELLS:
            raise Damaged(
                f"a table with a column for each particle may have {_MOST_TURNED_CELLS:,} cells at most; "
                "export it with a row for each particle"
            )
        for column, cell in zip(columns, row.cells[1:], strict=False):
            column.append(cell)
    return [Row(number, cells, number) for number, cells in enumerate(columns, 2) if any(cells)]


def _without_header(path: Path, head: list[Line], settings: ReadingSettings, is_named: bool) -> Table | None:
    """Columns that the user has given by number, or two columns that look like a spectrum."""
    delimiter = guess_delimiter(head)
    rows = list(rows_of(head, delimiter))
    first = next((place for place, row in enumerate(rows) if sum(map(is_number, row.cells)) >= 2), None)
    if first is None:
        return None
    before = Line(rows[first - 1].line, "", rows[first - 1].end_byte) if first else Line(0, "", 0)
    width = len(rows[first].cells)
    layout = layout_of([""] * width, settings.columns)
    if not layout.peaks:
        pairs = [[rough_number(cell) for cell in row.cells if cell] for row in rows[first:]]
        sound = [pair for pair in pairs if len(pair) == 2 and None not in pair]
        # A header that we do not know names other things, for all we can tell.
        has_other_header = first > 0 and len(rows[first - 1].cells) == width and not is_named
        if len(sound) < max(0.9 * len(pairs), 2 if is_named else 3) or has_other_header:
            return None
        masses, signal = np.array(sound).T
        is_spectrum = (
            is_trace(masses, "mz") or looks_like_masses(masses) or (is_named and may_be_sticks(masses, signal))
        )
        if not is_spectrum or signal.max() <= 0:
            return None
        layout = Layout([Header("")] * width, peaks=[PeakColumns("mz", 0, 1)])
    title = "\n".join(line.text[:300] for line in head if line.number <= before.number)
    return Table(path, settings.encoding, delimiter, layout, before, title)


def _why_not(head: list[Line], names: ColumnNames, is_named: bool) -> Damaged:
    for line in head[:40]:
        if line.too_long:
            return Damaged(f"line {line.number}: {TOO_LONG}")
        for delimiter in _delimiters_in(line.text):
            cells = _header_cells(line.text[:4096], delimiter)
            if delimiter != " " and (lacking := layout_of(cells, names).lacks()):
                return Damaged(
                    f"line {line.number}: no column is named {lacking}; the header has: {_listed(cells)}. "
                    f"Name it with --column {lacking}=HEADER"
                )
    if not is_named:
        return NotData("no header names the columns of a spectrum")
    return NotData(
        "its content is of no known format. A table needs a header with mz or tof, and area, or a column for each "
        "mass; name other columns with --column"
    )


def _listed(cells: list[str]) -> str:
    return ", ".join(cells)[:200]
