"""A particle's size from its speed, by the calibration in a FATES or YAADA `.inst` file."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from spmsd_client._support.errors import UserError
from spmsd_client._support.text import read_text

# The ATOFMS counts the flight between two lasers 6 cm apart in steps of 50 ns (YAADA, digest_tsi04).
_SCATTER_LENGTH_M = 0.06
_TIMER_STEP_S = 50e-9


def _polynomial_um(terms: Sequence[float], speed: float) -> float:
    return sum(term * speed**power for power, term in enumerate(terms))


def _nozzle_um(terms: Sequence[float], speed: float) -> float:
    return _polynomial_um(terms[:6], speed) + terms[6] * math.exp(terms[7] * speed)


def _jayne_um(terms: Sequence[float], speed: float) -> float:
    """Jayne et al. 2000, for an aerodynamic lens."""
    diameter_um, gas_speed, exponent = terms
    return diameter_um * math.pow(gas_speed / speed - 1, 1 / exponent)


class _Function(NamedTuple):
    diameter_um: Callable[[Sequence[float], float], float]
    # How many numbers DaCalibParam may have. The last two are the lowest and highest valid speed.
    lengths: range


_FUNCTIONS = {
    "da_noz": _Function(_nozzle_um, range(10, 11)),
    "da_tsi": _Function(_polynomial_um, range(6, 20)),
    "da_jayne": _Function(_jayne_um, range(5, 6)),
}


class SizeCalibration(NamedTuple):
    """Without numbers it gives no size."""

    function: str = "da_noz"
    numbers: tuple[float, ...] = ()

    def size_nm(self, speed_m_per_s: float | None) -> float | None:
        """None outside the speeds for which the calibration holds."""
        if not self.numbers or speed_m_per_s is None:
            return None
        *terms, slowest, fastest = self.numbers
        if not slowest <= speed_m_per_s <= fastest:
            return None
        try:
            size_nm = 1000 * _FUNCTIONS[self.function].diameter_um(terms, speed_m_per_s)
        except (ArithmeticError, ValueError):
            return None
        return round(size_nm, 1) if 0 < size_nm < 1e6 else None


def speed_of(transit_count: int | None) -> float | None:
    """In m/s."""
    return _SCATTER_LENGTH_M / (transit_count * _TIMER_STEP_S) if transit_count else None


def read_size_calibration(path: Path) -> SizeCalibration:
    # MATLAB's comments, and its way to go on in the next line.
    text = re.sub(r"%.*|\.\.\..*", "", read_text(path))
    listed = re.search(r"^[ \t]*DaCalibParam\s*=\s*\[?([^\]=]*)\]", text, re.MULTILINE | re.IGNORECASE)
    listed = listed or re.search(r"^[ \t]*DaCalibParam[ \t]*=(.*)", text, re.MULTILINE | re.IGNORECASE)
    if not listed:
        return SizeCalibration()
    named = re.search(r"^[ \t]*DaCalibFunction[ \t]*=[ \t'\"@]*(\w+)", text, re.MULTILINE | re.IGNORECASE)
    function = named[1].lower() if named else "da_noz"
    if function not in _FUNCTIONS:
        raise UserError(f"{path}: the size function {function[:40]} is unknown; known are {', '.join(_FUNCTIONS)}")
    lengths = _FUNCTIONS[function].lengths
    numbers = _numbers(listed[1])
    if len(numbers) not in lengths:
        count = f"{lengths[0]} or more" if len(lengths) > 1 else lengths[0]
        raise UserError(f"{path}: DaCalibParam must be {count} numbers with decimal points, for {function}")
    if not numbers[-2] < numbers[-1]:
        raise UserError(f"{path}: DaCalibParam must end in the lowest and the highest valid speed")
    return SizeCalibration(function, numbers)


def _numbers(text: str) -> tuple[float, ...]:
    """None at all if one is no number, or if commas within a list by spaces must be decimal marks."""
    text = text.replace("\u2212", "-").strip().strip(";")
    if re.search(r"\d,\d", text) and re.search(r"\d[\s;]+[-\d]", text):
        return ()
    try:
        return tuple(map(float, re.split(r"[\s,;]+", text.strip())))
    except ValueError:
        return ()
