"""A date and a time of day in text, without a zone."""

import re
import unicodedata
import warnings
from contextlib import suppress
from datetime import date, datetime, time

from spmsd.files.readers.settings import DateOrder

_EASTERN = str.maketrans(
    dict.fromkeys("年月년월", "-")
    | dict.fromkeys("日号일", " ")
    | dict.fromkeys("时時点分시분", ":")
    | dict.fromkeys("秒초", "")
)
_WEEKDAY = re.compile(r"(?:星期|周|週)[一二三四五六日天]")
_MORNING = r"(?<![a-z])a\.? ?m\b\.?|上午|凌晨|早上|午前|오전"
_AFTERNOON = r"(?<![a-z])p\.? ?m\b\.?|下午|晚上|午後|오후"
_HALF_OF_DAY = re.compile(rf"({_MORNING})|({_AFTERNOON})|中午", re.IGNORECASE)
_DATE = re.compile(r"(\d{1,4})([./_-]) ?(\d{1,2})\2 ?(\d{4}|\d{1,2})\.?(?![\d:])")
_COMPACT_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)(?!\d)")
_CLOCKS = (
    re.compile(r"(\d{1,2}): ?(\d{1,2})(?:: ?(\d{1,2})(?:[.,](\d+)|:(\d{3}))?)?:?"),
    re.compile(r"(\d{1,2})[.h_-](\d\d)[.m_-](\d\d)(?:[.,](\d+))?()s?"),
    re.compile(r"(\d\d)(\d\d)(\d\d)(?:[.,](\d+))?()"),
)
# The starts of German, French, Spanish, Italian and Dutch months, where they are not the English ones.
_MONTHS = {
    "Jan": "janv|januar|jän|ene|gen",
    "Feb": "f[ée]v|februar",
    "Mar": "mär|mrz|mars|mrt|marz|maart",
    "Apr": "avr|abr",
    "May": "mai|mei|mag|mayo",
    "Jun": "juin|juni|giu",
    "Jul": "juil|juli|lug",
    "Aug": "ao[uû]|ago",
    "Sep": "sept|set",
    "Oct": "okt|ott|octu|octobre",
    "Nov": "novi|novembre",
    "Dec": "dez|déc|dic",
}
_FIRST_YEAR_OF_TWO_DIGITS = 1970
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")


class AmbiguousDate(ValueError):
    pass


class _OtherOrder(ValueError):
    pass


def tidied(text: str) -> str:
    if text.isascii():
        return text.strip().lstrip("'")
    text = _WEEKDAY.sub(" ", unicodedata.normalize("NFKC", text)).replace("\u2212", "-")
    if year := re.match(r"\s*(\d\d)[年년]", text):
        # Written this way, the year is first for sure.
        text = f"{_full_year(year[1])}{text[year.end(1) :]}"
    return re.sub(r"\s+", " ", text.translate(_EASTERN)).strip()


def readings_of(text: str) -> dict[DateOrder, date] | None:
    """The date in each order that gives one; None if its spelling leaves no choice, or it is no date in digits."""
    parts = _DATE.match(text)
    if not parts or len(parts[1]) > 2:
        return None
    first, _, second, third = parts.groups()
    choices: dict[DateOrder, tuple[str, str, str]] = {"dmy": (third, second, first), "mdy": (third, first, second)}
    if len(first) == 2 and len(third) <= 2:
        choices["ymd"] = (first, second, third)
    readings = {}
    for order, (year, month, day) in choices.items():
        with suppress(ValueError):
            if len(year) > 1:
                readings[order] = date(_full_year(year), int(month), int(day))
    return readings


def is_dotted(text: str) -> bool:
    """With dots, the day is first wherever they are in use."""
    return bool((parts := _DATE.match(text)) and parts[2] == ".")


