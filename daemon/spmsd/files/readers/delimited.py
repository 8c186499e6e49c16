"""Lines of text as rows of cells, with any usual delimiter."""

import csv
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from spmsd.files.readers.lines import MAX_LINE_CHARACTERS, Line, lines_of

# Decimal commas are why the comma comes after the others.
DELIMITERS = "\t;|,\uff0c\uff1b"
TOO_LONG = f"the line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
_PADDING = " \t\u00a0\u3000\u202f\ufeff\u200b\x1a\0"
_HEAD_LINES = 300
_HEAD_CHARACTERS = 2**19
_MOST_LINES_IN_A_CELL = 20


class Row(NamedTuple):
    line: int
    cells: list[str]
    end_byte: int
    # False for a last row that may be half written.
    ended: bool = True
    # Why its cells cannot be trusted, if so.
    fault: str | None = None


def head_lines(path: Path, encoding: str | None = None) -> list[Line]:
    """The first lines that are not empty."""
    head = []
    with closing(lines_of(path, encoding)) as lines:
        for line in lines:
            if line.text.strip(_PADDING + DELIMITERS):
                head.append(line)
            if len(head) == _HEAD_LINES or line.end_byte > _HEAD_CHARACTERS * (1 if len(head) > 3 else 8):
                break
    return head


def guess_delimiter(lines: list[Line]) -> str:
    """The first that most lines have, outside quotes; else a space."""
    # Titles and remarks have other marks than the rows, which begin with a number.
    rows = [line for line in lines if re.match(r'[\s"+-]*\d', line.text)] or lines
    bare = [re.sub(r'"[^"]*"', "", line.text[:4096]).strip() for line in rows[-50:]]
    for mark in DELIMITERS:
        if 2 * sum(mark in text for text in bare) > len(bare):
            return mark
    return " "


def rows_of(lines: Iterable[Line], delimiter: str) -> Iterator[Row]:
    """Each row that is not empty, with its cells trimmed."""
    source = iter(lines)
    ahead: deque[Line] = deque()
    while line := ahead.popleft() if ahead else next(source, None):
        number = line.number
        cells = _split(line.text, delimiter)
        if cells is None:
            ahead.extend(itertools.islice(source, _MOST_LINES_IN_A_CELL - len(ahead)))
            line, cells = _closed_or_stray(line, ahead, delimiter)
        if line.too_long:
            yield Row(number, cells, line.end_byte, line.ended, TOO_LONG)
        elif any(cells):
            yield Row(number, cells, line.end_byte, line.ended)


def cells_of(text: str, delimiter: str) -> list[str]:
    """Of one line alone. A quote that does not close is a character like any other."""
    cells = _split(text, delimiter)
    return _split_plainly(text, delimiter) if cells is None else cells


def _split(text: str, delimiter: str) -> list[str] | None:
    """None if a quote is left open."""
    if '"' not in text:
        return _split_plainly(text, delimiter)
    # A spreadsheet's way to keep text as it is: ="0012".
    text = re.sub(rf'(^|{re.escape(delimiter)})="', r'\1"', text.strip() if delimiter == " " else text)
    # The reader goes on into a second line only if a quote is still open.
    reader = csv.reader([text, ""], delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return _split_plainly(text, delimiter)
    return [cell.strip(_PADDING) for cell in cells] if reader.line_num == 1 else None


def _split_plainly(text: str, delimiter: str) -> list[str]:
    return [cell.strip(_PADDING) for cell in text.split(delimiter.strip(" ") or None)]


def _closed_or_stray(line: Line, ahead: deque[Line], delimiter: str) -> tuple[Line, list[str]]:
    """A quoted cell may go on in the next lines, but must not swallow one that is a row itself."""
    before_quote = line.text[: line.text.rindex('"')].count(delimiter)
    text = line.text
    for count, following in enumerate(ahead, 1):
        inside = following.text.partition('"')[0]
        is_a_row = inside.count(delimiter) >= max(before_quote, 2) and any(map(str.isdigit, inside))
        if is_a_row or len(text) > MAX_LINE_CHARACTERS:
            break
        text += " " + following.text
        if (cells := _split(text, delimiter)) is not None:
            for _ in range(count):
                ahead.popleft()
            return following, cells
    return line, [cell.strip('"') for cell in _split_plainly(line.text, delimiter)]
