"""Finding a table in a text file: its encoding, delimiter and header, past any title."""

import re
from pathlib import Path

import numpy as np

from spmsd.files.readers.delimited import DELIMITERS, TOO_LONG, Row, cells_of, guess_delimiter, head_lines, rows_of
from spmsd.files.readers.items import NotData
from spmsd.files.readers.lines import Line, head_of
from spmsd.files.readers.numerals import is_missing, is_number, rough_number
from spmsd.files.readers.settings import ColumnNames, ReadingSettings
from spmsd.files.readers.spectrum_shape import is_trace, looks_like_masses, may_be_sticks
from spmsd.files.readers.tables.headers import Header, is_unit
from spmsd.files.readers.tables.layout import Layout, PeakColumns, column_named, layout_of
from spmsd.files.readers.tables.rows import Table, end_before
from spmsd.files.readers.tables.turned import find_turned
from spmsd_client._support.errors import Damaged
from spmsd_client._support.text import detect_encoding

# Code pages look alike, so that which makes sense of the header is taken.
_CODE_PAGES = ("cp1252", "gb18030", "big5")
# After so many rows of numbers no header will come.
_MOST_ROWS_OF_NUMBERS = 12


def find_table(path: Path, settings: ReadingSettings, is_named: bool = True) -> Table:
    """Raises NotData, or Damaged for what is nearly a table. Less proof is asked of a file that the user has named."""
    head = head_lines(path, settings.encoding)
    table = find_turned(path, head, settings) or _in_best_encoding(path, head, settings)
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


def _has_no_word(text: str) -> bool:
    return not re.search(r"[^\W\d_]{2}", text)


def _by_header(path: Path, encoding: str | None, head: list[Line], names: ColumnNames) -> Table | None:
    rows_of_numbers = 0
    for place, line in enumerate(head):
        has_no_word = _has_no_word(line.text)
        rows_of_numbers += has_no_word or line.text[:1].isdigit()
        if rows_of_numbers > _MOST_ROWS_OF_NUMBERS:
            break
        # Numbers alone are a header only at the very top.
        if line.too_long or (has_no_word and rows_of_numbers > 1):
            continue
        for delimiter in _delimiters_in(line.text):
            if found := _header_at(head, place, delimiter, names):
                title = "\n".join(earlier.text[:300] for earlier in head[:place])
                return Table(path, encoding, delimiter, *found, title)
    return None


def _header_at(head: list[Line], place: int, delimiter: str, names: ColumnNames) -> tuple[Layout, Line] | None:
    """Its layout and its last line, if this line is a table's header."""
    last = head[place]
    cells = _header_cells(last.text, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    below = [row for row in rows_of(head[place + 1 : place + 12], delimiter) if not row.cells[0].startswith("#")]
    if below and _is_a_row_of_units(below[0].cells):
        last = end_before(below, 1)
        for index, unit in enumerate(below.pop(0).cells[: len(cells)]):
            if unit and not is_number(cells[index]):
                cells[index] += f" ({unit.strip('()[]')})"
    above = cells_of(head[place - 1].text, delimiter) if place else []
    layout = layout_of(cells, names, above)
    return (layout, last) if _fits(layout, below, names) else None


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


def _without_header(path: Path, head: list[Line], settings: ReadingSettings, is_named: bool) -> Table | None:
    """Columns that the user has given by number, or two columns that look like a spectrum."""
    delimiter = guess_delimiter(head)
    rows = list(rows_of(head, delimiter))
    first = next((place for place, row in enumerate(rows) if sum(map(is_number, row.cells)) >= 2), None)
    if first is None:
        return None
    before = end_before(rows, first)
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
