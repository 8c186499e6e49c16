"""Numbers as people write them: with either decimal mark, grouped thousands, or full-width digits."""

import math
import re
from collections.abc import Iterable

_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\u00a0\u202f\u2009 '\u2019", "")
    # Full-width digits and signs, as Chinese and Japanese keyboards type them.
    | {chr(0xFEE0 + ord(plain)): plain for plain in "0123456789.,+-"}
)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NUMERIC = re.compile(r"[+-]?[.,]?[0-9][0-9.,]*([eE][+-]?[0-9]+)?")
_NOTHING = frozenset(
    ("", "na", "n/a", "nan", "#n/a", "null", "none", "-", "--", "\u2013", "\u2014", "?", "<na>", "nat")
)


def is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell.translate(_PLAIN)))


def is_missing(cell: str) -> bool:
    return cell.lower() in _NOTHING


def whole_number(cell: str) -> int | None:
    """Also as a spreadsheet may write one: 7.0, 7,00 or 7E+00."""
    value = rough_number(cell)
    return int(value) if value is not None and value.is_integer() and abs(value) < 2**53 else None


def rough_number(cell: str) -> float | None:
    """With the decimal mark that the cell alone suggests, for use before that of its column is known."""
    try:
        return parse_number(cell, "." if "," not in cell else shown_mark(cell) or ",")
    except ValueError:
        return None


def shown_mark(cell: str) -> str | None:
    """The decimal mark that a number proves. 1.234 proves none, as it may be grouped thousands."""
    text = cell.translate(_PLAIN)
    last = max(".,", key=text.rfind)
    if last not in text or not _NUMERIC.fullmatch(text):
        return None
    if text.count(last) > 1:
        return _other(last) if _GROUPED[last].fullmatch(text) else None
    return None if _GROUPED[last].fullmatch(text) else last


def decimal_mark(cells: Iterable[str], fractional: Iterable[str] = ()) -> str:
    """Judged by cells that cannot be grouped thousands; failing that, by cells that are known to have decimals."""
    shown = [mark for mark in map(shown_mark, cells) if mark]
    if shown:
        return max(".,", key=shown.count)
    return "," if any("," in cell for cell in fractional) else "."


def plain_number(cell: str, mark: str) -> str:
    """As Python spells it. Raises ValueError, also for a cell that has the other decimal mark."""
    text = cell.translate(_PLAIN)
    if not _NUMERIC.fullmatch(text) or text.count(mark) > 1:
        raise ValueError(f"{cell[:40]!r} is not a number")
    other = _other(mark)
    whole, _, decimals = text.partition(mark)
    if other in decimals or (other in whole and not _GROUPED[other].fullmatch(whole)):
        raise ValueError(f"{cell[:40]!r} is not a number with the decimal mark {mark!r}, which the other cells have")
    return text.replace(other, "").replace(",", ".")


def parse_number(cell: str, mark: str) -> float:
    """Raises ValueError."""
    try:
        # Most cells are as Python spells them, and this way is ten times as quick.
        value = float(cell if mark == "." and "_" not in cell else "")
    except ValueError:
        value = float(plain_number(cell, mark))
    if not math.isfinite(value):
        raise ValueError(f"{cell[:40]!r} is not a number")
    return value


def _other(mark: str) -> str:
    return "," if mark == "." else "."
