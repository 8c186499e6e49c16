"""ART-2a: adaptive resonance clustering of particle spectra, with the settings of Zhu et al. 2020, section 4.4."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from spmsd_client.wire import POLARITIES

Array = NDArray[Any]

# Bins are even in sqrt(m/z): 0.042 Th at m/z 50, about a peak's width, which keeps V+ and C4H3+ apart.
_STEP_U, _MAX_MZ = 0.003, 600
_IONS_KEPT, _IONS_IN_A_NAME = 24, 4
_FLEETING_MEMBERS = 10


class Settings(Struct, frozen=True):
    vigilance: float = 0.7
    learning_rate: float = 0.05
    max_classes: int = 200
    unit_mass: bool = False


class Vector(NamedTuple):
    """A particle's spectra as a sparse vector of length 1."""

    bins: Array
    values: Array
    ions: dict[str, float]


class ParticleClass(Struct):
    id: int
    members: int = 0
    last_used: int = 0
    ions: dict[str, float] = {}

    @property
    def name(self) -> str:
        """Its two main positive and negative ions, or more of one polarity if the other has none."""
        ranked = sorted(self.ions, key=lambda ion: -self.ions[ion])
        sides = [[ion for ion in ranked if ion.endswith(sign)] for sign in "+-"]
        return (
            " ".join(ion for side in sides for ion in side[: _IONS_IN_A_NAME // (2 if all(sides) else 1)])
            or "unlabelled peaks"
        )


class Model:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.next_id, self.seen = settings, 0, 0
        self.classes: list[ParticleClass] = []
        self._side_bins = 2 + (_MAX_MZ if settings.unit_mass else int(_MAX_MZ**0.5 / _STEP_U))
        # A class's weights are its column times its scale, so that learning touches only a particle's own bins.
        self.columns = np.zeros((2 * self._side_bins, settings.max_classes), np.float32)
        self.scales = np.ones(settings.max_classes)

    def vector_of(self, particle: Mapping[str, Any]) -> Vector | None:
        """Of the calibrated spectra, weighted alike. Roots of areas keep one huge peak from deciding alone."""
        weights: dict[int, float] = {}
        ions: dict[str, float] = {}
        for side, polarity in enumerate(POLARITIES):
            spectrum = particle.get(polarity)
            if not spectrum or spectrum["status"] != "calibrated":
                continue
            peaks = [
                peak
                for peak in zip(spectrum["mz"], spectrum["area"], spectrum["ion"], strict=True)
                if peak[1] > 0 and peak[0] < _MAX_MZ
            ]
            total = sum(area for _, area, _ in peaks)
            for mz, area, ion in peaks:
                place = round(mz) if self.settings.unit_mass else math.sqrt(mz) / _STEP_U
                # Shared between two bins, so that a peak on an edge is like its neighbours.
                low, upper = side * self._side_bins + int(place), place % 1
                weights[low] = weights.get(low, 0.0) + area / total * (1 - upper)
                weights[low + 1] = weights.get(low + 1, 0.0) + area / total * upper
                if ion and "[" not in ion and area > 0.02 * total:
                    ions[ion] = area / total
        if not weights:
            return None
        shares = np.fromiter(weights.values(), np.float32)
        return Vector(np.fromiter(weights, np.int32), np.sqrt(shares / shares.sum()), ions)

    def nearest(self, vector: Vector) -> tuple[int, float]:
        """The place of the most similar class, and the cosine; -1 while there is none."""
        if not self.classes:
            return -1, 0.0
        similarity = vector.values @ self.columns[vector.bins, : len(self.classes)] * self.scales[: len(self.classes)]
        place = int(similarity.argmax())
        return place, min(float(similarity[place]), 1.0)

    def learn(self, vector: Vector) -> tuple[ParticleClass, float]:
        """The particle's class and its similarity to it. Below the vigilance, there was no room for a new class."""
        self.seen += 1
        place, similarity = self.nearest(vector)
        if similarity >= self.settings.vigilance:
            self._move(place, vector, similarity)
        elif (free := self._free_place()) is not None:
            place, similarity = free, 1.0
            self._found(place, vector)
        chosen = self.classes[place]
        chosen.members, chosen.last_used = chosen.members + 1, self.seen
        return chosen, similarity

    def fit(self, vectors: Sequence[Vector], passes: int) -> list[tuple[ParticleClass, float]]:
        """Learn in `passes` seeded random orders, then assign each vector. Classes are numbered by size."""
        random = np.random.default_rng(0)
        for _ in range(passes):
            for particle_class in self.classes:
                particle_class.members = min(particle_class.members, _FLEETING_MEMBERS)
            for index in random.permutation(len(vectors)).tolist():
                self.learn(vectors[index])
        nearest = list(map(self.nearest, vectors))
        members = np.bincount([place for place, _ in nearest], minlength=len(self.classes))
        for rank, place in enumerate(np.argsort(-members, kind="stable").tolist()):
            self.classes[place].id, self.classes[place].members = rank, int(members[place])
        return [(self.classes[place], similarity) for place, similarity in nearest]

    def _free_place(self) -> int | None:
        """When all are taken, the longest unused class goes, if it never caught on or has been idle for ages."""
        if len(self.classes) < self.settings.max_classes:
            return len(self.classes)
        spare = [
            p for p, c in enumerate(self.classes) if c.members < _FLEETING_MEMBERS or self.seen - c.last_used > 10**6
        ]
        return min(spare, key=lambda place: self.classes[place].last_used, default=None)

    def _found(self, place: int, vector: Vector) -> None:
        if place < len(self.classes):
            self.columns[:, place] = 0
        self.classes[place : place + 1] = [ParticleClass(self.next_id, ions=dict(vector.ions))]
        self.columns[vector.bins, place], self.scales[place] = vector.values, 1.0
        self.next_id += 1

    def _move(self, place: int, vector: Vector, similarity: float) -> None:
        rate, chosen = self.settings.learning_rate, self.classes[place]
        self.columns[vector.bins, place] += rate / ((1 - rate) * self.scales[place]) * vector.values
        self.scales[place] *= (1 - rate) / math.sqrt((1 - rate) ** 2 + rate**2 + 2 * rate * (1 - rate) * similarity)
        if self.scales[place] < 1e-3:
            column = self.columns[:, place] / np.linalg.norm(self.columns[:, place])
            self.columns[:, place], self.scales[place] = np.where(column > 1e-9, column, 0), 1.0
        # Names follow more slowly than weights, so that they do not flicker.
        rate = 1 / min(chosen.members + 1, 500)
        ions = {ion: share * (1 - rate) for ion, share in chosen.ions.items()}
        for ion, share in vector.ions.items():
            ions[ion] = ions.get(ion, 0.0) + rate * share
        chosen.ions = (
            ions if len(ions) <= 2 * _IONS_KEPT else dict(sorted(ions.items(), key=lambda pair: -pair[1])[:_IONS_KEPT])
        )
