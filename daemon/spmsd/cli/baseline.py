from typing import Annotated

import typer

from spmsd.cli import options
from spmsd.cli.session import ask_daemon, say


def baseline(
    accept: Annotated[bool, typer.Option("--accept", help="Take the instrument as it is now for normal.")] = False,
    source: Annotated[str | None, typer.Option(metavar="NAME", help="With --accept: only this source.")] = None,
    retire: Annotated[
        str | None, typer.Option(metavar="NAME", help="Stop watching a source that is gone for good.")
    ] = None,
    query: options.QueryOption = options.QUERY,
    secret_key: options.SecretKeyOption = None,
    server_key: options.ServerKeyOption = None,
) -> None:
    """Show the current coarse axis, or accept a new baseline after a drift."""
    from rich.console import Console

    from spmsd_client.terminal import axes_view

    daemon = (query, secret_key, server_key)
    if retire is not None:
        ask_daemon(*daemon, "forget_source", source=retire)
        say(f"{retire} is not watched any more. Its particles stay in the journal.")
        return
    Console().print(axes_view(ask_daemon(*daemon, "status")))
    if accept:
        names = ask_daemon(*daemon, "accept_baseline", source=source)["sources"]
        say(
            f"The baseline of {', '.join(names)} is learned anew from the next particles."
            if names
            else "No source has been heard yet."
        )
