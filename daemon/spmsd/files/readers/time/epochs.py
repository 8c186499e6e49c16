"""Times that are plain numbers: what they count, and from when."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from spmsd.files.readers.times import TimeReader

MATLAB_EPOCH_DAY = 719_529
WINDOWS_EPOCH_S = -11_644_473_600
_EXCEL_EPOCH_DAY = 25_569
_JULIAN_EPOCH_DAY = 2_440_587.5
_IGOR_EPOCH_S = 2_082_844_800
_DAY_S = 86_400
_UNIX_EPOCH = datetime(1970, 1, 1)
_STEPS_S = {
    **dict.fromkeys(("ms", "msec", "millisecond", "毫秒"), 1e-3),
    **dict.fromkeys(("s", "sec", "second", "秒"), 1.0),
    **dict.fromkeys(("min", "minute", "分钟"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "小时"), 3600.0),
    **dict.fromkeys(("d", "day", "天"), float(_DAY_S)),
}


class Epoch(NamedTuple):
    description: str
    # From the number as Python spells it, to Unix seconds or to a time as a wall clock shows it.
    moment_of: Callable[[str], float | datetime]
    step_s: float = 1.0
    # False for a stopwatch whose start is not known.
    is_dated: bool = True


def _unix(description: str, per_second: float, origin_s: float = 0.0) -> Epoch:
    return Epoch(description, lambda text: origin_s + float(text) / per_second, 1 / per_second)


def _wall_clock(description: str, step_s: float, unix_epoch: float) -> Epoch:
    def moment_of(text: str) -> datetime:
        # A day number holds a time to some microseconds only.
        return _UNIX_EPOCH + timedelta(milliseconds=round((float(text) - unix_epoch) * step_s * 1000))

    return Epoch(description, moment_of, step_s)


def _digits(description: str, pattern: str, length: int) -> Epoch:
    def moment_of(text: str) -> datetime:
        whole, _, decimals = text.partition(".")
        has_seconds = pattern.endswith(("%S", "%f"))
        if len(whole) not in (length, length - pattern.startswith("%y")) or (decimals.strip("0") and not has_seconds):
            raise ValueError(f"{text!r} is not {description}")
        fraction_s = float(Decimal(f"0.{decimals}0"))
        return datetime.strptime(whole.zfill(length), pattern) + timedelta(seconds=fraction_s)

    return Epoch(description, moment_of, 0.0)


EPOCHS = {
    "unix": _unix("Unix seconds", 1),
    "unix-ms": _unix("Unix milliseconds", 1e3),
    "unix-us": _unix("Unix microseconds", 1e6),
    "unix-ns": _unix("Unix nanoseconds", 1e9),
    "excel": _wall_clock("a spreadsheet's day numbers", _DAY_S, _EXCEL_EPOCH_DAY),
    "matlab": _wall_clock("MATLAB's day numbers", _DAY_S, MATLAB_EPOCH_DAY),
    "igor": _wall_clock("Igor's seconds since 1904", 1, _IGOR_EPOCH_S),
    "labview": _unix("LabVIEW's seconds since 1904 in UTC", 1, -_IGOR_EPOCH_S),
    "filetime": _unix("Windows file times", 1e7, WINDOWS_EPOCH_S),
    "julian": _unix("Julian dates", 1 / _DAY_S, -_JULIAN_EPOCH_DAY * _DAY_S),
    "yyyymmddhhmmssfff": _digits("digits YYYYMMDDhhmmssfff", "%Y%m%d%H%M%S%f", 17),
    "yyyymmddhhmmss": _digits("digits YYYYMMDDhhmmss", "%Y%m%d%H%M%S", 14),
    "yyyymmddhhmm": _digits("digits YYYYMMDDhhmm", "%Y%m%d%H%M", 12),
    "yymmddhhmmss": _digits("digits YYMMDDhhmmss", "%y%m%d%H%M%S", 12),
    "yyyymmdd": _digits("digits YYYYMMDD", "%Y%m%d", 8),
}
# LabVIEW's numbers look just like Igor's, which are the usual ones in aerosol science.
GUESSED = tuple(name for name in EPOCHS if name != "labview")


def step_s_of(unit: str) -> float | None:
    """The seconds in a unit such as `min` or `hours`."""
    word = unit.strip().lower()
    return _STEPS_S.get(word) or (_STEPS_S.get(word.removesuffix("s")) if len(word) > 2 else None)


def counted_from(origin: float | datetime, step_s: float, description: str) -> Epoch:
    def moment_of(text: str) -> float | datetime:
        if isinstance(origin, datetime):
            return origin + timedelta(milliseconds=round(float(text) * step_s * 1000))
        return origin + float(text) * step_s

    return Epoch(description, moment_of, step_s)


def epoch_named(text: str, times: TimeReader) -> Epoch | None:
    """By its name, or as in `seconds since 2021-04-03 08:00`. Raises ValueError for a wrong date."""
    if known := EPOCHS.get(text.strip().lower()):
        return known
    parts = re.search(r"([^\W\d_]+)[ _](?:since|from|after)[ _](\d[^)\]]*)", text, re.IGNORECASE)
    if not (parts and (step_s := step_s_of(parts[1]))):
        return None
    start = parts[2].strip()
    origin = times.moment_of(f"{start}-01-01" if re.fullmatch(r"\d{4}", start) else start, times.order)
    if origin == _UNIX_EPOCH:
        origin = origin.replace(tzinfo=UTC)
    # A count from the start of a run is a stopwatch's; one from an old epoch is a wall clock's reading.
    is_a_stopwatch = origin.tzinfo is not None or ((origin.month, origin.day) != (1, 1) and step_s < _DAY_S)
    return counted_from(times.from_datetime(origin) if is_a_stopwatch else origin, step_s, parts[0].strip())
