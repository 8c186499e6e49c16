"""Kendrick analysis, as Junninen et al. 2010 define it in section 3.2.1."""

from collections.abc import Sequence

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.chemistry.formula import neutral_mass, parse_atoms, spell

_CH2_KE = 14


def kendrick_mass_defect(mz: Floats | Sequence[float] | float) -> Floats:
    """Kendrick mass, on the scale where CH2 is 14, less the nearest whole number."""
    mass = np.asarray(mz, float) * _CH2_KE / neutral_mass("CH2")
    return np.asarray(mass - np.rint(mass))


def compound_type(formula: str) -> str | None:
    """Z = h - 2c and the heteroatoms (eq. 5): `-4N` for C5H6N+. None without both carbon and hydrogen."""
    counts: dict[str, int] = {}
    for symbol, _, count in parse_atoms(formula.rstrip("+-")):
        counts[symbol] = counts.get(symbol, 0) + count
    if "C" not in counts or "H" not in counts:
        return None
    z = counts.pop("H") - 2 * counts.pop("C")
    return f"{z}{''.join(spell(symbol, count) for symbol, count in sorted(counts.items()))}"


def homologous_series(mz: Sequence[float] | Floats, tolerance_ppm: float = 30.0, least: int = 3) -> list[list[int]]:
    """Indices of peaks that differ by whole CH2 units, each series by rising m/z and the longest first."""
    masses = np.asarray(mz, float)
    defect = kendrick_mass_defect(masses)
    residue = np.rint(masses * _CH2_KE / neutral_mass("CH2")) % _CH2_KE
    alike = (residue[:, None] == residue) & (np.abs(defect[:, None] - defect) <= 1e-6 * tolerance_ppm * masses)
    found = []
    while alike.size and alike.sum(axis=1).max() >= least:
        members = np.flatnonzero(alike[alike.sum(axis=1).argmax()])
        found.append(members[np.argsort(masses[members])].tolist())
        alike[:, members] = alike[members] = False
    return found
