"""A column of sizes. Its unit is decided once, from its header and its values."""

import re
import statistics
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from spmsd.files.readers.numerals import is_missing, parse_number, rough_number, shown_mark
from spmsd.files.readers.sample import Sample
from spmsd.files.readers.tables.headers import folded
from spmsd_client._support.errors import Damaged

_NM_IN = {"nm": 1.0, "um": 1e3, "mm": 1e6, "m": 1e9}
_SPELLINGS = {
    "nm": r"\bnm\b|nanomet|纳米",
    # A micro sign that a wrong code page has spoilt is some other character before the m.
    "um": r"\b[uμ]m\b|micr|mikro|微米|[^\x00-\x7f]m\b|\?m\b",
    "mm": r"\bmm\b",
    "m": r"^m$",
}
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\d\s.,]{2,12})")
# The middle size of a run by which a unit is guessed: the range is 1,000 wide, so that one unit fits at most.
_USUAL_NM = (20.0, 20_000.0)
# The sizes that any particle mass spectrometer can take in.
_POSSIBLE_NM = (5.0, 100_000.0)


def unit_of(text: str) -> str | None:
    return next((unit for unit, spelling in _SPELLINGS.items() if re.search(spelling, folded(text))), None)


class SizeSpelling(NamedTuple):
    unit: str | None
    mark: str
    # Whether the user or our own header gave the unit, so that any size is believed.
    is_certain: bool
    say: Callable[[str], None]

    def size_nm(self, cell: str) -> float | None:
        """Raises ValueError."""
        if is_missing(cell):
            return None
        unit = self.unit
        if not cell[-1].isdigit() and (parts := _WITH_UNIT.fullmatch(cell)) and unit_of(parts[2]):
            cell = parts[1]
            unit = unit_of(parts[2])
        return self.scaled(parse_number(cell, self.mark), unit)

    def scaled(self, value: float, unit: str | None) -> float | None:
        if value <= 0:
            return None
        size_nm = round(value * _NM_IN[unit or _guessed_unit(value) or "nm"], 9)
        if self.is_certain or _POSSIBLE_NM[0] <= size_nm <= _POSSIBLE_NM[1]:
            return size_nm
        self.say(f"a size under {_POSSIBLE_NM[0]:g} nm or over {_POSSIBLE_NM[1] / 1000:g} µm is taken as no size")
        return None


class SizeColumn:
    def __init__(self, header_unit: str = "") -> None:
        self._header_unit = unit_of(header_unit)
        self._sample = Sample()

    def observe(self, cell: str) -> None:
        if (rough_number(cell) or 0) > 0:
            self._sample.add(cell)

    def shown_mark(self) -> str | None:
        marks = [mark for mark in map(shown_mark, self._sample.cells) if mark]
        return max(".,", key=marks.count) if marks else None

    def decide(self, given_unit: str | None, table_mark: str, is_own: bool, say: Callable[[str], None]) -> SizeSpelling:
        """Raises Damaged if no unit makes sense."""
        mark = self.shown_mark() or table_mark
        values = []
        for cell in self._sample.cells:
            with suppress(ValueError):
                values.append(parse_number(cell, mark))
        unit = given_unit or self._header_unit
        if given_unit or is_own or not values:
            return SizeSpelling(unit, mark, bool(given_unit or is_own), say)
        middle = statistics.median_low(values)
        if unit and _POSSIBLE_NM[0] <= middle * _NM_IN[unit] <= _POSSIBLE_NM[1]:
            return SizeSpelling(unit, mark, False, say)
        guessed = _guessed_unit(middle)
        if guessed is None:
            raise Damaged(
                f"sizes such as {middle:g} are no particle's in nm, µm or m; give --size-unit, "
                "or leave them out with --column size="
            )
        reason = f"no particle is {middle:g} {unit}" if unit else "they name no unit"
        say(f"sizes are read as {guessed} by their values, as {reason}; --size-unit overrules")
        return SizeSpelling(guessed, mark, False, say)


def _guessed_unit(value: float) -> str | None:
    return next((unit for unit in ("nm", "um", "m") if _USUAL_NM[0] <= value * _NM_IN[unit] < _USUAL_NM[1]), None)
