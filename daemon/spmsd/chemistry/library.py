"""The ion library: read from TOML files, with every mass computed from its formula."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from spmsd._support.settings_file import convert, read_toml
from spmsd.chemistry.formula import Ion, Isotopologue, parse_ion, spell, unlabelled
from spmsd.chemistry.metal_clusters import metal_clusters
from spmsd_client._support.errors import UserError

MAX_MARKERS = 68
MAX_IONS = 50_000
# The chance that a particle with a family shows an ion of each tier.
TIER_CHANCE = {"major": 0.8, "common": 0.25, "minor": 0.04, "rare": 0.004}
# Beside a clipped peak even so rare an isotope shows.
_LEAST_ISOTOPE_RATIO = 0.001
_RANGE = re.compile(r"([A-Z][a-z]?|\([A-Za-z0-9]+\))\{(\d+)-(\d+)\}")
# Members of a series grow rarer with size; at this m/z they are half as likely.
_SERIES_HALF_MZ = 100.0
# Rough guesses: the share of particles that show a metal's clusters, and how much rarer each further atom is.
_CLUSTER_OCCURRENCE = 0.002
_CLUSTER_FADING = 0.5


class _FamilyEntry(Struct, frozen=True):
    name: str
    occurrence: Annotated[float, Meta(gt=0, le=1)] = 0.02
    major: tuple[str, ...] = ()
    common: tuple[str, ...] = ()
    minor: tuple[str, ...] = ()
    rare: tuple[str, ...] = ()


class _LibraryFile(Struct, frozen=True):
    version: Literal[1] = 1
    markers: tuple[str, ...] = ()
    markers_by_isotope_pattern: tuple[str, ...] = ()
    isolated: tuple[str, ...] = ()
    patterns: tuple[tuple[str, ...], ...] = ()
    family: tuple[_FamilyEntry, ...] = ()
    # Metals whose clusters are generated, each with its highest usual valence.
    clusters: dict[str, Annotated[int, Meta(ge=1, le=8)]] = {}


@dataclass
class Entry:
    """An ion, its isotopologues (most abundant first), and its chance in each family that has it."""

    ion: Ion
    lines: list[Isotopologue]
    chance_in_family: dict[int, float] = field(default_factory=dict)
    cluster_family: int = -1  # of a metal's own ion


@dataclass(frozen=True)
class Marker:
    name: str
    entry: int
    line: int
    by_isotope_pattern: bool


@dataclass
class Library:
    entries: list[Entry] = field(default_factory=list)
    family_names: list[str] = field(default_factory=list)
    family_occurrence: list[float] = field(default_factory=list)
    isolated: list[int] = field(default_factory=list)
    patterns: list[tuple[int, ...]] = field(default_factory=list)
    generated_families: set[int] = field(default_factory=set)
    markers: list[Marker] = field(default_factory=list)
    _entry_of: dict[object, int] = field(default_factory=dict)

    def entry_index(self, ion: Ion) -> int:
        """Where an ion stands in `entries`, however it is spelled. A new one is added."""
        index = self._entry_of.setdefault(ion.composition, len(self.entries))
        if index == len(self.entries):
            if index == MAX_IONS:
                raise UserError(f"the library may hold {MAX_IONS:,} ions")
            self.entries.append(Entry(ion, ion.isotopologues(_LEAST_ISOTOPE_RATIO)))
        return index

    def add_family(self, family: _FamilyEntry) -> None:
        number = len(self.family_names)
        self.family_names.append(family.name)
        self.family_occurrence.append(family.occurrence)
        for tier, chance in TIER_CHANCE.items():
            for written in getattr(family, tier):
                for ion in _expand(written):
                    entry = self.entries[self.entry_index(ion)]
                    fading = 1 / (1 + (entry.lines[0].mz / _SERIES_HALF_MZ) ** 3) if "{" in written else 1.0
                    entry.chance_in_family.setdefault(number, chance * fading)

    def add_clusters(self, metal: str, highest_valence: int) -> None:
        """As a family of their own, which the metal's own ion makes likelier."""
        number = len(self.family_names)
        self.add_family(_FamilyEntry(f"clusters of {metal}", _CLUSTER_OCCURRENCE))
        self.generated_families.add(number)
        own = self.entries[self.entry_index(parse_ion(f"{metal}+"))]
        own.cluster_family = number
        own.chance_in_family.setdefault(number, TIER_CHANCE["rare"])
        for ion, metal_atoms in metal_clusters(metal, highest_valence):
            chance = TIER_CHANCE["common"] * _CLUSTER_FADING ** (metal_atoms - 1)
            self.entries[self.entry_index(ion)].chance_in_family.setdefault(number, chance)

    def add_marker(self, name: str, by_isotope_pattern: bool) -> None:
        named = parse_ion(name)
        # [41K]+ is a line of K+, so that the main isotope counts as evidence. A rarer isotope stands alone.
        for ion in (parse_ion(unlabelled(name)), named):
            distances = [abs(line.mz - named.mz) for line in ion.isotopologues(_LEAST_ISOTOPE_RATIO)]
            if min(distances) < 0.01 or ion is named:
                line = distances.index(min(distances))
                self.markers.append(Marker(name, self.entry_index(ion), line, by_isotope_pattern))
                return