def parse_wall_time(text: str, order: DateOrder | None) -> datetime:
    """Of tidied text. Raises ValueError."""
    half = _HALF_OF_DAY.search(text)
    bare = _HALF_OF_DAY.sub(" ", text).strip()
    try:
        if parts := _DATE.match(bare) or _COMPACT_DATE.match(bare):
            clock = _time_of_day(bare[parts.end() :].strip(" T_,-"))
            moment = datetime.combine(_date_in_digits(parts, order), clock)
        else:
            moment = _with_month_name(bare, order)
        return _in_half_of_day(moment, half) if half else moment
    except (AmbiguousDate, _OtherOrder):
        raise
    except (ValueError, ArithmeticError, Warning):
        raise ValueError(f"{text[:40]!r} is not a date and time, such as 2021-04-01 13:05:00") from None


def _full_year(digits: str) -> int:
    if len(digits) > 2:
        return int(digits)
    return _FIRST_YEAR_OF_TWO_DIGITS + (int(digits) - _FIRST_YEAR_OF_TWO_DIGITS) % 100


def _date_in_digits(parts: re.Match[str], order: DateOrder | None) -> date:
    text = parts[0]
    readings = readings_of(text)
    if readings is None:
        year, month, day = (int(group) for group in parts.groups() if group.isdigit())
        return date(year, month, day)
    if order in readings:
        return readings[order]
    if order and readings and not (order == "ymd" and len(parts[4]) == 4):
        raise _OtherOrder(f"{text!r} is no date in the order {order}")
    if is_dotted(text) and "dmy" in readings:
        return readings["dmy"]
    if len(set(readings.values())) > 1:
        raise AmbiguousDate(ambiguity(text, readings))
    if not readings:
        raise ValueError(text)
    return readings.popitem()[1]


def ambiguity(text: str, readings: dict[DateOrder, date]) -> str:
    choices = " or ".join(f"{order} for {day.day} {day:%B %Y}" for order, day in readings.items())
    return f"{text[:40]!r} can be read in several ways; give --date-order {choices}"


def _time_of_day(text: str) -> time:
    if not text:
        return time()
    for clock in _CLOCKS:
        if parts := clock.fullmatch(text):
            hour, minute, second = (int(digits or 0) for digits in parts.groups()[:3])
            decimals = parts[4] or parts[5] or ""
            return time(hour, minute, second, int(decimals[:6].ljust(6, "0")))
    raise ValueError(text)


def _in_half_of_day(moment: datetime, half: re.Match[str]) -> datetime:
    is_morning, is_afternoon = half.groups()
    if is_morning and moment.hour > 12:
        raise ValueError(half[0])
    # What is neither is the Chinese word for the hours around noon.
    if is_afternoon or not (is_morning or moment.hour == 11):
        return moment.replace(hour=moment.hour % 12 + 12)
    return moment.replace(hour=moment.hour % 12)


def _with_month_name(text: str, order: DateOrder | None) -> datetime:
    # As the ATOFMS writes it, by the hundred thousand.
    if (parts := re.fullmatch(r"(\d\d)-(\w{3})-(\d{4}) (\S+)", text)) and parts[2].title() in _MONTHS:
        month = list(_MONTHS).index(parts[2].title()) + 1
        return datetime.combine(date(int(parts[3]), month, int(parts[1])), _time_of_day(parts[4]))
    from dateutil import parser  # slow to import, and seldom needed

    if len(text) > 80 or not re.search(r"[^\W\d]{3}", text):
        raise ValueError(text)
    for english, starts in _MONTHS.items():
        text = re.sub(rf"(?<![^\W\d])(?:{starts})[^\W\d]*\.?", english, text, flags=re.IGNORECASE)
    # As SAS writes it: 03APR2021:08:00:05.
    text = re.sub(r"([A-Za-z]\d{4}):", r"\1 ", text)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # Two defaults that differ show whether the text itself names a whole date.
        defaults = (datetime(2000, 1, 1), datetime(2004, 3, 3))
        moments = {parser.parse(text, default=default, yearfirst=order == "ymd") for default in defaults}
    moment = moments.pop()
    # A zone was taken off before, so what passes for one here is part of something else.
    if moments or moment.tzinfo:
        raise ValueError(text)
    return moment
