"""Inorganic cluster ions that could lie at a mass: metals with oxygen, halogens and the anions of common salts."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.chemistry.formula import ELECTRON_MASS, neutral_mass, parse_atoms, spell

# The usual oxidation states. The first few are those of sea salt and crust, which also form mixed clusters.
_MIXING = {"Na": (1,), "K": (1,), "Mg": (2,), "Ca": (2,), "Al": (3,), "Si": (4,), "Fe": (2, 3)}
_METALS = _MIXING | {
    "Li": (1,),
    "Ti": (3, 4),
    "V": (3, 4, 5),
    "Cr": (3, 6),
    "Mn": (2, 3, 4),
    "Ni": (2,),
    "Cu": (1, 2),
    "Zn": (2,),
    "Sr": (2,),
    "Ba": (2,),
    "Pb": (2,),
}
# The negative charge of each.
_LIGANDS = {"O": 2, "OH": 1, "Cl": 1, "F": 1, "Br": 1, "NO2": 1, "NO3": 1, "SO4": 2, "CO3": 2, "PO3": 1, "CN": 1}
_MOST_OF_ONE_KIND = 8
_MOST_OF_A_PAIR = 4
# Costs in log likelihood. They are rough, and only put the simpler and better balanced formula first.
_UNBALANCED_NATS = 2.0
_SECOND_KIND_NATS = 1.0
_UNIT_NATS = 0.3
_COMPOUND_LIGAND_NATS = 1.0
_MOST_UNBALANCE = 2


class _Group(NamedTuple):
    """The metals of a cluster, or its ligands."""

    formula: str
    elements: frozenset[str]
    cost: float


class _Groups(NamedTuple):
    groups: list[_Group]
    mass: Floats
    least_charge: Floats
    most_charge: Floats


def cluster_formulas(
    mz: float, polarity: int, tolerance_th: float, cost_of_elements: Callable[[frozenset[str]], float]
) -> Iterator[tuple[str, float]]:
    """Each with its cost. The mass is that with every element as its most abundant isotope."""
    metals = _metal_groups()
    ligands = _ligand_groups()
    charge = -1 if polarity else 1
    mass = mz + charge * ELECTRON_MASS
    firsts = np.searchsorted(ligands.mass, mass - tolerance_th - metals.mass).tolist()
    ends = np.searchsorted(ligands.mass, mass + tolerance_th - metals.mass).tolist()
    for metal, ligand in ((row, own) for row, first in enumerate(firsts) for own in range(first, ends[row])):
        needed = ligands.most_charge[ligand] + charge
        unbalance = max(metals.least_charge[metal] - needed, needed - metals.most_charge[metal], 0)
        if unbalance > _MOST_UNBALANCE:
            continue
        core = metals.groups[metal]
        shell = ligands.groups[ligand]
        cost = core.cost + shell.cost + _UNBALANCED_NATS * unbalance + cost_of_elements(core.elements | shell.elements)
        yield core.formula + shell.formula + "+-"[polarity], float(cost)


@cache
def _metal_groups() -> _Groups:
    return _table(list(_mixtures(_METALS, _MIXING)), _METALS)


@cache
def _ligand_groups() -> _Groups:
    charges = {ligand: (charge,) for ligand, charge in _LIGANDS.items()}
    return _table([{}, *_mixtures(_LIGANDS, _LIGANDS)], charges)


def _mixtures(alone: Collection[str], paired: Collection[str]) -> Iterator[dict[str, int]]:
    for unit, count in product(alone, range(1, _MOST_OF_ONE_KIND + 1)):
        yield {unit: count}
    for pair in combinations(paired, 2):
        for counts in product(range(1, _MOST_OF_A_PAIR + 1), repeat=2):
            yield dict(zip(pair, counts, strict=True))


def _table(mixtures: list[dict[str, int]], charges: Mapping[str, tuple[int, ...]]) -> _Groups:
    """In order of mass."""
    unit_mass = {unit: neutral_mass(unit) for unit in charges}
    mixtures.sort(key=lambda mixture: sum(count * unit_mass[unit] for unit, count in mixture.items()))

    def totals(values: Mapping[str, float]) -> Floats:
        return np.array([sum(count * values[unit] for unit, count in mixture.items()) for mixture in mixtures], float)

    return _Groups(
        [_group(mixture) for mixture in mixtures],
        totals(unit_mass),
        totals({unit: min(states) for unit, states in charges.items()}),
        totals({unit: max(states) for unit, states in charges.items()}),
    )


def _group(mixture: dict[str, int]) -> _Group:
    formula = ""
    elements: set[str] = set()
    cost = _SECOND_KIND_NATS if len(mixture) > 1 else 0.0
    for unit, count in mixture.items():
        own = {symbol for symbol, _, _ in parse_atoms(unit)}
        formula += spell(f"({unit})" if len(own) > 1 and count > 1 else unit, count)
        elements |= own
        cost += _UNIT_NATS * count + _COMPOUND_LIGAND_NATS * (len(own) > 1)
    return _Group(formula, frozenset(elements), cost)
