"""A column of times. Its date order, epoch and zone are decided once, from its header and its values."""

import itertools
import re
import statistics
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from pathlib import Path

from spmsd.files.readers.items import ReadOptions
from spmsd.files.readers.numerals import decimal_mark, is_missing, is_number, plain_number
from spmsd.files.readers.sample import Sample
from spmsd.files.readers.settings import DateOrder
from spmsd.files.readers.time import dates, epochs
from spmsd.files.readers.time.zones import zone_named_in
from spmsd.files.readers.times import TimeReader
from spmsd_client._support.errors import Damaged

# The first single-particle instruments that went into the field are of about this year.
_FIRST_YEAR = 1995
_MOST_DATES = 5000
_DAY_S = 86_400
_LONGEST_RUN_S = 366 * _DAY_S
_ANY_YEAR = range(1, 10_000)
# A file that was last written this near to its last date tells the order of its dates.
_SAME_DAYS = timedelta(days=2)
# No instrument sees as few particles as one in this time, so such day numbers are seconds or a count.
_LONGEST_USUAL_GAP_DAYS = 0.2
_UNIT_ADVICE = "say what they count with --time-unit: unix, unix-ms, excel, matlab, igor, or 'seconds since DATE'"
_NO_ZONE = re.compile(r"|l[st]?t|(local|lokal|当地|本地).*|iso.*|unix.*|.*(yy|hh).*|[nu]s")
_EPOCH_WORDS = {"excel": "excel", "datenum": "matlab", "matlab": "matlab", "igor": "igor", "labview": "labview"}
_ORDER_NAMES = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


@dataclass(frozen=True)
class TimeSpelling:
    """How the cells of one column are read."""

    times: TimeReader
    order: DateOrder | None
    epoch: epochs.Epoch | None
    mark: str
    zone: tzinfo | None
    years: range
    description: str

    def moment_of(self, cell: str) -> float | datetime:
        """Unix seconds, or a time whose zone may be open. Raises ValueError."""
        if is_missing(cell):
            raise ValueError("the particle has no time")
        try:
            if self.epoch and is_number(cell):
                moment = self.epoch.moment_of(plain_number(cell, self.mark))
            else:
                moment = self.times.moment_of(cell, self.order)
            year = _as_datetime(moment).year
        except (ArithmeticError, OSError):
            raise ValueError(f"the time {cell[:40]!r} is out of range") from None
        if year not in self.years:
            raise ValueError(f"the time {cell[:40]!r} is in the year {year}, in which the file cannot have been taken")
        return moment.replace(tzinfo=self.zone) if isinstance(moment, datetime) and not moment.tzinfo else moment


