"""The flags that pick particles, for every command that has them."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spmsd.cli.session import note
from spmsd_client._support.errors import UserError

if TYPE_CHECKING:
    from spmsd.files.readers.times import TimeReader
    from spmsd.selection import Selection
    from spmsd.selection.types import Types

DEMO_FOLDER = "demo"

WhereOption = Annotated[
    str | None, typer.Option(metavar="SELECTION", help='Only the particles that fit, such as "V+ and size < 500".')
]
StartOption = Annotated[
    str | None, typer.Option("--start", "--from", metavar="TIME", help="The first particle time to keep.")
]
EndOption = Annotated[str | None, typer.Option("--end", "--to", metavar="TIME", help="The first to leave out.")]
TypesOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Type the particles anew, by the rules in this TOML file.")
]


def selection_of(where: str | None, markers: Sequence[str] = ()) -> "Selection | None":
    """What fits `where` and has all the markers. None if nothing is asked."""
    from spmsd.chemistry.formula import parse_ion
    from spmsd.selection import parse, tree
    from spmsd.selection.doubts import doubts

    terms: list[Selection] = [tree.HasMarker(parse_ion(marker).name) for marker in markers]
    if where is not None:
        terms.append(parse(where))
    if not terms:
        return None
    selection = tree.And(tuple(terms)) if len(terms) > 1 else terms[0]
    for doubt in doubts(selection):
        note(doubt)
    return selection


def types_of(path: Path | None) -> "Types | None":
    from spmsd.selection.types import Types, read_rules

    return None if path is None else Types(read_rules(path))


def times_of(start: str | None, end: str | None, times: "TimeReader") -> tuple[float | None, float | None]:
    """As Unix seconds."""
    from spmsd.files.time_range import time_range

    return time_range(start, end, times, names=("--start", "--end"))


def default_state_path(config: Path | None, state_dir: Path | None) -> Path:
    """The state folder for a command that is given no PATH: the daemon's, or else the one that the demo left."""
    from spmsd.config import load_config
    from spmsd.store.journal.schema import is_journal

    own = load_config(config, state_dir=state_dir).state_path
    demo = own / DEMO_FOLDER
    has_demo = not (config or state_dir) and is_journal(demo)
    if is_journal(own):
        if has_demo:
            note(f"reading the daemon's particles; for the demo's, give {demo} as PATH")
        return own
    if not has_demo:
        raise UserError(f"there is no journal in {own}; name a state folder or calibrated files")
    note(f"reading the demo's simulated particles in {demo}")
    return demo
