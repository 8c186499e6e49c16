"""From columns to published particles."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

from msgspec import Struct

from spmsd.particle import layout
from spmsd.particle.columns import Names
from spmsd.particle.definition import PublishedParticle, PublishedSpectrum
from spmsd.particle.table import ParticleTable

_S = TypeVar("_S", bound=Struct)
# By field, a value for each particle or each spectrum.
Fields = Mapping[str, Iterable[Any]]


def structs_of(struct: type[_S], fields: Fields) -> list[_S]:
    """A struct for each row of `fields`. A field that is not among them has its default."""
    columns = {**_defaults(struct), **fields}
    return list(map(struct, *map(columns.__getitem__, struct.__struct_fields__)))


@cache
def _defaults(struct: type[Struct]) -> Fields:
    pairs = zip(reversed(struct.__struct_fields__), reversed(struct.__struct_defaults__), strict=False)
    return {name: itertools.repeat(default) for name, default in pairs}


def particles_of(
    table: ParticleTable, particle_fields: Fields, spectrum_fields: Fields, with_peaks: bool = True
) -> list[PublishedParticle]:
    """The table's particles. The given fields are those that it lacks; absent spectra count among their rows."""
    names: Names = {"ion": table.ion_names, "type": table.type_names}
    spectra = _spectra_of(table, names, spectrum_fields, with_peaks)
    fields: dict[str, Iterable[Any]] = {
        "source": table.sources,
        "run": table.runs,
        "markers": _markers_of(table),
        "pos": spectra[0::2],
        "neg": spectra[1::2],
        **particle_fields,
    }
    for name, column in layout.PARTICLE_COLUMNS.items():
        if name not in fields:
            fields[name] = column.load(table.particles, name, names)
    return structs_of(PublishedParticle, fields)


def _spectra_of(
    table: ParticleTable, names: Names, given: Fields, with_peaks: bool
) -> Sequence[PublishedSpectrum | None]:
    records = table.spectra.ravel()
    fields = dict(given)
    for name, column in layout.SPECTRUM_COLUMNS.items():
        if name not in fields:
            fields[name] = column.load(records, name, names)
    if with_peaks:
        bounds = itertools.accumulate(records["peak_count"].tolist(), initial=0)
        spans = list(itertools.starmap(slice, itertools.pairwise(bounds)))
        for name, column in layout.ALWAYS_SENT_PEAK_COLUMNS.items():
            fields[name] = map(column.load(table.peaks, name, names).__getitem__, spans)
    else:
        fields |= dict.fromkeys(layout.ALWAYS_SENT_PEAK_COLUMNS, itertools.repeat(()))
    return [spectrum if spectrum.status else None for spectrum in structs_of(PublishedSpectrum, fields)]


def _markers_of(table: ParticleTable) -> list[dict[str, float]]:
    markers: list[dict[str, float]] = [{} for _ in table.sources]
    rows, columns = table.marker_area.nonzero()
    areas = table.marker_area[rows, columns]
    for row, column, area in zip(rows.tolist(), columns.tolist(), areas.tolist(), strict=True):
        markers[row][table.marker_names[column]] = area
    return markers
