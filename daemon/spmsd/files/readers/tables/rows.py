"""A table that has been found, and its rows made as wide as its header."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from spmsd.files.readers.delimited import Row, rows_of
from spmsd.files.readers.lines import Line, lines_of
from spmsd.files.readers.numerals import is_missing, is_number
from spmsd.files.readers.settings import ColumnNames
from spmsd.files.readers.tables.layout import Layout, layout_of
from spmsd_client._support.errors import Damaged


class OtherHeader(Damaged):
    pass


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


def end_before(rows: list[Row], place: int) -> Line:
    """Where the row before this one ends."""
    return Line(rows[place - 1].line, "", rows[place - 1].end_byte) if place else Line(0, "", 0)


def fitted(rows: Iterable[Row], layout: Layout, delimiter: str) -> Iterator[Row]:
    """Rows as wide as the header, without comments and without the header where it is repeated."""
    width = len(layout.headers)
    names = [header.text for header in layout.headers]
    probed = layout.peaks[0].position if layout.peaks else min(layout.columns.values(), default=0)
    time_at = layout.columns.get("time", width)
    for row in rows:
        cells = row.cells
        if delimiter == " " and len(cells) == width + 1 and time_at < width and ":" in cells[time_at + 1]:
            cells[time_at : time_at + 2] = [" ".join(cells[time_at : time_at + 2])]
        if len(cells) != width:
            if cells[0].startswith(("#", "%")) and not any(map(is_number, cells[1:])):
                continue
            row = _with_width(row, layout)
        cell = row.cells[probed]
        if not (cell[:1].isdigit() or is_missing(cell) or is_number(cell)):
            if all(name.startswith(cell) for name, cell in zip(names, row.cells, strict=True)):
                continue
            _refuse_other_header(row, layout)
        yield row


def _with_width(row: Row, layout: Layout) -> Row:
    width = len(layout.headers)
    fault = row.fault
    if any(row.cells[width:]):
        fault = fault or "it has more cells than the header; decimal commas need semicolons or quotes"
    elif layout.masses and len(row.cells) <= layout.masses[-1].index:
        fault = fault or "it has fewer cells than the header"
    return row._replace(cells=row.cells[:width] + [""] * (width - len(row.cells)), fault=fault)


def _refuse_other_header(row: Row, layout: Layout) -> None:
    if layout.peaks and any(map(is_number, row.cells)):
        return
    with suppress(Damaged):
        other = layout_of(row.cells, ColumnNames())
        if not (other.peaks or (other.masses and other.columns)):
            return
    raise OtherHeader(f"line {row.line}: a second header differs from the first; put each table in a file of its own")


def is_a_footer(row: Row, layout: Layout) -> bool:
    """A sum under a column of areas, which is no peak of the last particle."""
    if len(layout.peaks) != 1 or row.cells[layout.peaks[0].position] or row.fault:
        return False
    return not any(row.cells[index] for index in layout.columns.values())
