"""An ion as a user writes it, and as the built-in libraries do: SO4H- must find the peaks named HSO4-."""

import re
from functools import cache

from spmsd.chemistry.formula import Ion, parse_ion
from spmsd.chemistry.library import built_in_path, load_library
from spmsd.particle.instruments import PRESETS

_ATOM = re.compile(r"\[?\d*[A-Z][a-z]?\]?[+-]+")


def spellings_of(ion: Ion) -> tuple[str, ...]:
    """Its own first."""
    # Loading the libraries takes a moment, which an atom is spared.
    if _ATOM.fullmatch(ion.name):
        return (ion.name,)
    built_in = _built_in_spellings(of_isotopes="[" in ion.name).get(ion.composition, [])
    return tuple(dict.fromkeys([ion.name, *built_in]))


@cache
def _built_in_spellings(of_isotopes: bool) -> dict[object, list[str]]:
    spellings: dict[object, list[str]] = {}
    for name in sorted({preset.library for preset in PRESETS.values()}):
        for entry in load_library([built_in_path(name)]).entries:
            ions = [parse_ion(line.name) for line in entry.lines] if of_isotopes else [entry.ion]
            for ion in ions:
                spellings.setdefault(ion.composition, []).append(ion.name)
    return spellings
