"""What the lines above a table's header state, as in `Polarity: negative`."""

import re
from contextlib import suppress

from spmsd.files.readers.tables.headers import POLARITY_WORD, Header, folded, read_header
from spmsd.files.readers.tables.size_column import SizeSpelling, unit_of
from spmsd.files.readers.time.column import joined_time
from spmsd.files.readers.times import TimeReader

_ZONE = re.compile(r"(?:time ?zone|times? (?:are |is )?(?:given )?in|时区)\W*(.{1,40})", re.IGNORECASE)
_STATEMENT = re.compile(r"[#%\s\"]*([^:=,;\t\uff1a\d]{1,40})[:=,;\t\uff1a][\s,;\"]*(.*?)[\s,;\"]*")


def zone_in(title: str) -> str:
    """The words in which a zone may stand."""
    found = _ZONE.search(title)
    return found[1] if found else ""


def polarity_in(title: str) -> str | None:
    _, value = _stated(title, "polarity")
    words = POLARITY_WORD.findall(folded(value))
    return None if len(words) != 1 else "pos" if words[0][0] else "neg"


def time_in(title: str, times: TimeReader) -> float | None:
    """Only with a time of day: a date alone is often that of the export."""
    _, day = _stated(title, "date")
    _, clock = _stated(title, "time")
    with suppress(ValueError):
        if ":" in (text := joined_time(day, clock) if clock else day):
            return times.from_text(text)
    return None


def size_nm_in(title: str, sizes: SizeSpelling) -> float | None:
    header, value = _stated(title, "size")
    with suppress(ValueError):
        return sizes._replace(unit=sizes.unit or unit_of(header.unit)).size_nm(value)
    return None


def _stated(title: str, meaning: str) -> tuple[Header, str]:
    for parts in filter(None, map(_STATEMENT.fullmatch, title.split("\n"))):
        header = read_header(parts[1])
        if header.meaning == meaning and not header.is_weak and not re.search("(?i)export|creat|sav|print", parts[1]):
            return header, parts[2]
    return Header(""), ""
