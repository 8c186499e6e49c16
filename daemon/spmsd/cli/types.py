from pathlib import Path
from typing import Annotated

import typer

from spmsd.cli.selecting import types_of
from spmsd.cli.session import note


def types(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="Rules of your own, to be checked.")] = None,
) -> None:
    """Print the built-in rules of particle types, or check yours."""
    from spmsd.selection.doubts import doubts
    from spmsd.selection.rules import BUILT_IN_PATH

    own = types_of(file)
    if own is None:
        print(BUILT_IN_PATH.read_text(encoding="utf-8"), end="")
        return
    for number, (name, selection) in enumerate(own.selections, 1):
        for doubt in doubts(selection):
            note(f"rule {number}, {name}: {doubt}")
    print("\n".join(own.names))
