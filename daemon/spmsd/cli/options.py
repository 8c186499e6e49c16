"""Flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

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
    YMD = "ymd"


ConfigOption = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML configuration. Flags override it.")]
InstrumentOption = Annotated[
    Instrument | None, typer.Option(help="The instrument's preset.  [default: by the input, else hp-spams]")
]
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

PUBLISH = "tcp://127.0.0.1:5556"
QUERY = "tcp://127.0.0.1:5557"

# The values of the flags that overrule what is guessed about files, by name.
ReadingFlags = dict[str, Any]


def _text_option(metavar: str, help_text: str) -> Any:
    return Annotated[str | None, typer.Option(metavar=metavar, help=help_text)]


_READING_OPTIONS = {
    "timezone": TimezoneOption,
    "date_order": DateOrderOption,
    "time_unit": _text_option(
        "UNIT", "What a time counts that is a number: unix, unix-ms, excel, matlab, igor, or 'seconds since DATE'."
    ),
    "column": Annotated[
        list[str] | None,
        typer.Option(metavar="MEANING=HEADER", help="Name a table's column, as in size=Dp or mz=3. May be repeated."),
    ],
    "size_unit": _text_option("nm|um|m", "The unit of a table's sizes."),
    "polarity": _text_option("pos|neg", "The polarity of spectra that name none."),
    "decimal": _text_option("point|comma", "A table's decimal mark."),
    "encoding": _text_option("NAME", "A table's encoding, such as gbk or cp1251."),
    "sheet": _text_option("NAME", "Read only this sheet of a workbook."),
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command those flags, whose values it gets as its keyword parameter `reading`."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        reading = {name: arguments.pop(name, None) for name in _READING_OPTIONS}
        command(**arguments, reading=reading)

    parameters = [own for name, own in inspect.signature(command).parameters.items() if name != "reading"]
    for name, annotation in _READING_OPTIONS.items():
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags
