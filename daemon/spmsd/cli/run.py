from typing import Annotated

import typer

from spmsd.cli import options


def _endpoint(help_text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="ENDPOINT", help=help_text)  # type: ignore[no-any-return]


def run(
    config: options.ConfigOption = None,
    input: Annotated[list[str] | None, _endpoint("A sender; may be repeated.  [default: tcp://127.0.0.1:5555]")] = None,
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
    cal: options.CalOption = None,
    find_axis: options.FindAxisOption = False,
) -> None:
    """Run the daemon: calibrate, store and publish particles as they arrive."""
    flags = {name: value for name, value in locals().items() if name != "config"}
    from spmsd.config import load_config
    from spmsd.service.daemon import run_daemon
    from spmsd_client._support.logs import configure_logging

    configure_logging()
    run_daemon(lambda: load_config(config, **flags))
