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
