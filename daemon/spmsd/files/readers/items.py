"""What every reader takes and gives."""

import codecs
import dataclasses
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from spmsd.files.readers.atofms_sidecars import Sidecars
from spmsd.files.readers.notes import Notes
from spmsd.files.readers.settings import ReadingSettings
from spmsd.files.readers.sizing import SizeCalibration
from spmsd.files.readers.tables.headers import polarity_in_name
from spmsd.files.readers.time.epochs import EPOCHS, epoch_named
from spmsd.files.readers.times import TimeReader
from spmsd.pipeline.settings import AxisSettings
from spmsd_client import wire
from spmsd_client._support.errors import Damaged, UserError

# Gets what could not be read, and why.
OnDamage = Callable[[str, str], None]


class NotData(Damaged):
    """A file that holds no particles in a form that is known. In a folder it is passed over."""


@dataclass
class ReadOptions:
    times: TimeReader = field(default_factory=TimeReader)
    # Replaces the axis of every spectrum that is by flight time.
    axes: AxisSettings | None = None
    # Leaves such spectra without any axis.
    find_axis: bool = False
    source: str | None = None
    run: str | None = None
    sidecars: Sidecars = field(default_factory=Sidecars)
    settings: ReadingSettings = field(default_factory=ReadingSettings)
    notes: Notes = field(default_factory=Notes)
    # The files may still be written to, and are read again as they grow.
    growing: bool = False
    # Of such tables, what their rows have shown so far.
    surveys: dict[Path, Any] = field(default_factory=dict)

    @classmethod
    def from_settings(
        cls, settings: ReadingSettings, on_note: Callable[[str], None] | None = None, **others: Any
    ) -> "ReadOptions":
        notes = Notes(on_note)
        times = TimeReader(settings.timezone, settings.date_order, notes.say)
        _check(settings, times)
        return cls(times, settings=settings, notes=notes, **others)

    def for_whole_files(self) -> "ReadOptions":
        return dataclasses.replace(self, growing=False)

    def polarity_of_file(self, path: Path) -> str:
        """For spectra that have no polarity of their own."""
        if polarity := self.settings.polarity or self.polarity_in_name(path):
            return polarity
        self.notes.say("it gives no polarity, so all ions are taken as positive; --polarity overrules", path)
        return "pos"

    def polarity_in_name(self, path: Path) -> str | None:
        if polarity := polarity_in_name(path.stem):
            self.notes.say(f"the polarity is {polarity} by the name of the file; --polarity overrules", path)
        return polarity

    def time_of_file(self, path: Path) -> float:
        """For particles that have no time of their own."""
        self.notes.say("it gives no time, so the date of the file is taken, which a copy may have changed", path)
        return path.stat().st_mtime

    def size_calibration(self, path: Path, run: str | None = None) -> SizeCalibration:
        """For a file that gives speeds. Its spectra are of use without sizes, so a wrong .inst is only told."""
        try:
            calibration = self.sidecars.size_calibration(path.parent, run or path.stem)
        except UserError as error:
            if isinstance(error.__cause__, OSError):
                raise
            self.notes.say(f"particles get no size: {error}")
            return SizeCalibration()
        if not calibration.numbers:
            self.notes.say("no .inst file with a size calibration is beside it, so what it lists gets no size", path)
        return calibration


def _check(settings: ReadingSettings, times: TimeReader) -> None:
    try:
        "".encode(codecs.lookup(settings.encoding or "utf-8").name)
    except LookupError:
        raise UserError(
            f"--encoding: {settings.encoding!r} is unknown; give one such as utf-8, gbk or cp1251"
        ) from None
    try:
        if settings.time_unit and epoch_named(settings.time_unit, times) is None:
            known = ", ".join(EPOCHS)
            raise ValueError(f"{settings.time_unit!r} is none of {known}, or such as 'seconds since 2021-04-03 08:00'")
    except ValueError as error:
        raise UserError(f"--time-unit: {error}") from None


class Item(NamedTuple):
    """A particle: a packed message, or the fields of one. Fields may lack `v`, `source`, `run` and `seq`."""

    content: bytes | dict[str, Any]
    place: str = ""  # in its file, for messages
    # More of it may yet be written: the other polarity, or further rows.
    may_grow: bool = False
    end_byte: int | None = None  # in a format that can be read on from there
    # What tells it from every other, from the file's bytes alone. None where nothing in `content` is from elsewhere.
    # A dict has a record for each polarity. The feeder stores digests of it, so a reader must not change its form.
    written: Any = None
    # From an archive: the source and run that its own file would give it.
    names: tuple[str, str] | None = None

    def fields(self) -> dict[str, Any]:
        """Raises ValueError."""
        return wire.decode_fields(self.content) if isinstance(self.content, bytes) else self.content


class Miss(NamedTuple):
    """Particles that were sized but gave no spectrum."""

    time: float
    size_nm: float | None
    count: int = 1  # type: ignore[assignment]
    source: str | None = None
    end_byte: int | None = None
    written: str = ""


class Skipped(NamedTuple):
    """A part of a file that cannot be read. The rest goes on."""

    cause: str
    end_byte: int | None = None


def cause_of(error: Exception) -> str:
    return (isinstance(error, OSError) and error.strerror) or str(error) or type(error).__name__


def recorded_preset(provenance: str) -> str | None:
    """The preset with which one of our own files was made."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        return str(json.loads(provenance)["settings"]["instrument"])
    return None
