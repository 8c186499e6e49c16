"""ART-2a: adaptive resonance clustering of particle spectra, with the settings of Zhu et al. 2020, section 4.4."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from spmsd_client._support.errors import UserError
from spmsd_client.class_vectors import Vector, bin_count, peaks_of, vectors_of

MAX_NAME_CHARACTERS = 80
# The ATOFMS's peaks scatter over several of the fine bins, so that equal particles would seem unlike.
UNIT_MASS_INSTRUMENTS = ("atofms",)
_IONS_KEPT = 24
_IONS_IN_A_NAME = 4
# A class with fewer members never caught on, and one that is unused for so many particles is a thing of the past.
_FLEETING_MEMBERS = 10
_IDLE_PARTICLES = 10**6
# Names follow more slowly than weights, so that they do not flicker.
_NAME_MEMORY_PARTICLES = 500


class Settings(Struct, frozen=True):
    vigilance: float = 0.7
    learning_rate: float = 0.05
    max_classes: int = 200
    unit_mass: bool = False


class ParticleClass(Struct):
    """Merged classes keep their own weights, and share an `id` and a `label`."""

    id: int
    members: int = 0
    last_used: int = 0
    ions: dict[str, float] = {}
    # The user's name for it. Such a class stops learning, so that the name stays true.
    label: str | None = None

    @property
    def name(self) -> str:
        """The label; else its two main positive and negative ions, or more of one polarity if the other has none."""
        if self.label is not None:
            return self.label
        ranked = sorted(self.ions, key=lambda ion: -self.ions[ion])
        sides = [[ion for ion in ranked if ("-" in ion) == is_negative] for is_negative in (False, True)]
        from_each = _IONS_IN_A_NAME // (2 if all(sides) else 1)
        return " ".join(ion for side in sides for ion in side[:from_each]) or "unlabelled peaks"


# A particle's class, and its similarity to it.
Found = tuple[ParticleClass, float]


class Model:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.next_id = 0
        self.seen = 0
        self.classes: list[ParticleClass] = []
        # A class's weights are its column times its scale, so that learning touches only a particle's own bins.
        self.columns = np.zeros((bin_count(settings.unit_mass), settings.max_classes), np.float32)
        self.scales = np.ones(settings.max_classes)

    def vector_of(self, particle: Mapping[str, Any]) -> Vector | None:
        return vectors_of(peaks_of(particle), 1, self.settings.unit_mass)[0]

    def nearest(self, vector: Vector) -> tuple[int, float]:
        """The place of the most similar class, and the cosine; -1 while there is none."""
        if not self.classes:
            return -1, 0.0
        count = len(self.classes)
        similarity = vector.values @ self.columns[vector.bins, :count] * self.scales[:count]
        place = int(similarity.argmax())
        return place, min(float(similarity[place]), 1.0)

    def assign(self, vector: Vector) -> Found | None:
        """Without learning. None if no class is as similar as the vigilance asks."""
        place, similarity = self.nearest(vector)
        return (self.classes[place], similarity) if place >= 0 and similarity >= self.settings.vigilance else None

    def learn(self, vector: Vector) -> Found | None:
        """Where there is no room for a new class, the nearest is given; but None rather than one that a user named."""
        place, similarity = self._learn_weights(vector)
        chosen = self.classes[place]
        if similarity >= self.settings.vigilance:
            _follow_ions(chosen, vector)
        elif chosen.label is not None:
            return None
        return chosen, similarity

    def fit(self, vectors: Sequence[Vector], passes: int) -> list[Found]:
        """Learn in `passes` seeded random orders, then give each vector its nearest. Classes are numbered by size."""
        random = np.random.default_rng(0)
        for _ in range(passes):
            for particle_class in self.classes:
                particle_class.members = min(particle_class.members, _FLEETING_MEMBERS)
            for index in random.permutation(len(vectors)).tolist():
                self._learn_weights(vectors[index])
        nearest = list(map(self.nearest, vectors))
        found = [(self.classes[place], similarity) for place, similarity in nearest]
        self._keep([place for place, _ in Counter(place for place, _ in nearest).most_common()])
        for vector, (particle_class, _) in zip(vectors, found, strict=True):
            particle_class.members += 1
            _follow_ions(particle_class, vector, memory=len(vectors))
        return found

    def listed(self) -> list[ParticleClass]:
        """A copy of each class, the largest first. Merged ones count as one."""
        members: Counter[int] = Counter()
        for part in self.classes:
            members[part.id] += part.members
        return [replace(self._parts(number)[0], members=count) for number, count in members.most_common()]

    def rename(self, class_id: int, name: str) -> None:
        name = name.strip()
        if not (0 < len(name) <= MAX_NAME_CHARACTERS and name.isprintable()):
            raise UserError(f"a class's name has 1 to {MAX_NAME_CHARACTERS} characters, on one line")
        for part in self._parts(class_id):
            part.label = name

    def merge(self, class_ids: Iterable[int]) -> int:
        """Returns the number that they now share: the lowest. They take its name, unless only another has a label."""
        parts = [part for number in sorted(set(class_ids)) for part in self._parts(number)]
        if not parts:
            raise UserError("choose the classes to merge")
        label = next((part.label for part in parts if part.label), parts[0].name)
        for part in parts:
            part.id = parts[0].id
            part.label = label
        return parts[0].id

    def _parts(self, class_id: int) -> list[ParticleClass]:
        if parts := [part for part in self.classes if part.id == class_id]:
            return parts
        raise UserError(f"there is no class {class_id}")

    def _keep(self, places: list[int]) -> None:
        """Drop all other classes, and number these in this order, with no members yet."""
        self.columns[:, : len(places)] = self.columns[:, places]
        self.columns[:, len(places) :] = 0
        self.scales[: len(places)] = self.scales[places]
        self.classes = [self.classes[place] for place in places]
        self.next_id = len(places)
        for number, particle_class in enumerate(self.classes):
            particle_class.id = number
            particle_class.members = 0
            particle_class.ions = {}

    def _learn_weights(self, vector: Vector) -> tuple[int, float]:
        self.seen += 1
        place, similarity = self.nearest(vector)
        if similarity >= self.settings.vigilance:
            if self.classes[place].label is None:
                self._move(place, vector, similarity)
        elif (free := self._free_place()) is not None:
            self._found(free, vector)
            place = free
            similarity = 1.0
        self.classes[place].members += 1
        self.classes[place].last_used = self.seen
        return place, similarity

    def _free_place(self) -> int | None:
        """When all are taken, the longest unused class goes, if it never caught on or has been idle for ages."""
        if len(self.classes) < self.settings.max_classes:
            return len(self.classes)
        spare = [
            place
            for place, one in enumerate(self.classes)
            if one.label is None and (one.members < _FLEETING_MEMBERS or self.seen - one.last_used > _IDLE_PARTICLES)
        ]
        return min(spare, key=lambda place: self.classes[place].last_used, default=None)

    def _found(self, place: int, vector: Vector) -> None:
        if place < len(self.classes):
            self.columns[:, place] = 0
        self.classes[place : place + 1] = [ParticleClass(self.next_id)]
        self.columns[vector.bins, place] = vector.values
        self.scales[place] = 1.0
        self.next_id += 1

    def _move(self, place: int, vector: Vector, similarity: float) -> None:
        """weights = (1 - rate) * weights + rate * vector, brought back to length 1."""
        rate = self.settings.learning_rate
        self.columns[vector.bins, place] += rate / ((1 - rate) * self.scales[place]) * vector.values
        length = math.sqrt((1 - rate) ** 2 + rate**2 + 2 * rate * (1 - rate) * similarity)
        self.scales[place] *= (1 - rate) / length
        # Before the column can overflow.
        if self.scales[place] < 1e-3:
            column = self.columns[:, place] / np.linalg.norm(self.columns[:, place])
            self.columns[:, place] = np.where(column > 1e-9, column, 0)
            self.scales[place] = 1.0


def _follow_ions(chosen: ParticleClass, vector: Vector, memory: int = _NAME_MEMORY_PARTICLES) -> None:
    """Take a new member into the mean shares that name the class."""
    rate = 1 / min(chosen.members, memory)
    ions = {ion: share * (1 - rate) for ion, share in chosen.ions.items()}
    for ion, share in vector.ions.items():
        ions[ion] = ions.get(ion, 0.0) + rate * share
    if len(ions) > 2 * _IONS_KEPT:
        ions = dict(Counter(ions).most_common(_IONS_KEPT))
    chosen.ions = ions
