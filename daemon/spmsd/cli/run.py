import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from spmsd.cli import options
from spmsd_client._support.errors import UserError


def _endpoint(help_text: str) -> Any:
    return typer.Option(metavar="ENDPOINT", help=help_text)


def require_linux() -> None:
    """For the commands that start the daemon."""
    if sys.platform == "win32":
        raise UserError(
            "the daemon needs Linux.\n"
            "Share the instrument's folder, and run `spmsd run --follow FOLDER` on a Linux computer. "
            "On Windows, `spmsd feed` can send the files to it, and `spmsd calibrate` works on files."
        )


@options.with_reading_flags
def run(
    reading: options.ReadingFlags,
    config: options.ConfigOption = None,
    follow: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Take in what the instrument writes into this folder.")
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --follow: the instrument's name.  [default: the folder's]")
    ] = None,
    input: Annotated[
        list[str] | None, _endpoint("A sender; may be repeated.  [default without --follow: tcp://127.0.0.1:5555]")
    ] = None,
    backfill: Annotated[list[str] | None, _endpoint("Where each input, in the same order, answers `resend`.")] = None,
    publish: Annotated[str | None, _endpoint(f"Where to publish.  [default: {options.PUBLISH}]")] = None,
    query: Annotated[str | None, _endpoint(f"Where to answer queries.  [default: {options.QUERY}]")] = None,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Dashboard and metrics.  [default: 127.0.0.1:9555]")
    ] = None,
    state_dir: options.StateDirOption = None,
    workers: options.WorkersOption = None,
    instrument: options.InstrumentOption = None,
    method: options.MethodOption = None,
    types: Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML file with the rules of types.")] = None,
    cal: options.CalOption = None,
    find_axis: options.FindAxisOption = False,
) -> None:
    """Run the daemon: calibrate, store and publish particles as they arrive."""
    flags = {name: value for name, value in locals().items() if name not in ("config", "reading")}
    require_linux()
    import msgspec

    from spmsd.cli.session import reading_settings
    from spmsd.config import Config, load_config, names_instrument
    from spmsd.service.daemon import run_daemon
    from spmsd_client._support.logs import configure_logging

    def load() -> Config:
        loaded = load_config(config, **flags)
        if not loaded.follow and (source or any(reading.values())):
            raise UserError("--source and the flags for reading files need --follow")
        return msgspec.structs.replace(loaded, reading=reading_settings(reading, loaded.reading))

    configure_logging()
    raise typer.Exit(run_daemon(load, preset_is_named=bool(instrument) or names_instrument(config)))