class TimeColumn:
    def __init__(self, header: str = "", unit: str = "") -> None:
        self._header = header
        self._unit = unit
        self._numbers = Sample()
        self._text_count = 0
        # The dates that may be read in several orders, as they first came, and the last of them.
        self._open_dates: dict[str, None] = {}
        self._last_open_date = ""

    def observe(self, cell: str) -> None:
        if is_number(cell):
            self._numbers.add(cell)
            return
        self._text_count += not is_missing(cell)
        if parts := re.match(r"\d{1,2}[./_-] ?\d{1,2}[./_-] ?\d+", dates.tidied(cell[:40])):
            self._last_open_date = parts[0]
            if len(self._open_dates) < _MOST_DATES:
                self._open_dates.setdefault(parts[0])

    def decide(self, path: Path, options: ReadOptions, any_year: bool = False, title: str = "") -> TimeSpelling:
        """Raises Damaged where there are several sane readings, or none."""
        written_s = path.stat().st_mtime
        last_year = _as_datetime(max(time.time(), written_s)).year + 1
        years = range(_FIRST_YEAR, last_year + 1)

        def say(text: str) -> None:
            options.notes.say(text, path)

        order = options.times.order or self._order_in_header() or self._order(years, written_s, say)
        mark = decimal_mark(self._numbers.cells, self._numbers.cells)
        try:
            zone_name = zone_named_in(self._header) or zone_named_in(title)
            zone = options.times.zone_written_as(zone_name) if zone_name else None
            epoch = self._named_epoch(options)
        except ValueError as error:
            raise Damaged(f"in {self._header!r}: {error}") from None
        if not (zone or epoch or _NO_ZONE.fullmatch(self._unit) or epochs.step_s_of(self._unit)):
            say(f"{self._unit!r} in the header of its times is no zone that is known; --timezone sets one")
        if any_year or (epoch and options.settings.time_unit):
            years = _ANY_YEAR
        if epoch is None and self._numbers.count > self._text_count:
            epoch = self._guessed_epoch(mark, years, any_year, say)
            years = years if epoch.is_dated else _ANY_YEAR
        elif epoch is None:
            # Where a spreadsheet has turned a few dates into numbers.
            epoch = next(iter(self._sane_epochs(self._plain_numbers(mark), years)), None)
        kind = epoch.description if epoch and self._numbers.count else "a date and time"
        description = ", ".join(
            filter(None, (kind, order and f"in the order {order}", zone_name and f"in {zone_name}"))
        )
        return TimeSpelling(options.times, order, epoch, mark, zone, years, description)

    def _order_in_header(self) -> DateOrder | None:
        """As in `date (dd/mm/yyyy)`."""
        parts = re.search(r"\b([dmy])\1+[./-]([dmy])\2+[./-]([dmy])\3+", self._header.lower())
        spelled = "".join(parts.groups()) if parts else ""
        return next((order for order in dates.ORDERS if order == spelled), None)

    def _order(self, years: range, written_s: float, say: Callable[[str], None]) -> DateOrder | None:
        readings = {
            text: {order: day for order, day in (dates.readings_of(text) or {}).items() if day.year in years}
            for text in self._open_dates
        }
        readings = {text: found for text, found in readings.items() if found}
        if not readings:
            return None
        orders = [order for order in dates.ORDERS if all(order in found for found in readings.values())]
        if not orders:
            raise Damaged("no one order of day, month and year fits all of its dates; give --date-order")
        unclear = [text for text, found in readings.items() if len({found[order] for order in orders}) > 1]
        if not unclear:
            return orders[0]
        last = readings.get(self._last_open_date, {})
        written_on = date.fromtimestamp(written_s)
        recent = [order for order in orders if order in last and abs(last[order] - written_on) <= _SAME_DAYS]
        # With dots the month is never first.
        if len(recent) == 1 and not (recent == ["mdy"] and dates.is_dotted(self._last_open_date)):
            say(f"dates are read as {_ORDER_NAMES[recent[0]]}, which fits the date of the file; --date-order overrules")
            return recent[0]
        if "dmy" in orders and all(map(dates.is_dotted, readings)):
            if "ymd" in orders:
                say("dates with dots are read as day, month, year; --date-order overrules")
            return "dmy"
        raise Damaged(dates.ambiguity(unclear[0], {order: readings[unclear[0]][order] for order in orders}))

    def _named_epoch(self, options: ReadOptions) -> epochs.Epoch | None:
        if unit := options.settings.time_unit:
            return epochs.epoch_named(unit, options.times)
        named = [name for word, name in _EPOCH_WORDS.items() if word in self._header.lower()]
        return epochs.EPOCHS[named[0]] if named else epochs.epoch_named(self._header, options.times)

    def _plain_numbers(self, mark: str) -> list[str]:
        """In rising order."""
        texts = []
        for cell in self._numbers.cells:
            with suppress(ValueError):
                texts.append(plain_number(cell, mark))
        return sorted(texts, key=float)

    def _sane_epochs(self, texts: list[str], years: range) -> list[epochs.Epoch]:
        """Those that put most of the numbers into the years in which the file can have been taken."""
        step_s = epochs.step_s_of(self._unit)
        tried = texts[:: len(texts) // 20 + 1]
        found = []
        for epoch in map(epochs.EPOCHS.__getitem__, epochs.GUESSED):
            sane = 0
            for text in tried if step_s in (None, epoch.step_s) else ():
                with suppress(ValueError, ArithmeticError, OSError):
                    sane += _as_datetime(epoch.moment_of(text)).year in years
            if sane and 2 * sane >= len(tried):
                found.append(epoch)
        return found

    def _guessed_epoch(self, mark: str, years: range, is_own: bool, say: Callable[[str], None]) -> epochs.Epoch:
        texts = self._plain_numbers(mark)
        if is_own or not texts:
            return epochs.EPOCHS["unix"]
        example = texts[len(texts) // 2]
        if all(re.fullmatch(r"\d(\.\d{0,5})?[eE]\+?\d+", text) for text in texts):
            raise Damaged(f"times such as {example} have lost their last digits in a spreadsheet; export them again")
        found = self._sane_epochs(texts, years)
        if len(found) == 1 and not (found[0].step_s == _DAY_S and self._too_far_apart_for_days(texts)):
            if found[0] is not epochs.EPOCHS["unix"]:
                say(f"times are read as {found[0].description}; --time-unit overrules")
            return found[0]
        step_s = epochs.step_s_of(self._unit)
        if not found and float(texts[0]) >= 0 and float(texts[-1]) * (step_s or 1) < _LONGEST_RUN_S:
            # A date that is plainly none misleads less than a likely one.
            unit = self._unit if step_s else "seconds"
            say(
                f"times such as {example} are no dates, so they are kept as {unit} since 1970; "
                f"give their start, as in --time-unit '{unit} since 2021-04-03 08:00'"
            )
            return epochs.counted_from(0.0, step_s or 1, f"{unit} from an unknown start")._replace(is_dated=False)
        if len(found) > 1:
            kinds = " or ".join(name for name, epoch in epochs.EPOCHS.items() if epoch in found)
            raise Damaged(f"times such as {example} can be read in several ways; give --time-unit {kinds}")
        raise Damaged(f"times such as {example} give no likely year by any known epoch; {_UNIT_ADVICE}")

    def _too_far_apart_for_days(self, texts: list[str]) -> bool:
        values = sorted(set(map(float, texts)))
        gaps = [later - earlier for earlier, later in itertools.pairwise(values)]
        if not gaps or "date" in self._header.lower() or epochs.step_s_of(self._unit):
            return False
        usual_gap_days = statistics.median(gaps) * len(texts) / self._numbers.count
        return all(map(float.is_integer, values)) or (len(gaps) >= 20 and usual_gap_days > _LONGEST_USUAL_GAP_DAYS)


def _as_datetime(moment: float | datetime) -> datetime:
    return moment if isinstance(moment, datetime) else datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=moment)


def joined_time(day: str, clock: str) -> str:
    """A date and a time of day from two columns. A spreadsheet may hold either as a number."""
    if not day or re.search(r"\d[./-]\d+[./-]\d.*:|^\d{9}|[A-Za-z]{3}.*\d:", clock):
        return clock
    day = re.sub(r"[ T]00:00(:00)?$", "", day)
    if re.fullmatch(r"\d{5}|7\d{5}", day):
        epoch = epochs.EPOCHS["excel" if len(day) == 5 else "matlab"]
        day = f"{_as_datetime(epoch.moment_of(day)):%Y-%m-%d}"
    if re.fullmatch(r"0[.,]\d+", clock):
        milliseconds = round(float(clock.replace(",", ".")) * _DAY_S * 1000)
        clock = str(timedelta(milliseconds=milliseconds))
    # Without the T, digits alone would pass for one number.
    return f"{day}T{clock}" if day.isdigit() else f"{day} {clock}"
