from pathlib import Path
from typing import Annotated

import typer


def keygen(
    name: Annotated[str, typer.Argument(help="Whose keys these are, such as daemon or acquisition-pc.")] = "spmsd",
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where to put them.")] = Path(),
) -> None:
    """Make a pair of keys for encrypted links."""
    from spmsd_client.transport.keys import generate_keys

    public, secret = generate_keys(folder, name)
    print(f"{public}: give this one to the other side\n{secret}: keep this one here")
