"""The library as the three types of trait of Shi et al. 2024, Table 1."""

from itertools import pairwise
from typing import Literal, NamedTuple

from spmsd.chemistry.library import TIER_CHANCE, Entry, Library

_LEAST_SECOND_RATIO = 0.003
_LEAST_RATIO = 0.1
# Every trait counts alike, so the heavy end of a rare series would match everywhere.
_LEAST_CHANCE = TIER_CHANCE["rare"] / 2.5


class Trait(NamedTuple):
    """Peaks that a rightly calibrated spectrum may show. Its weight is their number."""

    kind: Literal["isotopes", "pattern", "isolated"]
    polarity: int
    mz: tuple[float, ...]
    ratios: tuple[float, ...] = ()  # to the first peak; only isotope patterns have them


def traits_of(library: Library) -> list[Trait]:
    entries = library.entries
    traits = []
    for entry in entries:
        has_pattern = len(entry.lines) > 1 and entry.lines[1].ratio >= _LEAST_SECOND_RATIO
        if has_pattern and max(_listed_chances(library, entry).values(), default=0) > _LEAST_CHANCE:
            lines = entry.lines[:2] + [line for line in entry.lines[2:] if line.ratio >= _LEAST_RATIO]
            _, mz, ratios = zip(*lines, strict=True)
            traits.append(Trait("isotopes", entry.ion.polarity, mz, ratios))
    for members in dict.fromkeys([*library.patterns, *_neighbours_in_families(library)]):
        if len({entries[i].ion.polarity for i in members}) == 1:
            mz = tuple(entries[i].ion.mz for i in members)
            traits.append(Trait("pattern", entries[members[0]].ion.polarity, mz))
    return traits + [Trait("isolated", entries[i].ion.polarity, (entries[i].ion.mz,)) for i in library.isolated]


def _listed_chances(library: Library, entry: Entry) -> dict[int, float]:
    return {
        family: chance for family, chance in entry.chance_in_family.items() if family not in library.generated_families
    }


def _neighbours_in_families(library: Library) -> list[tuple[int, ...]]:
    """Each frequent ion of a family, paired with the next heavier one."""
    members: dict[tuple[int, int], list[int]] = {}
    for index, entry in sorted(enumerate(library.entries), key=lambda pair: pair[1].lines[0].mz):
        for family, chance in _listed_chances(library, entry).items():
            if chance > TIER_CHANCE["minor"]:
                members.setdefault((family, entry.ion.polarity), []).append(index)
    return [pair for indices in members.values() for pair in pairwise(indices)]
