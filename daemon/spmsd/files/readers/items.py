"""What every reader takes and gives."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from spmsd.files.readers.atofms_sidecars import Sidecars
from spmsd.files.readers.times import TimeReader
from spmsd.pipeline.settings import AxisSettings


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


class Item(NamedTuple):
    """A particle: a packed message, or the fields of one. Fields may lack `v`, `source`, `run` and `seq`."""

    content: bytes | dict[str, Any]
    place: str = ""  # in its file, for messages
    # More of it may yet be written: the other polarity, or further rows.
    may_grow: bool = False
    end_byte: int | None = None  # in a format that can be read on from there


class Skipped(NamedTuple):
    """A part of a file that cannot be read. The rest goes on."""

    cause: str
    end_byte: int | None = None
