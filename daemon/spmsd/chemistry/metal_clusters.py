"""The oxide, hydroxide and chloride clusters that a metal can form, from its valence alone."""

import itertools
from collections.abc import Iterator

from spmsd.chemistry.formula import Ion, parse_ion, spell

_MOST_METAL_ATOMS = 3
_MOST_CHLORIDE_METAL_ATOMS = 2
_MOST_CHLORINE_ATOMS = 5
_HEAVIEST_MZ = 300.0
# A plume loses oxygen from its cations and adds it to its anions, so a cation's metal is seldom fully oxidised.
_LEAST_ANION_STATE_SHARE = 0.5


def metal_clusters(metal: str, highest_state: int) -> Iterator[tuple[Ion, int]]:
    """Each cluster, and how many atoms of the metal it has. `highest_state` is the metal's highest usual valence."""
    for atoms, charge in itertools.product(range(1, _MOST_METAL_ATOMS + 1), (1, -1)):
        for ligands, valence in _ligands(atoms, highest_state):
            state = (valence + charge) / atoms
            least_state = 0 if charge > 0 else _LEAST_ANION_STATE_SHARE * highest_state
            if least_state <= state <= highest_state and (ligands or atoms > 1):
                ion = parse_ion(spell(metal, atoms) + ligands + ("+" if charge > 0 else "-"))
                if ion.mz <= _HEAVIEST_MZ:
                    yield ion, atoms


def _ligands(atoms: int, highest_state: int) -> Iterator[tuple[str, int]]:
    """Their formula, and the valence that they bind."""
    most_valence = atoms * highest_state + 1
    most_hydrogen = 2 if atoms == 1 else 1
    for oxygen in range(most_valence + 1):
        for hydrogen in range(min(oxygen, most_hydrogen) + 1):
            yield spell("O", oxygen) + spell("H", hydrogen), 2 * oxygen - hydrogen
    if atoms <= _MOST_CHLORIDE_METAL_ATOMS:
        for chlorine in range(1, min(most_valence, _MOST_CHLORINE_ATOMS) + 1):
            yield spell("Cl", chlorine), chlorine
