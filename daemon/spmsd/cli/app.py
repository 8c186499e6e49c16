"""The `spmsd` command."""

import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from spmsd import __version__
from spmsd_client._support.errors import UserError
from spmsd_client._support.text import printable, tolerate_any_text

# Each is a module of this package with a function of the same name.
COMMANDS = (
    "demo",
    "run",
    "feed",
    "watch",
    "status",
    "baseline",
    "inspect",
    "calibrate",
    "export",
    "series",
    "report",
    "explore",
    "classify",
    "types",
    "notify",
    "keygen",
)

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for name in COMMANDS:
    app.command()(getattr(import_module(f"spmsd.cli.{name}"), name))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"spmsd {__version__}")
        raise typer.Exit


@app.callback()
def _spmsd(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Live mass calibration and monitoring for single-particle mass spectrometers."""


def _plain_warning(message: Warning | str, *_place: object, **_more: object) -> str:
    return f"warning: {printable(str(message))}\n"


def main() -> None:
    tolerate_any_text()
    warnings.formatwarning = _plain_warning
    try:
        app(prog_name="spmsd")
    except UserError as error:
        print("spmsd:", "\n  ".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print("spmsd:", printable(str(error)), file=sys.stderr)
        sys.exit(2)
