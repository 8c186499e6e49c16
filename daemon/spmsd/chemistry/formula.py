"""Exact masses and isotope patterns from formulas. The element data are molmass's."""

import re
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import molmass
from molmass.elements import ELECTRON, ELEMENTS

from spmsd_client._support.errors import UserError

# Element symbol, mass number (0 for the natural mix) and count, in the order written.
Atoms = tuple[tuple[str, int, int], ...]

ELECTRON_MASS: float = ELECTRON.mass
_ATOM = re.compile(r"(?:\[(\d{1,3})([A-Z][a-z]?)\]|([A-Z][a-z]?))([1-9]\d*)?")
_PLAIN = re.compile(f"(?:{_ATOM.pattern})+")
_NEGLIGIBLE_SHARE = 2e-4
_MOST_ATOMS = 500


class Isotopologue(NamedTuple):
    """What a spectrum shows of an ion at one nominal mass, named for its largest part."""

    name: str
    mz: float
    ratio: float  # to the most abundant


@dataclass(frozen=True)
class Ion:
    name: str
    atoms: Atoms
    charge: int

    @property
    def polarity(self) -> int:
        return 0 if self.charge > 0 else 1

    @property
    def composition(self) -> tuple[Atoms, int]:
        """Equal for two spellings of one ion."""
        return tuple(sorted(self.atoms)), self.charge

    @property
    def mz(self) -> float:
        """With each element as its most abundant isotope, and the electron counted."""
        return (_mass(self.atoms) - self.charge * ELECTRON_MASS) / abs(self.charge)

    def isotopologues(self, least_ratio: float = 0.003) -> list[Isotopologue]:
        """Most abundant first. Fine structure is merged, as no instrument here resolves it."""
        pattern, usual_mass = _pattern(self.atoms), _mass(self.atoms)
        sign, charges = self.name[len(self.name.rstrip("+-")) :], abs(self.charge)
        return [
            Isotopologue(
                self.name if abs(part.mass - usual_mass) < 0.5 else part.spelling + sign,
                (part.mass - self.charge * ELECTRON_MASS) / charges,
                part.share / pattern[0].share,
            )
            for part in pattern
            if part.share >= least_ratio * pattern[0].share
        ]


def parse_ion(name: str) -> Ion:
    """An ion from its name, such as `V+`, `Na(NO3)2-`, `[41K]+` or `Ba++`."""
    formula = name.rstrip("+-")
    sign = name[len(formula) :]
    if len(set(sign)) != 1:
        raise UserError(f"{name!r} must end in its charge, such as 'V+' or 'NO3-'")
    return Ion(name, parse_atoms(formula), len(sign) if sign[0] == "+" else -len(sign))


def parse_atoms(formula: str) -> Atoms:
    try:
        plain = formula if _PLAIN.fullmatch(formula) else _without_brackets(formula)
        counts: dict[tuple[str, int], int] = {}
        for number, labelled, natural, count in _ATOM.findall(plain):
            key = (labelled or natural, int(number or 0))
            _isotopes(*key)
            counts[key] = counts.get(key, 0) + int(count or 1)
    except (KeyError, ValueError, molmass.FormulaError):  # In older molmass that is no ValueError.
        raise UserError(f"{formula!r} is not a formula of known elements and isotopes") from None
    if not 0 < sum(counts.values()) <= _MOST_ATOMS:
        raise UserError(f"{formula!r} must have 1 to {_MOST_ATOMS} atoms")
    return tuple((symbol, number, count) for (symbol, number), count in counts.items())


def neutral_mass(formula: str) -> float:
    """In Da, with each element as its most abundant isotope."""
    return _mass(parse_atoms(formula))


def unlabelled(name: str) -> str:
    """`[41K]+` becomes `K+`."""
    return re.sub(r"\[\d+([A-Za-z]+)\]", r"\1", name)


def spell(symbol: str, count: int) -> str:
    return "" if count == 0 else symbol if count == 1 else f"{symbol}{count}"


def _mass(atoms: Atoms) -> float:
    return sum(count * _usual_isotope(symbol, number)[1] for symbol, number, count in atoms)


@cache
def _usual_isotope(symbol: str, number: int) -> tuple[int, float, float]:
    return max(_isotopes(symbol, number), key=lambda isotope: isotope[2])


def _without_brackets(formula: str) -> str:
    parsed = molmass.Formula(formula, parse_groups=False, parse_oligos=False, parse_fractions=False)
    if parsed.charge:
        raise ValueError(formula)
    return str(parsed.formula)


class _Part(NamedTuple):
    share: float
    mass: float
    spelling: str
    lead_share: float  # of the isotopologue that gives the spelling


@cache
def _isotopes(symbol: str, number: int) -> tuple[tuple[int, float, float], ...]:
    isotopes = ELEMENTS[symbol].isotopes
    if number:
        return ((number, isotopes[number].mass, 1.0),)
    return tuple((n, isotope.mass, isotope.abundance) for n, isotope in isotopes.items())


@cache
def _element_pattern(symbol: str, number: int, count: int) -> tuple[_Part, ...]:
    isotopes = _isotopes(symbol, number)
    usual = 0 if number else _usual_isotope(symbol, number)[0]
    parts = []
    for counts, share in _draws(symbol, number, count).items():
        drawn = sorted(zip(isotopes, counts, strict=True), key=lambda pair: pair[0][0] != usual)
        spelling = "".join(spell(symbol if n == usual else f"[{n}{symbol}]", k) for (n, _, _), k in drawn)
        parts.append(_Part(share, sum(mass * k for (_, mass, _), k in drawn), spelling, share))
    return tuple(parts)


@cache
def _draws(symbol: str, number: int, count: int) -> dict[tuple[int, ...], float]:
    """The chance of each way to share `count` atoms among an element's isotopes."""
    isotopes = _isotopes(symbol, number)
    draws: dict[tuple[int, ...], float] = {(0,) * len(isotopes): 1.0}
    for _ in range(count):
        grown: dict[tuple[int, ...], float] = {}
        for counts, share in draws.items():
            for i, (_, _, abundance) in enumerate(isotopes):
                key = (*counts[:i], counts[i] + 1, *counts[i + 1 :])
                grown[key] = grown.get(key, 0.0) + share * abundance
        least = max(grown.values()) * _NEGLIGIBLE_SHARE
        draws = {counts: share for counts, share in grown.items() if share > least}
    return draws


@cache
def _pattern(atoms: Atoms) -> tuple[_Part, ...]:
    if not atoms:
        return (_Part(1.0, 0.0, "", 1.0),)
    merged: dict[int, _Part] = {}
    earlier, added = _pattern(atoms[:-1]), _element_pattern(*atoms[-1])
    origin = earlier[0].mass + added[0].mass
    least = earlier[0].share * max(added).share * _NEGLIGIBLE_SHARE
    for old in earlier:
        for new in added:
            if (share := old.share * new.share) < least:
                continue
            part = _Part(share, old.mass + new.mass, old.spelling + new.spelling, old.lead_share * new.share)
            nominal = round(part.mass - origin)
            if other := merged.get(nominal):
                lead, total = max(part, other, key=lambda p: p.lead_share), share + other.share
                part = lead._replace(share=total, mass=(share * part.mass + other.share * other.mass) / total)
            merged[nominal] = part
    return tuple(sorted(merged.values(), reverse=True))
