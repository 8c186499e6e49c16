"""A table's messages, packed from its columns. Their bytes are the same as msgspec makes of the structs."""

from collections.abc import Mapping

import numpy as np
from msgspec import Struct, structs

from spmsd._support.arrays import Array, Ints
from spmsd.particle import ABSENT, ParticleTable, PublishedParticle, PublishedSpectrum
from spmsd.particle.columns import AlwaysColumn, Column, NameColumn, Names, PartsColumn
from spmsd.particle.layout import ALWAYS_SENT_PEAK_COLUMNS, PARTICLE_COLUMNS, SPECTRUM_COLUMNS
from spmsd.particle.to_columns import numbered
from spmsd.particle.to_messages import Extras, Remainder, particles_of
from spmsd.pipeline.packed_maps import Maps, Packed, Plan, Step, map_head
from spmsd.pipeline.packing_kernel import FLOAT, LEFT_OUT, NAME, NIL, NOTHING, PEAK_FLOATS, PEAK_NAMES, WHOLE
from spmsd_client import wire
from spmsd_client.wire.limits import VERSION

# For fewer, NumPy's calls cost more than they save.
FEWEST_PARTICLES = 24


class Packer:
    """Its plans follow from the particle's definition."""

    def __init__(self, method: str, names: Names) -> None:
        """`names` has all that tables may have as "ion", and those that each has as "marker" and as "type"."""
        self._number_of_ion = numbered(names["ion"])
        names = names | {"ion": list(self._number_of_ion)}
        peak_steps = {name: _peak_steps(name, place, names) for place, name in enumerate(ALWAYS_SENT_PEAK_COLUMNS)}
        self._spectra = _StructPlan(PublishedSpectrum, SPECTRUM_COLUMNS, names, method=_constant(method), **peak_steps)
        self._particles = _StructPlan(PublishedParticle, PARTICLE_COLUMNS, names, v=_constant(VERSION))
        marker_steps = {name: [Step(b"", FLOAT, place)] for place, name in enumerate(names["marker"])}
        self._markers = Plan(marker_steps, list(map(map_head, range(len(marker_steps) + 1))))
        # With a kind of column that the kernel does not know, all goes the slow way.
        self._is_complete = all(peak_steps.values()) and self._spectra.is_complete and self._particles.is_complete

    def warm_up(self) -> None:
        Maps(self._markers, 0).packed(np.zeros((0, 0), np.int64))

    def messages(self, table: ParticleTable, remainder: Remainder) -> list[bytes]:
        if len(table) < FEWEST_PARTICLES or not self._is_complete:
            return list(map(wire.encode, particles_of(table, remainder)))
        maps = self._particles.maps(table.particles)
        for key, texts in (("source", table.sources), ("run", table.runs)):
            are_alike = texts.count(texts[0]) == len(texts)
            maps.choices_of(key)[:] = maps.offer(Packed.of(texts[:1] if are_alike else texts))
        maps.choices_of("markers")[:] = maps.offer(self._packed_markers(table))
        spectra = maps.offer(self._packed_spectra(table, remainder.of_spectra)).reshape(-1, 2)
        spectra[table.spectra["status"] == ABSENT] = LEFT_OUT
        maps.choices_of("pos")[:], maps.choices_of("neg")[:] = spectra.T
        self._particles.add_extras(maps, remainder.of_particles)
        return maps.packed(self._particles.numbers(table.particles)).split()

    def _packed_markers(self, table: ParticleTable) -> Packed:
        maps = Maps(self._markers, len(table))
        areas = np.ascontiguousarray(table.marker_area.T)
        np.putmask(maps.choices, areas == 0, LEFT_OUT)
        return maps.packed(areas.view(np.int64))

    def _packed_spectra(self, table: ParticleTable, extras: Extras) -> Packed:
        records = table.spectra.ravel()
        maps = self._spectra.maps(records)
        self._spectra.add_extras(maps, extras)
        # The last place serves the peaks whose ion is -1.
        ions = np.array([*map(self._number_of_ion.__getitem__, table.ion_names), -1])[table.peaks["ion"]]
        of_peaks = [ions if name == "ion" else table.peaks[name].view(np.int64) for name in ALWAYS_SENT_PEAK_COLUMNS]
        return maps.packed(self._spectra.numbers(records), np.array(of_peaks), records["peak_count"])


