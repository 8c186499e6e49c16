"""Tables in text as people save them: any encoding, delimiter and decimal mark."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from spmsd_client._support.errors import Damaged
from spmsd_client._support.text import detect_encoding

HEAD_BYTES = 2**16
_DELIMITERS = "\t;|,"
_SPACES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": "", "\u202f": "", "\u2009": "", " ": "", "'": "", "\u2019": ""}
    # Full-width digits and signs, as Chinese and Japanese keyboards type them.
    | {chr(0xFEE0 + ord(plain)): plain for plain in "0123456789.,+-"}
)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NUMERIC = re.compile(r"[+-]?[.,]?[0-9][0-9.,]*([eE][+-]?[0-9]+)?")


def open_text(path: Path) -> IO[str]:
    with path.open("rb") as file:
        encoding = detect_encoding(file.read(16 * HEAD_BYTES))
    return path.open(encoding=encoding, newline="")


def head_lines(head: bytes) -> list[str]:
    """The whole lines at the start of a file."""
    lines = head.decode(detect_encoding(head), errors="replace").splitlines()
    return lines[:-1] if len(head) >= HEAD_BYTES else lines


def guess_delimiter(lines: list[str]) -> str:
    """The first that most lines have, outside quotes. Decimal commas are why the comma comes last."""
    bare = [re.sub(r'"[^"]*"', "", line).strip() for line in lines if line.strip()][-50:]
    return next((mark for mark in _DELIMITERS if 2 * sum(mark in line for line in bare) > len(bare)), " ")


def rows_of(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row that is not empty."""
    reader = csv.reader(
        (line.strip() for line in lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True
    )
    try:
        for row in reader:
            cells = [cell.strip().strip("\ufeff\u200b\x1a") for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except (csv.Error, UnicodeDecodeError) as error:
        raise Damaged(f"near line {reader.line_num + 1}: {error}") from None


def is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell.translate(_SPACES)))


def whole_number(cell: str) -> int | None:
    """Also as a spreadsheet may write one: 7.0, 7,00 or 7E+00."""
    try:
        value = parse_number(cell, decimal_mark([cell]))
    except ValueError:
        return None
    return int(value) if value.is_integer() and abs(value) < 2**53 else None


def first_data_line(lines: list[str], delimiter: str, least_numbers: int) -> int:
    """In a table without a header. A row that is partly numbers is data, and must not pass for a title."""
    return next(line for line, cells in rows_of(lines, delimiter) if sum(map(is_number, cells)) >= least_numbers)


def decimal_mark(cells: Iterable[str], fractional: Iterable[str] = ()) -> str:
    """Judged by cells that cannot be grouped thousands; failing that, by cells that are known to have decimals."""
    votes = {".": 0, ",": 0}
    for cell in (cell.translate(_SPACES) for cell in cells if is_number(cell)):
        mark = max(".,", key=cell.rfind)
        votes[mark] += mark in cell and not _GROUPED[mark].fullmatch(cell)
    if not any(votes.values()):
        return "," if any("," in cell for cell in fractional) else "."
    return max(votes, key=votes.__getitem__)


def parse_number(cell: str, mark: str) -> float:
    """Raises ValueError, also for a cell that has the other decimal mark."""
    text, other = cell.translate(_SPACES), "," if mark == "." else "."
    if other in text:
        if not _GROUPED[other].fullmatch(text.partition(mark)[0]):
            raise ValueError(
                f"{cell[:40]!r} is not a number with the decimal mark {mark!r}, which the other cells have"
            )
        text = text.replace(other, "")
    if (
        not _NUMERIC.fullmatch(text)
        or text.count(mark) > 1
        or not math.isfinite(value := float(text.replace(",", ".")))
    ):
        raise ValueError(f"{cell[:40]!r} is not a number")
    return value
