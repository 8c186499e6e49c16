"""The flags that pick particles, for every command that has them."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from spmsd.selection import Selection
    from spmsd.selection.types import Types

WhereOption = Annotated[
    str | None, typer.Option(metavar="SELECTION", help='Only the particles that fit, such as "V+ and size < 500".')
]
TypesOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Type the particles anew, by the rules in this TOML file.")
]


def selection_of(where: str | None, markers: Sequence[str] = ()) -> "Selection | None":
    """What fits `where` and has all the markers. None if nothing is asked."""
    from spmsd.chemistry.formula import parse_ion
    from spmsd.selection import parse, tree

    terms: list[Selection] = [tree.HasMarker(parse_ion(marker).name) for marker in markers]
    if where is not None:
        terms.append(parse(where))
    if len(terms) > 1:
        return tree.And(tuple(terms))
    return terms[0] if terms else None


def types_of(path: Path | None) -> "Types | None":
    from spmsd.selection.types import Types, read_rules

    return None if path is None else Types(read_rules(path))
