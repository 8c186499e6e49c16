from typing import Annotated

import typer

from spmsd.cli import options
from spmsd.cli.session import stop_event


def demo(
    duration: options.DurationOption = None,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The dashboard.  [default: 127.0.0.1:9555]")
    ] = None,
    rate: Annotated[float, typer.Option(min=0.1, max=200, help="Particles a second.")] = 25.0,
) -> None:
    """Try it: a simulated instrument, the daemon and the dashboard."""
    from spmsd.cli.run import require_linux

    require_linux()
    from spmsd.simulator.demo import run_demo
    from spmsd_client._support.logs import configure_logging

    configure_logging()
    run_demo(http, rate, duration, stop_event())
