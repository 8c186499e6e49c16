"""A range of particle times, as a user gives it."""

from datetime import datetime

from spmsd.files.readers.times import TimeReader
from spmsd_client._support.errors import UserError

# Text, Unix seconds or a datetime.
When = str | float | datetime | None


def time_range(
    start: When, end: When, times: TimeReader, names: tuple[str, str] = ("start", "end")
) -> tuple[float | None, float | None]:
    """In Unix seconds. `names` are for the messages."""
    first = _unix_s(start, times, names[0])
    last = _unix_s(end, times, names[1])
    if first is not None and last is not None and not first < last:
        raise UserError(f"{names[0]} must be before {names[1]}")
    return first, last


def _unix_s(when: When, times: TimeReader, name: str) -> float | None:
    if isinstance(when, datetime):
        when = when.timestamp() if when.tzinfo else when.isoformat()
    if not isinstance(when, str):
        return None if when is None else float(when)
    try:
        if len(when) == len("YYYYMMDD") and when.isdecimal() and when[:2] in ("19", "20"):
            return times.from_text(f"{when[:4]}-{when[4:6]}-{when[6:]}")
        return float(when) if when.replace(".", "", 1).isdecimal() else times.from_text(when)
    except ValueError as error:
        raise UserError(f"{name}: {error}") from None
