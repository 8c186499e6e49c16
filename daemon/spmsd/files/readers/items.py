"""What every reader takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from spmsd.files.readers.atofms_sidecars import Sidecars
from spmsd.files.readers.notes import Notes
from spmsd.files.readers.settings import ReadingSettings
from spmsd.files.readers.times import TimeReader
from spmsd.pipeline.settings import AxisSettings

# Gets what could not be read, and why.
OnDamage = Callable[[str, str], None]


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

    @classmethod
    def from_settings(
        cls, settings: ReadingSettings, on_note: Callable[[str], None] | None = None, **others: Any
    ) -> "ReadOptions":
        notes = Notes(on_note)
        times = TimeReader(settings.timezone, settings.date_order, notes.say)
        return cls(times, settings=settings, notes=notes, **others)

    def time_of_file(self, path: Path) -> float:
        """For particles that have no time of their own."""
        self.notes.say("it gives no time, so the date of the file is taken, which a copy may have changed", path)
        return path.stat().st_mtime


class Item(NamedTuple):
    """A particle: a packed message, or the fields of one. Fields may lack `v`, `source`, `run` and `seq`."""

    content: bytes | dict[str, Any]
    place: str = ""  # in its file, for messages
    # More of it may yet be written: the other polarity, or further rows.
    may_grow: bool = False
    end_byte: int | None = None  # in a format that can be read on from there
    # What tells it from every other, from the file's bytes alone. None where nothing in `content` is from elsewhere.
    written: Any = None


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