class _StructPlan:
    """For a struct that leaves out the fields which are at their defaults."""

    def __init__(self, struct: type[Struct], columns: Mapping[str, Column], names: Names, **others: list[Step]) -> None:
        self._columns = columns
        self._defaults = {field.name: field.default for field in structs.fields(struct)}
        self._record_fields: list[str] = []
        steps = {name: others.get(name) or self._steps_of(name, names) for name in self._defaults}
        self._plan = Plan(steps, [_struct_head(count, len(steps)) for count in range(len(steps) + 1)])
        self.is_complete = all(map(steps.get, columns))

    def maps(self, records: Array) -> Maps:
        """With the fields that have columns."""
        maps = Maps(self._plan, len(records))
        for name, column in self._columns.items():
            if column.dtype == "?":
                maps.choices_of(name)[~records[name]] = LEFT_OUT
            elif not isinstance(column, AlwaysColumn):
                for_none = LEFT_OUT if self._defaults[name] is None else NIL
                maps.choices_of(name)[~column.is_given(records, name)] = for_none
        return maps

    def add_extras(self, maps: Maps, extras: Extras) -> None:
        for name in {name for fields in extras.values() for name in fields}:
            values = {row: fields[name] for row, fields in extras.items() if name in fields}
            choices = maps.offer(Packed.of(values.values()))
            choices[[value is self._defaults[name] for value in values.values()]] = LEFT_OUT
            maps.choices_of(name)[list(values)] = choices

    def numbers(self, records: Array) -> Ints:
        return np.array([records[field].view(np.int64) for field in self._record_fields])

    def _steps_of(self, name: str, names: Names) -> list[Step]:
        """A field without a column, or with one of an unknown kind, has none."""
        column = self._columns.get(name)
        if column == AlwaysColumn("?", False) and self._defaults[name] is False:
            return _constant(True)
        if column is None or column.dtype not in ("f8", "i8"):
            return []
        first = len(self._record_fields)
        self._record_fields += [field.name for field in column.record_fields(name)]
        if isinstance(column, NameColumn):
            return [Step(b"", NAME, first, column.choices or names[name])]
        if column.dtype == "i8":
            # Only `seq` is known never to be negative.
            return [Step(b"", WHOLE, first)] if name == "seq" else []
        return [Step(text, FLOAT, place) for place, text in enumerate(_texts_before_numbers(column), first)]


def _constant(value: object) -> list[Step]:
    return [Step(wire.encode(value), NOTHING)]


def _peak_steps(name: str, place: int, names: Names) -> list[Step]:
    if name == "ion":
        return [Step(b"", PEAK_NAMES, place, names[name])]
    column = ALWAYS_SENT_PEAK_COLUMNS[name]
    return [Step(b"", PEAK_FLOATS, place)] if isinstance(column, AlwaysColumn) and column.dtype == "f8" else []


def _texts_before_numbers(column: Column) -> list[bytes]:
    if not isinstance(column, PartsColumn):
        return [b""]
    count = len(column.parts)
    if column.struct is None:
        return [wire.encode([None] * count)[:-count], *[b""] * (count - 1)]
    first_key, *other_keys = map(wire.encode, column.parts)
    return [map_head(count) + first_key, *other_keys]


def _struct_head(count: int, field_count: int) -> bytes:
    """msgspec makes room in it for all of a struct's fields, also for those that it leaves out."""
    *before, last = map_head(field_count)
    return bytes([*before, last - field_count + count])
