"""Flags that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Instrument(StrEnum):
    HP_SPAMS = "hp-spams"
    HR_SPAMS = "hr-spams"
    ATOFMS = "atofms"
    API_TOF = "api-tof"


class Method(StrEnum):
    AUTO = "auto"
    GRID = "grid"
    REFERENCE = "reference"


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"


ConfigOption = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML configuration. Flags override it.")]
InstrumentOption = Annotated[Instrument | None, typer.Option(help="The instrument's preset.  [default: hp-spams]")]
MethodOption = Annotated[
    Method | None, typer.Option(help="auto, or as published: grid (Shi), reference (Zhu).  [default: auto]")
]
WorkersOption = Annotated[int | None, typer.Option(min=1, max=256, help="Worker processes.  [default: by the cores]")]
CalOption = Annotated[Path | None, typer.Option(metavar="FILE", help="A .cal file with the coarse axis.")]
FindAxisOption = Annotated[bool, typer.Option("--find-axis", help="Ignore any given axis and find it from the data.")]
TimezoneOption = Annotated[
    str | None, typer.Option(metavar="ZONE", help="The zone of times that name none, such as Europe/Berlin or +08:00.")
]
StateDirOption = Annotated[Path | None, typer.Option(metavar="DIR", help="The daemon's state folder.")]
QueryOption = Annotated[str, typer.Option(metavar="ENDPOINT", help="Where the daemon answers queries.")]
PublishOption = Annotated[str, typer.Option(metavar="ENDPOINT", help="Where the daemon publishes.")]
DateOrderOption = Annotated[DateOrder | None, typer.Option(help="How to read a date such as 01/02/2024.")]
SecretKeyOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="This side's .key_secret, to encrypt the link.")
]
ServerKeyOption = Annotated[Path | None, typer.Option(metavar="FILE", help="The daemon's public .key.")]
AllowedKeysOption = Annotated[Path | None, typer.Option(metavar="DIR", help="The public keys that may connect.")]
DurationOption = Annotated[float | None, typer.Option(min=0, metavar="S", help="End after this many seconds.")]
OutOption = Annotated[
    Path, typer.Option(metavar="FILE", help="Ends in .parquet, .csv, .jsonl, .msgpack, .mzML or .mat.")
]
UnitMassOption = Annotated[bool, typer.Option("--unit-mass", help="Write sticks at whole masses, for older tools.")]
PathsArgument = Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files, folders or a journal.")]

PUBLISH, QUERY = "tcp://127.0.0.1:5556", "tcp://127.0.0.1:5557"
