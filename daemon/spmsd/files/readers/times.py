"""Times as instruments and people write them."""

import copy
import re
import warnings
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from spmsd.files.readers.settings import DateOrder as DateOrder
from spmsd_client._support.errors import UserError

MATLAB_EPOCH_DAY, _EXCEL_EPOCH_DAY = 719_529, 25_569
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2}):?(\d\d)?", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])\s?(\d{1,2})\2\s?(\d{2,4})\b")
_CHINESE = str.maketrans({"年": "-", "月": "-", "日": " ", "时": ":", "分": ":", "秒": ""})


def parse_zone(name: str) -> tzinfo:
    if offset := _OFFSET.fullmatch(name.strip()):
        minutes = int(offset[2]) * 60 + int(offset[3] or 0)
        if minutes < 24 * 60:
            return timezone(timedelta(minutes=minutes if offset[1] == "+" else -minutes))
    known = {zone.lower(): zone for zone in available_timezones()}
    if name.strip().lower() not in known:
        raise UserError(
            f"--timezone: {name!r} is unknown; give a name such as Europe/Berlin or UTC, or an offset such as +08:00"
        )
    return ZoneInfo(known[name.strip().lower()])


class TimeReader:
    """Without a zone, times count as this computer's, and `on_guess` is told so once."""

    def __init__(
        self, zone: str | None = None, order: DateOrder | None = None, on_guess: Callable[[str], None] | None = None
    ) -> None:
        self._zone, self._order, self._on_guess = parse_zone(zone) if zone else None, order, on_guess
        self.from_text = lru_cache(maxsize=64)(self._from_text)

    def in_view_of(self, texts: Iterable[str]) -> "TimeReader":
        """A reader for one file, in which a date such as 13/04/2021 settles the order of all."""
        dates = [(int(parts[1]), int(parts[3])) for parts in map(_DAY_AND_MONTH.match, texts) if parts]
        day_first, month_first = (any(date[place] > 12 for date in dates) for place in (0, 1))
        if self._order or day_first == month_first:
            return self
        reader = copy.copy(self)
        reader._order, reader.from_text = "dmy" if day_first else "mdy", lru_cache(maxsize=64)(reader._from_text)
        return reader

    def from_datetime(self, moment: datetime) -> float:
        if moment.tzinfo is None and self._zone is None and self._on_guess:
            local = datetime.now().astimezone().tzname()
            self._on_guess(f"times name no zone and are read as this computer's ({local}); --timezone sets another")
            self._on_guess = None
        return (moment if moment.tzinfo else moment.replace(tzinfo=self._zone)).timestamp()

    def from_number(self, value: float, may_be_days: bool = True) -> float:
        """Unix seconds or milliseconds; or, in their ranges for 1982 to 2064, a spreadsheet's or MATLAB's days."""
        for epoch_day in (_EXCEL_EPOCH_DAY, MATLAB_EPOCH_DAY) if may_be_days else ():
            if 4400 < value - epoch_day < 34_500:
                moment = datetime.fromtimestamp(round((value - epoch_day) * 86400, 3), UTC)
                return self.from_datetime(moment.replace(tzinfo=None))
        return value / 1000 if 1e11 < value < 1e14 else value

    def _from_text(self, text: str) -> float:
        """Raises ValueError."""
        try:
            return self.from_datetime(datetime.fromisoformat(text.strip()))
        except ValueError:
            pass
        from dateutil import parser  # slow to import, and seldom needed

        tidied, day_first = text.strip().translate(_CHINESE), False
        if parts := _DAY_AND_MONTH.match(tidied):
            first, second = int(parts[1]), int(parts[3])
            if not (self._order or parts[2] == "." or max(first, second) > 12 or first == second):
                raise AmbiguousDate(f"{text!r} may have the day or the month first; give --date-order dmy or mdy")
            day_first = self._order == "dmy" if self._order else parts[2] == "." or first > 12
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                # Two defaults that differ show whether the text itself names a whole date.
                moments = {
                    parser.parse(tidied, default=datetime(2000 + i, 1 + i, 1 + i), dayfirst=day_first) for i in (0, 2)
                }
        except (ValueError, OverflowError, Warning):
            moments = set()
        if len(moments) != 1:
            raise ValueError(f"{text[:40]!r} is not a date and time, such as 2021-04-01 13:05:00")
        return self.from_datetime(moments.pop())


class AmbiguousDate(ValueError):
    pass
