"""An ion as a user writes it, and as the built-in libraries do: SO4H- must find the peaks named HSO4-."""

import re
from functools import cache

from spmsd.chemistry.formula import Ion, parse_ion
from spmsd.chemistry.library import Library, built_in_path, load_library
from spmsd.particle.instruments import PRESETS

_ATOM = re.compile(r"\[?\d*[A-Z][a-z]?\]?[+-]+")


def spellings_of(ion: Ion) -> tuple[str, ...]:
    """Its own first."""
    # Loading the libraries takes a moment, which an atom is spared.
    if _ATOM.fullmatch(ion.name):
        return (ion.name,)
    return tuple(dict.fromkeys([ion.name, *built_in_names(ion)]))


def built_in_names(ion: Ion) -> list[str]:
    """Empty if no built-in library has it."""
    return _built_in_spellings(of_isotopes="[" in ion.name).get(ion.composition, [])


@cache
def built_in_libraries() -> list[Library]:
    return [load_library([built_in_path(name)]) for name in sorted({preset.library for preset in PRESETS.values()})]


@cache
def _built_in_spellings(of_isotopes: bool) -> dict[object, list[str]]:
    spellings: dict[object, list[str]] = {}
    for library in built_in_libraries():
        for entry in library.entries:
            ions = [parse_ion(line.name) for line in entry.lines] if of_isotopes else [entry.ion]
            for ion in ions:
                spellings.setdefault(ion.composition, []).append(ion.name)
    return spellings
