"""The HR-SPAMS export: a CSV for each particle, with rows of positive m/z, intensity, negative m/z, intensity."""

from array import array
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.files.readers.delimited import Row, guess_delimiter, head_lines, rows_of
from spmsd.files.readers.items import Item, ReadOptions
from spmsd.files.readers.lines import Line, lines_of
from spmsd.files.readers.numerals import decimal_mark, is_number, parse_number, rough_number
from spmsd.files.readers.tables.headers import read_header
from spmsd_client._support.errors import Damaged
from spmsd_client._support.text import read_text
from spmsd_client.wire.limits import MAX_SAMPLES

_USUAL_ROWS = 25_000
_ROWS_TRIED = 30
# Samples are hundredths of a Th apart. A count of rows or of hours steps by more.
_WIDEST_STEP_TH = 0.2
# A larger file is read by the line, so that its limits are checked on the way.
_MOST_BYTES_AT_ONCE = 2**22


def is_hr_spams(head: list[Line]) -> bool:
    """Its first and third columns both creep on in small steps, which no other table's do."""
    rows = [list(filter(None, row.cells)) for row in rows_of(head[-_ROWS_TRIED:], guess_delimiter(head))]
    numbers = [[rough_number(cell) for cell in cells[:4]] for cells in rows if 4 <= len(cells) <= 6]
    sound = [row for row in numbers if None not in row]
    if len(rows) < _ROWS_TRIED or len(sound) < _ROWS_TRIED - 5:
        return False
    masses = np.abs(np.array(sound)[:, ::2])
    steps = np.diff(masses, axis=0)
    in_order = np.maximum((steps >= 0).mean(axis=0), (steps <= 0).mean(axis=0)) > 0.9
    is_fine = np.median(np.abs(steps), axis=0) < _WIDEST_STEP_TH
    return bool((in_order & is_fine & (np.ptp(masses, axis=0) > 0)).all() and np.ptp(masses[-1]) < 50)


def read_hr_spams(paths: list[Path], options: ReadOptions) -> Iterator[Item]:
    """The file has no time of its own, so the particle gets the time at which it was written."""
    path = paths[0]
    head = head_lines(path, options.settings.encoding)
    delimiter = guess_delimiter(head)
    rows = list(rows_of(head, delimiter))
    # A row that is partly numbers is data, and must not pass for a title.
    first = next(place for place, row in enumerate(rows) if sum(map(is_number, row.cells)) >= 3)
    mark = decimal_mark((cell for row in rows[first : first + 20] for cell in row.cells), rows[-1].cells[:1])
    values = _read_at_once(path, rows[first].line, delimiter) if mark == "." else None
    if values is None:
        values = _read_by_line(rows_of(lines_of(path, options.settings.encoding), delimiter), rows[first].line, mark)
    for steps in np.diff(np.abs(values[:, ::2]), axis=0).T:
        if not (np.isfinite(values).all() and ((steps >= 0).all() or (steps <= 0).all())):
            raise Damaged("the first and third columns must be m/z in order, and every cell a finite number")
    neg_is_first = values[-1, 0] < 0 < values[-1, 2] or (
        first and read_header(rows[first - 1].cells[0]).polarity == "neg"
    )
    fields = {"time": options.time_of_file(path), "meta": {"file": path.name}}
    for polarity, column in (("pos", 2 if neg_is_first else 0), ("neg", 0 if neg_is_first else 2)):
        fields[polarity] = {"mz": values[:, column].copy(), "trace": values[:, column + 1].astype(np.float32)}
    yield Item(fields, may_grow=len(values) < _USUAL_ROWS, written=values.ravel())


def _read_at_once(path: Path, first_line: int, delimiter: str) -> Floats | None:
    with suppress(ValueError):
        if path.stat().st_size <= _MOST_BYTES_AT_ONCE:
            lines = read_text(path).split("\n")[first_line - 1 :]
            return np.loadtxt(lines, delimiter=delimiter.strip(" ") or None, usecols=range(4), ndmin=2, comments=None)
    return None


def _read_by_line(rows: Iterator[Row], first_line: int, mark: str) -> Floats:
    values = array("d")
    for row in rows:
        if row.line < first_line or (row.cells[0].startswith("#") and not any(map(is_number, row.cells))):
            continue
        try:
            numbers = [parse_number(cell, mark) for cell in row.cells[:4] if cell]
            if row.fault or len(numbers) != 4:
                raise ValueError(row.fault or f"it has {len(numbers)} numbers, not 4")
            if len(values) == 4 * MAX_SAMPLES:
                raise ValueError(f"it has more than {MAX_SAMPLES:,} rows, which is the limit")
        except ValueError as error:
            raise Damaged(f"line {row.line}: {error}") from None
        values.extend(numbers)
    return np.frombuffer(values).reshape(-1, 4)
