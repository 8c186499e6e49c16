"""The library's ions near a mass, as candidates for a peak that the particles left without a name."""

import numpy as np

from spmsd.chemistry.formula import parse_ion, unlabelled
from spmsd.chemistry.library import Library


class LibraryLines:
    def __init__(self, library: Library) -> None:
        rows: tuple[list[tuple[float, float, str]], ...] = ([], [])
        for entry in library.entries:
            chance = sum(library.family_occurrence[family] * own for family, own in entry.chance_in_family.items())
            rows[entry.ion.polarity].extend((line.mz, chance * line.ratio, line.name) for line in entry.lines)
        for side in rows:
            side.sort()
        self._mz = [np.array([mz for mz, _, _ in side]) for side in rows]
        self._chance = [np.array([chance for _, chance, _ in side]) for side in rows]
        self._names = [[name for _, _, name in side] for side in rows]
        self._compositions = {entry.ion.composition for entry in library.entries}

    def __contains__(self, name: str) -> bool:
        return parse_ion(unlabelled(name)).composition in self._compositions

    def near(self, polarity: int, mz: float, sigma_th: float) -> dict[str, float]:
        """The ions within three sigma, the likeliest first, each with the chance that a particle shows it."""
        first, end = np.searchsorted(self._mz[polarity], [mz - 3 * sigma_th, mz + 3 * sigma_th]).tolist()
        distance = (self._mz[polarity][first:end] - mz) / sigma_th
        score = self._chance[polarity][first:end] * np.exp(-0.5 * distance**2)
        places = (first + np.argsort(-score)).tolist()
        return {self._names[polarity][place]: float(self._chance[polarity][place]) for place in places}