def built_in_path(name: str) -> Path:
    return Path(__file__).with_name("data") / f"{name}.toml"


def load_library(
    paths: Sequence[Path], markers: Sequence[str] | None = None, extra_markers: Sequence[str] = ()
) -> Library:
    """The library of some files together. `markers` replaces their lists of markers."""
    contents = tuple((str(path), convert(read_toml(path), _LibraryFile, str(path))) for path in paths)
    library = Library()
    for origin, content in contents:
        try:
            for family in content.family:
                library.add_family(family)
            for metal, highest_valence in content.clusters.items():
                library.add_clusters(metal, highest_valence)
            library.isolated += [library.entry_index(parse_ion(name)) for name in content.isolated]
            library.patterns += [tuple(library.entry_index(parse_ion(n)) for n in names) for names in content.patterns]
        except UserError as error:
            raise UserError(f"{origin}: {error}") from None
    by_pattern = [name for _, content in contents for name in content.markers_by_isotope_pattern]
    listed = [content.markers + content.markers_by_isotope_pattern for _, content in contents]
    names = _marker_names(listed, markers, extra_markers)
    if len(names) > MAX_MARKERS:
        raise UserError(f"markers: {len(names)} are listed; the limit is {MAX_MARKERS}")
    try:
        for name in names:
            library.add_marker(name, name in by_pattern)
        first_name: dict[tuple[int, int], str] = {}
        for marker in library.markers:
            if (other := first_name.setdefault((marker.entry, marker.line), marker.name)) != marker.name:
                raise UserError(f"{marker.name!r} and {other!r} are the same ion")
    except UserError as error:
        raise UserError(f"markers: {error}") from None
    if orphans := tuple(entry.ion.name for entry in library.entries if not entry.chance_in_family):
        library.add_family(_FamilyEntry("named only as a marker or trait", common=orphans))
    return library


def _marker_names(listed: list[tuple[str, ...]], markers: Sequence[str] | None, extra: Sequence[str]) -> list[str]:
    """`listed` is by file, the built-in one first. A user's spelling of one of its ions holds."""
    if markers is not None:
        return list(dict.fromkeys([*markers, *extra]))
    own = [*itertools.chain(*listed[1:]), *extra]
    try:
        spelling = {parse_ion(name).composition: name for name in own}
        built_in = [spelling.get(parse_ion(name).composition, name) for name in listed[0]]
    except UserError as error:
        raise UserError(f"markers: {error}") from None
    return list(dict.fromkeys([*built_in, *own]))


def _expand(written: str) -> Iterator[Ion]:
    """The ions of a series such as `C{2-9}H{0-3}+`, but for those with more hydrogen than their bonds can hold."""
    ranges = [range(int(low), int(high) + 1) for _, low, high in _RANGE.findall(written)]
    if not ranges:
        yield parse_ion(written)
        return
    if sum(1 for _ in itertools.islice(itertools.product(*ranges), MAX_IONS + 1)) > MAX_IONS:
        raise UserError(f"{written!r} stands for more than {MAX_IONS:,} ions")
    pieces = _RANGE.split(written)
    for counts in itertools.product(*ranges):
        units = (
            spell(unit, count) + rest for unit, count, rest in zip(pieces[1::4], counts, pieces[4::4], strict=True)
        )
        ion = parse_ion(pieces[0] + "".join(units))
        atoms = {symbol: count for symbol, _, count in ion.atoms}
        if (
            "(" in written
            or "C" not in atoms
            or atoms.get("H", 0) <= 2 * atoms["C"] + atoms.get("N", 0) + 2 + ion.charge
        ):
            yield ion
