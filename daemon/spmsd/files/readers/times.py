"""From a time as it is written to Unix seconds."""

import re
import unicodedata
from collections.abc import Callable
from datetime import datetime, tzinfo

from spmsd.files.readers.settings import DateOrder as DateOrder
from spmsd.files.readers.time.dates import parse_wall_time, tidied
from spmsd.files.readers.time.zones import UnclearZone, may_stand_for, parse_zone, split_zone, written_zone
from spmsd_client._support.errors import UserError

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?", re.ASCII)


class TimeReader:
    """Without a zone, times count as this computer's, and `on_guess` is told so once."""

    def __init__(
        self, zone: str | None = None, order: DateOrder | None = None, on_guess: Callable[[str], None] | None = None
    ) -> None:
        try:
            self.zone = parse_zone(zone) if zone else None
        except ValueError as error:
            advice = "give a name such as Europe/Berlin or UTC, or an offset such as +08:00"
            raise UserError(f"--timezone: {error}; {advice}") from None
        self.order = order
        self._on_guess = on_guess or (lambda _: None)
        self._has_told_zone = False

    def from_text(self, text: str) -> float:
        """Raises ValueError."""
        return self.from_datetime(self.moment_of(text, self.order))

    def from_datetime(self, moment: datetime) -> float:
        """For a time that stands alone. `RepeatedHours` does better for one of a series."""
        first, second = self.instants_of(moment)
        if first < second:
            self._on_guess(f"the clocks went back on {moment:%Y-%m-%d}; a time that came twice is taken as the first")
        return first

    def moment_of(self, text: str, order: DateOrder | None) -> datetime:
        """With the zone that the text names, if any. Raises ValueError."""
        if _ISO.fullmatch(text):
            try:
                return datetime.fromisoformat(text)
            except ValueError as error:
                raise ValueError(f"{text!r} is not a date and time: {error}") from None
        plain = unicodedata.normalize("NFKC", text[:200]).replace("\u2212", "-")
        wall_time, zone = split_zone(plain.strip())
        return parse_wall_time(tidied(wall_time), order).replace(tzinfo=self.zone_written_as(zone) if zone else None)

    def zone_written_as(self, name: str) -> tzinfo:
        try:
            return written_zone(name)
        except UnclearZone as error:
            if self.zone is None or not may_stand_for(name, self.zone):
                raise UnclearZone(f"{error}; give the one that is meant as --timezone, such as Asia/Shanghai") from None
            return self.zone

    def instants_of(self, moment: datetime) -> tuple[float, float]:
        """The same twice; but in the hour that autumn repeats, the first is earlier, and in spring's gap, later."""
        if moment.tzinfo is None:
            self._tell_zone()
            moment = moment.replace(tzinfo=self.zone)
        try:
            return moment.timestamp(), moment.replace(fold=1).timestamp()
        except (OverflowError, OSError):
            raise ValueError(f"the year {moment.year} is out of range") from None

    def _tell_zone(self) -> None:
        if self.zone is None and not self._has_told_zone:
            self._has_told_zone = True
            local = datetime.now().astimezone().tzname()
            self._on_guess(f"times name no zone and are read as this computer's ({local}); --timezone sets another")
