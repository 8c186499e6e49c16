"""The HR-SPAMS export: a CSV for each particle, with rows of positive m/z, intensity, negative m/z, intensity."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.files.readers import delimited
from spmsd.files.readers.items import Item, ReadOptions
from spmsd_client._support.errors import Damaged
from spmsd_client._support.text import read_text

_USUAL_ROWS = 25_000


def is_hr_spams(lines: list[str]) -> bool:
    rows = [
        [cell for cell in cells if cell] for _, cells in delimited.rows_of(lines, delimited.guess_delimiter(lines))
    ][-30:]
    return len(rows) == 30 and sum(4 <= len(row) <= 6 and all(map(delimited.is_number, row[:4])) for row in rows) >= 25


def read_hr_spams(paths: list[Path], options: ReadOptions) -> Iterator[Item]:
    """The file has no time of its own, so the particle gets the time at which it was written."""
    path, lines = paths[0], read_text(paths[0]).split("\n")
    delimiter = delimited.guess_delimiter(lines[:500])
    head = [(line, [cell for cell in cells if cell]) for line, cells in delimited.rows_of(lines[:500], delimiter)]
    first = delimited.first_data_line(lines[:500], delimiter, 3)
    mark = delimited.decimal_mark(cell for _, cells in head for cell in cells)
    try:
        if mark != ".":
            raise ValueError(mark)
        values: Floats = np.loadtxt(
            lines[first - 1 :], delimiter=delimiter.strip(" ") or None, usecols=range(4), ndmin=2
        )
    except ValueError:
        values = _read_slowly(lines, first, delimiter, mark)
    for steps in np.diff(np.abs(values[:, ::2]), axis=0).T:
        if not (np.isfinite(values).all() and ((steps >= 0).all() or (steps <= 0).all())):
            raise Damaged("the first and third columns must be m/z in order, and every cell a finite number")
    pos, neg = (
        {"mz": values[:, column].copy(), "trace": values[:, column + 1].astype(np.float32)} for column in (0, 2)
    )
    fields = {"time": options.time_of_file(path), "meta": {"file": path.name}, "pos": pos, "neg": neg}
    yield Item(fields, may_grow=len(values) < _USUAL_ROWS, written=values.ravel())


def _read_slowly(lines: list[str], first: int, delimiter: str, mark: str) -> Floats:
    rows = []
    for line, cells in delimited.rows_of(lines, delimiter):
        try:
            if line >= first:
                rows.append([delimited.parse_number(cell, mark) for cell in cells[:4] if cell])
                if len(rows[-1]) != 4:
                    raise ValueError(f"it has {len(rows[-1])} numbers, not 4")
        except ValueError as error:
            raise Damaged(f"line {line}: {error}") from None
    return np.array(rows)
