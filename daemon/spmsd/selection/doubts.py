"""Terms that are sound, but that probably find nothing."""

import difflib
from collections.abc import Iterator

from spmsd.chemistry.formula import parse_ion
from spmsd.selection import tree
from spmsd.selection.parser import quote
from spmsd.selection.rules import built_in_rules, type_names
from spmsd.selection.spellings import built_in_libraries, built_in_names
from spmsd.selection.tree import Selection

# No single-particle instrument sizes anything smaller.
_LEAST_SIZE_NM = 10


def doubts(selection: Selection) -> list[str]:
    """They are no errors, as a station may have its own library, markers and types."""
    return list(dict.fromkeys(doubt for term in tree.terms_of(selection) for doubt in _doubts_of(term)))


def _doubts_of(term: tree.Term) -> Iterator[str]:
    match term:
        case tree.Signal(ions=names):
            for ion in map(parse_ion, names):
                if not built_in_names(ion):
                    mass = round(ion.mz) * (-1 if ion.polarity else 1)
                    yield f"{ion.name} is in no built-in library; unless yours has it, ask for mz({mass})"
        case tree.HasMarker(name):
            if all(name != marker.name for library in built_in_libraries() for marker in library.markers):
                yield f"{name} is not a default marker; unless it is one of yours, select by {name} alone"
        case tree.TypeIs(name):
            known = type_names(built_in_rules())
            if name not in known and (close := difflib.get_close_matches(name.lower(), known, 1, 0.75)):
                yield f"no built-in type is named {quote(name)}; one is named {quote(close[0])}"
        case tree.Size(nm=nm) if 0 < nm < _LEAST_SIZE_NM:
            yield f"size is in nm; for micrometres, write {nm:g} um"
