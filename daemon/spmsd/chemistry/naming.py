"""The likeliest ion for a peak of a mean spectrum, where no single particle gives context."""

import numpy as np

from spmsd.chemistry.library import Library


class IonNamer:
    def __init__(self, library: Library) -> None:
        rows: tuple[list[tuple[float, float, str]], ...] = ([], [])
        for entry in library.entries:
            chance = sum(library.family_occurrence[family] * own for family, own in entry.chance_in_family.items())
            rows[entry.ion.polarity].extend((line.mz, chance * line.ratio, line.name) for line in entry.lines)
        self._mz, self._chance, self._names = zip(
            *(map(np.array, zip(*sorted(side), strict=True)) for side in rows), strict=True
        )

    def near(self, polarity: int, mz: float, sigma_th: float) -> list[str]:
        """The ions within three sigma, the likeliest first."""
        near = slice(*np.searchsorted(self._mz[polarity], [mz - 3 * sigma_th, mz + 3 * sigma_th]))
        score = self._chance[polarity][near] * np.exp(-0.5 * ((self._mz[polarity][near] - mz) / sigma_th) ** 2)
        return self._names[polarity][near][np.argsort(-score)].tolist()  # type: ignore[no-any-return]
