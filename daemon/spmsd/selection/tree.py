"""A parsed selection. Every term is true or false for every particle: nothing is unknown."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

Comparison = Literal["<", "<=", ">", ">=", "="]


@dataclass(frozen=True)
class Signal:
    """Compares the summed area of a spectrum's peaks that bear one of `ions`, or are nearest to one of `masses`.

    Only one of the two is given. The area is 0 unless the spectrum is calibrated or has whole masses.
    """

    polarity: int
    ions: tuple[str, ...]
    masses: tuple[int, ...]
    comparison: Comparison = ">"
    value: float = 0.0
    # Whether the area is first divided by that of the whole spectrum.
    is_share: bool = False


@dataclass(frozen=True)
class Size:
    """False for a particle without a size."""

    comparison: Comparison
    nm: float


@dataclass(frozen=True)
class TypeIs:
    name: str


@dataclass(frozen=True)
class SourceIs:
    name: str


@dataclass(frozen=True)
class HasMarker:
    name: str


@dataclass(frozen=True)
class Calibrated:
    """True if one of the particle's spectra is."""


@dataclass(frozen=True)
class Not:
    term: "Selection"


@dataclass(frozen=True)
class And:
    terms: tuple["Selection", ...]


@dataclass(frozen=True)
class Or:
    terms: tuple["Selection", ...]


Term = Signal | Size | TypeIs | SourceIs | HasMarker | Calibrated
Selection = Term | Not | And | Or


def operands(selection: Selection) -> tuple[Selection, ...]:
    if isinstance(selection, And | Or):
        return selection.terms
    return (selection.term,) if isinstance(selection, Not) else ()


def terms_of(selection: Selection) -> Iterator[Term]:
    """Its leaves, in the order written."""
    if isinstance(selection, Not | And | Or):
        for operand in operands(selection):
            yield from terms_of(operand)
    else:
        yield selection


def depth_of(selection: Selection) -> int:
    """How many of `and`, `or` and `not` stand above its deepest term."""
    return max((1 + depth_of(operand) for operand in operands(selection)), default=0)
