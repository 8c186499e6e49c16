"""From columns to published particles."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from msgspec import Struct

from spmsd._support.arrays import spans_of, starts_of
from spmsd.particle import layout
from spmsd.particle.columns import Names
from spmsd.particle.definition import PublishedParticle, PublishedSpectrum
from spmsd.particle.table import ParticleTable
from spmsd_client.wire.limits import VERSION

_S = TypeVar("_S", bound=Struct)
# By field, a value for each particle or each spectrum.
Fields = Mapping[str, Iterable[Any]]
# Further fields of those that have any, by their number.
Extras = dict[int, dict[str, Any]]


class Remainder(NamedTuple):
    """What the messages of a table's particles have that the table lacks."""

    method: str
    of_particles: Extras
    of_spectra: Extras  # numbered as in `table.spectra.ravel()`


def structs_of(struct: type[_S], fields: Fields) -> Iterator[_S]:
    """A struct for each row of `fields`. A field that is not among them has its default."""
    columns = {**_defaults(struct), **fields}
    return map(struct, *map(columns.__getitem__, struct.__struct_fields__))


@cache
def _defaults(struct: type[Struct]) -> Fields:
    pairs = zip(reversed(struct.__struct_fields__), reversed(struct.__struct_defaults__), strict=False)
    return {name: itertools.repeat(default) for name, default in pairs}


def particles_of(table: ParticleTable, remainder: Remainder) -> Iterator[PublishedParticle]:
    spectra = _spectra_of(table, remainder)
    names: Names = {"type": table.type_names}
    fields: dict[str, Iterable[Any]] = {
        "v": itertools.repeat(VERSION),
        "source": table.sources,
        "run": table.runs,
        "markers": _markers_of(table),
        # Both draw on one iterator, in turn.
        "pos": spectra,
        "neg": spectra,
    }
    for name, column in layout.PARTICLE_COLUMNS.items():
        fields[name] = column.load(table.particles, name, names)
    return _with_extras(structs_of(PublishedParticle, fields), remainder.of_particles)


def _spectra_of(table: ParticleTable, remainder: Remainder) -> Iterator[PublishedSpectrum | None]:
    names: Names = {"ion": table.ion_names}
    records = table.spectra.ravel()
    fields: dict[str, Iterable[Any]] = {"method": itertools.repeat(remainder.method)}
    for name, column in layout.SPECTRUM_COLUMNS.items():
        fields[name] = column.load(records, name, names)
    spans = list(spans_of(starts_of(records["peak_count"])))
    for name, column in layout.ALWAYS_SENT_PEAK_COLUMNS.items():
        fields[name] = column.load_spans(table.peaks, name, names, spans)
    spectra = _with_extras(structs_of(PublishedSpectrum, fields), remainder.of_spectra)
    return (spectrum if spectrum.status else None for spectrum in spectra)


def _with_extras(structs: Iterator[_S], extras: Extras) -> Iterator[_S]:
    for number, struct in enumerate(structs):
        if number in extras:
            for name, value in extras[number].items():
                setattr(struct, name, value)
        yield struct


def _markers_of(table: ParticleTable) -> list[dict[str, float]]:
    markers: list[dict[str, float]] = [{} for _ in table.sources]
    rows, columns = np.divmod(np.flatnonzero(table.marker_area != 0), len(table.marker_names))
    areas = table.marker_area[rows, columns]
    for row, column, area in zip(rows.tolist(), columns.tolist(), areas.tolist(), strict=True):
        markers[row][table.marker_names[column]] = area
    return markers
