"""The groups that are counted and averaged: all particles, those with each marker, and those of each type."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spmsd._support.arrays import Bools
from spmsd.particle import ParticleTable

# All particles, and room for 95 markers beside 32 types. A multiple of 8, as a particle's groups are kept as bits.
GROUPS = 128
GROUP_BYTES = GROUPS // 8
EVERY_PARTICLE = 0


@dataclass(frozen=True)
class Groups:
    """The number of each marker's and each type's group. Never changed, so other threads may read it."""

    markers: dict[str, int] = field(default_factory=dict)
    types: dict[str, int] = field(default_factory=dict)

    def changed_to(self, markers: Sequence[str], types: Sequence[str]) -> "Groups":
        """Names that stay keep their numbers."""
        if len(markers) + len(types) >= GROUPS:
            raise ValueError(f"{len(markers)} markers and {len(types)} types are more than {GROUPS - 1} together")
        kept = {self.markers.get(name) for name in markers} | {self.types.get(name) for name in types}
        free = (group for group in range(1, GROUPS) if group not in kept)
        return Groups(
            {name: self.markers.get(name) or next(free) for name in markers},
            {name: self.types.get(name) or next(free) for name in types},
        )

    def differing_from(self, other: "Groups") -> set[int]:
        """The groups that have another meaning there, or none."""
        differing = (self.markers.items() ^ other.markers.items()) | (self.types.items() ^ other.types.items())
        return {group for _, group in differing}

    def members(self, table: ParticleTable) -> Bools:
        """A matrix of particles by GROUPS."""
        # Names without a group go to a spare column.
        member = np.zeros((len(table), GROUPS + 1), bool)
        member[:, EVERY_PARTICLE] = True
        member[:, [self.markers.get(name, GROUPS) for name in table.marker_names]] = table.marker_area > 0
        # The last place serves the particles whose type is -1.
        type_groups = np.array([*(self.types.get(name, GROUPS) for name in table.type_names), GROUPS])
        member[np.arange(len(table)), type_groups[table.particles["type"]]] = True
        return member[:, :GROUPS]
