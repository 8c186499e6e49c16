import json
from typing import Annotated

import typer

from spmsd.cli import options
from spmsd.cli.session import ask_daemon


def status(
    query: options.QueryOption = options.QUERY,
    as_json: Annotated[bool, typer.Option("--json", help="Everything, for a script.")] = False,
    secret_key: options.SecretKeyOption = None,
    server_key: options.ServerKeyOption = None,
) -> None:
    """Show the daemon's counters and alerts."""
    from rich.console import Console

    from spmsd_client.terminal import status_view

    answer = ask_daemon(query, secret_key, server_key, "status")
    if as_json:
        print(json.dumps(answer, indent=2))
    else:
        Console().print(status_view(answer))
