"""Time zones, in a flag, a header or a cell."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

# Hours east of Greenwich.
_ABBREVIATIONS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET", "世界时"), 0),
    **dict.fromkeys(("CET", "MEZ", "WEST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET", "SAST"), 2),
    **dict.fromkeys(("EEST", "MSK"), 3),
    **dict.fromkeys(("BJT", "HKT", "SGT", "AWST", "北京时间", "北京时", "中国标准时间", "BEIJING"), 8),
    "CHINA STANDARD TIME": 8,
    **dict.fromkeys(("JST", "KST"), 9),
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10, "AKST": -9, "AKDT": -8},
    **{"PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5, "EST": -5, "EDT": -4},
}
# Each stands for several zones, such as China's and America's Central time.
_AMBIGUOUS = {"CST": (8, -6, -5), "IST": (5.5, 2, 1), "BST": (1, 6, 8), "AST": (-4, 3)}
_OFFSET = r"[+-]\s?\d{1,2}(?::?\d\d|\.5)?"
_LETTERS = "|".join(sorted([*_ABBREVIATIONS, *_AMBIGUOUS], key=len, reverse=True))
_REGION = r"(?:Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/[A-Za-z_/-]+"
# With a digit but no sign it is an offset that a program has mangled, and must not pass for UTC.
_NAMED = re.compile(
    rf"(?<![A-Za-z])(?:(?:UTC|GMT)\s?(?:{_OFFSET}|[._]?\d{{1,4}})|{_REGION}|{_LETTERS})(?![A-Za-z])", re.IGNORECASE
)
_BARE_OFFSET = re.compile(rf"(?:\d:\d\d(?:[.,]\d+)?|T\d{{6}}|[AP]M)\s?({_OFFSET})(?:\s[A-Z]+)?$")


class UnclearZone(ValueError):
    pass


def parse_zone(name: str) -> tzinfo:
    """Raises ValueError."""
    text = name.strip().replace("\u2212", "-")
    offset = re.fullmatch(r"(?:UTC|GMT)?\s*([+-])\s?(\d{1,2})(?::?(\d\d)|(\.5))?", text, re.IGNORECASE)
    if offset and int(offset[2]) < 24:
        east = timedelta(hours=int(offset[2]), minutes=30 if offset[4] else int(offset[3] or 0))
        return timezone(east if offset[1] == "+" else -east)
    if text.upper() in ("Z", "UTC") or text.lower() not in _known_zones():
        return _abbreviated(text)
    return ZoneInfo(_known_zones()[text.lower()])


def written_zone(name: str) -> tzinfo:
    """In a file, CET is the winter's time, as the summer's would be written CEST. Raises ValueError."""
    return _abbreviated(name) if name.upper() in _ABBREVIATIONS else parse_zone(name)


def may_stand_for(name: str, zone: tzinfo) -> bool:
    """Whether a name that has several meanings, such as CST or UTC8, has this one."""
    digits = re.sub(r"\D", "", name)
    hours = (int(digits), -int(digits)) if digits else _AMBIGUOUS[name.upper()]
    offsets = {zone.utcoffset(datetime(2021, month, 1)) for month in (1, 7)}
    return any(timedelta(hours=east) in offsets for east in hours)


def split_zone(text: str) -> tuple[str, str | None]:
    """A time without its zone, and the zone as it is written."""
    # JavaScript and Java add a name in brackets after the offset.
    text = re.sub(r"(?<=[+-]\d{4}) \([^)]*\)$|(?<=[+-]\d\d:\d\d)\[.*\]$", "", text)
    if found := _BARE_OFFSET.search(text):
        return text[: found.start(1)].strip(), found[1]
    if found := _NAMED.search(text):
        return (text[: found.start()] + text[found.end() :]).replace("()", "").strip(), found[0]
    return text, None


def zone_named_in(label: str) -> str | None:
    """As it is written, in a header such as `time_utc`, `Time (+08:00)` or `TimeUTC`."""
    label = re.sub(r"(?<=[a-z])(?=[A-Z]{3})|(?<=time)(?=utc|gmt)", " ", label.replace("\u2212", "-"))
    found = _NAMED.search(label) or re.search(r"(?<=[(\[\s])[+-]\d\d:?\d\d\b", label)
    return found[0] if found else None


def _abbreviated(text: str) -> tzinfo:
    if text.upper() in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[text.upper()]))
    if text.upper() in _AMBIGUOUS or re.fullmatch(r"(?i)(UTC|GMT)\s?[._]?\d+", text):
        raise UnclearZone(f"{text!r} may stand for several zones")
    raise ValueError(f"the zone {text[:40]!r} is unknown")


@cache
def _known_zones() -> dict[str, str]:
    return {zone.lower(): zone for zone in available_timezones()}
