"""Published particles as Arrow columns, nested as their messages are. The schema follows from their definition."""

import itertools
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from msgspec import inspect

from spmsd._support.arrays import Array, Floats
from spmsd.particle import layout
from spmsd.particle.columns import Column, NameColumn, Names, PartsColumn
from spmsd.particle.definition import NO_META, PublishedParticle
from spmsd.particle.table import ParticleTable
from spmsd.particle.to_messages import structs_of
from spmsd_client.wire import POLARITIES
from spmsd_client.wire.limits import VERSION

_PLAIN_TYPES: dict[type, Any] = {
    inspect.StrType: pa.string(),
    inspect.IntType: pa.int64(),
    inspect.FloatType: pa.float64(),
    inspect.BoolType: pa.bool_(),
    inspect.RawType: pa.binary(),
}


def _without_none(kind: inspect.Type) -> Any:
    return kind.types[0] if isinstance(kind, inspect.UnionType) else kind


def _arrow_type(kind: inspect.Type) -> Any:
    match _without_none(kind):
        case inspect.StructType(fields=fields):
            return pa.struct([(field.name, _arrow_type(field.type)) for field in fields])
        case inspect.ListType(item_type=item) | inspect.TupleType(item_types=[item, *_]):
            return pa.list_(_arrow_type(item))
        case inspect.DictType(key_type=key, value_type=value):
            return pa.map_(_arrow_type(key), _arrow_type(value))
        case plain:
            return _PLAIN_TYPES[type(plain)]


_PARTICLE: Any = inspect.type_info(PublishedParticle)
# `v` is the same in every message, and has no column.
SCHEMA = pa.schema([field for field in _arrow_type(_PARTICLE) if field.name != "v"])


def to_arrow(particles: Sequence[PublishedParticle], peaks_from: ParticleTable | None = None) -> Any:
    """A RecordBatch. Where the messages were made without their peaks, those come from the table `peaks_from`."""
    fields = _fields(particles, PublishedParticle)
    fields["meta"] = [bytes(meta) or None for meta in fields["meta"]]
    fields["type"] = [None if name is msgspec.UNSET else name for name in fields["type"]]
    columns = []
    for field in SCHEMA:
        if field.name in POLARITIES and peaks_from is not None:
            peak_lists = _peak_lists(peaks_from, POLARITIES.index(field.name))
            columns.append(_struct_array(fields[field.name], field.type, peak_lists))
        else:
            columns.append(_array(fields[field.name], field.type))
    return pa.RecordBatch.from_arrays(columns, schema=SCHEMA)


def _fields(structs: Sequence[Any], struct: type[msgspec.Struct]) -> dict[str, Sequence[Any]]:
    """By field, its value in each struct, or None where there is no struct."""
    names = struct.__struct_fields__
    absent = struct(*[None] * len(names))
    rows = [absent if one is None else one for one in structs]
    return {name: list(map(attrgetter(name), rows)) for name in names}


def _array(values: Sequence[Any], kind: Any) -> Any:
    """As `pa.array`, but it knows structs, and is quicker with maps and with columns that have nothing."""
    if not values or (values[0] is None and values.count(None) == len(values)):
        return pa.nulls(len(values), kind)
    if pa.types.is_struct(kind):
        return _struct_array(values, kind, {})
    if pa.types.is_map(kind):
        offsets = pa.array(itertools.accumulate(map(len, values), initial=0), pa.int32())
        keys = pa.array(list(itertools.chain.from_iterable(values)), kind.key_type)
        items = pa.array(list(itertools.chain.from_iterable(map(dict.values, values))), kind.item_type)
        return pa.MapArray.from_arrays(offsets, keys, items)
    return pa.array(values, kind)


def _struct_array(structs: Sequence[Any], kind: Any, ready: dict[str, Any]) -> Any:
    first = next((struct for struct in structs if struct is not None), None)
    if first is None:
        return pa.nulls(len(structs), kind)
    fields = _fields(structs, type(first))
    children = [ready[field.name] if field.name in ready else _array(fields[field.name], field.type) for field in kind]
    absent = pa.array([struct is None for struct in structs], pa.bool_())
    return pa.StructArray.from_arrays(children, fields=list(kind), mask=absent)


def _peak_lists(table: ParticleTable, polarity: int) -> dict[str, Any]:
    own = np.flatnonzero(table.spectrum_of_peak & 1 == polarity)
    offsets = pa.array(np.concatenate([[0], table.spectra["peak_count"][:, polarity].cumsum()]), pa.int32())
    lists = {}
    for name, column in layout.PEAK_COLUMNS.items():
        values = table.peaks[name][own]
        if isinstance(column, NameColumn):
            values = pa.array(table.ion_names, pa.string()).take(pa.array(values, mask=values < 0))
        lists[name] = pa.ListArray.from_arrays(offsets, values)
    return lists


def from_arrow(columns: Any) -> list[PublishedParticle]:
    """The particles of a RecordBatch or Table. Columns that it lacks have their defaults, and others are ignored."""
    particles: list[PublishedParticle] = _structs(_as_struct_array(columns), _PARTICLE)
    for particle in particles:
        particle.v = VERSION
        particle.meta = msgspec.Raw(particle.meta) if particle.meta else NO_META
        # Only a particle of release 0.1 is calibrated and has no type.
        if particle.type is msgspec.UNSET and all(s.status != "calibrated" for _, s in particle.spectra()):
            particle.type = None
    return particles


def _as_struct_array(columns: Any) -> Any:
    arrays = [array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array for array in columns.columns]
    return pa.StructArray.from_arrays(arrays, columns.schema.names)


def _children(structs: Any) -> dict[str, Any]:
    return {field.name: child for field, child in zip(structs.type, structs.flatten(), strict=True)}


def _structs(array: Any, kind: Any) -> list[Any]:
    children = _children(array)
    fields: dict[str, list[Any]] = {}
    for field in kind.fields:
        default = None if field.required else field.default
        default = msgspec.UNSET if default is msgspec.NODEFAULT else default
        if field.name not in children or children[field.name].null_count == len(array):
            fields[field.name] = [default] * len(array)
        else:
            values = _values(children[field.name], _without_none(field.type))
            fields[field.name] = [default if value is None else value for value in values]
    return structs_of(kind.cls, fields)


def _values(array: Any, kind: Any) -> list[Any]:
    """As `to_pylist`, in the definition's types and much quicker."""
    values: list[Any]
    if isinstance(kind, inspect.StructType):
        values = _structs(array, kind)
    elif isinstance(kind, inspect.DictType):
        pairs = list(zip(_plain_values(array.keys), _plain_values(array.items), strict=True))
        values = list(map(dict, _cut(pairs, array)))
    elif isinstance(kind, inspect.ListType):
        values = _cut(_plain_values(array.values), array)
    elif isinstance(kind, inspect.TupleType):
        values = list(map(tuple, _cut(_plain_values(array.values), array)))
    else:
        return _plain_values(array)
    if not array.null_count:
        return values
    return [
        value if is_valid else None for value, is_valid in zip(values, _numbers(array.is_valid()).tolist(), strict=True)
    ]


def _cut(values: list[Any], lists: Any) -> list[list[Any]]:
    return [values[first:end] for first, end in itertools.pairwise(_numbers(lists.offsets).tolist())]


def _plain_values(array: Any) -> list[Any]:
    if pa.types.is_string(array.type):
        texts, indexes = _encoded(array)
        return np.array([*texts, None], object)[indexes].tolist()  # type: ignore[no-any-return]
    return array.to_pylist() if array.null_count else _numbers(array).tolist()  # type: ignore[no-any-return]


def _numbers(array: Any) -> Array:
    return np.asarray(array.to_numpy(zero_copy_only=False))


def _encoded(texts: Any) -> tuple[tuple[str, ...], Array]:
    """The distinct texts, and each one's index among them, or -1."""
    encoded = texts.dictionary_encode()
    return tuple(encoded.dictionary.to_pylist()), _numbers(encoded.indices.fill_null(-1))


def table_from_arrow(columns: Any) -> ParticleTable:
    """The ParticleTable of a RecordBatch or Table, without making an object of each particle."""
    fields = _children(_as_struct_array(columns))
    count = columns.num_rows
    names: Names = {"type": ()}
    particles = layout.blank_particles(count)
    _fill(particles, layout.PARTICLE_COLUMNS, fields, names)

    in_turn = np.arange(2 * count).reshape(2, count).T.ravel()
    spectrum_fields = _children(pa.concat_arrays([fields[polarity] for polarity in POLARITIES]).take(in_turn))
    spectra = layout.blank_spectra(2 * count)
    spectra["peak_count"] = _numbers(spectrum_fields["mz"].value_lengths().fill_null(0))
    _fill(spectra, layout.SPECTRUM_COLUMNS, spectrum_fields, names)

    peaks = layout.blank_peaks(int(spectra["peak_count"].sum()))
    for name, column in layout.PEAK_COLUMNS.items():
        if (lists := spectrum_fields.get(name)) is not None:
            is_given = _numbers(lists.is_valid()).repeat(spectra["peak_count"])
            peaks[name][is_given] = _column_values(lists.flatten(), name, column, names)

    marker_names, marker_area = _marker_columns(fields["markers"])
    return ParticleTable(
        sources=_plain_values(fields["source"]),
        runs=_plain_values(fields["run"]),
        particles=particles,
        spectra=spectra.reshape(-1, 2),
        peaks=peaks,
        ion_names=names["ion"],
        marker_names=marker_names,
        marker_area=marker_area,
        type_names=names["type"],
    )


def _fill(records: Array, columns: dict[str, Column], arrays: dict[str, Any], names: Names) -> None:
    for name, column in columns.items():
        if name not in arrays:
            continue
        array = arrays[name]
        if not isinstance(column, PartsColumn):
            records[name] = _column_values(array, name, column, names)
            continue
        given = array.drop_null()
        if pa.types.is_struct(array.type):
            parts = [_numbers(given.field(part)) for part in column.parts]
        else:
            parts = list(_numbers(given.flatten()).reshape(-1, len(column.parts)).T)
        for part, values in zip(column.parts, parts, strict=True):
            records[part][_numbers(array.is_valid())] = values


def _column_values(array: Any, name: str, column: Column, names: Names) -> Array:
    if not isinstance(column, NameColumn):
        return _numbers(array.fill_null(column.blank))
    texts, indexes = _encoded(array)
    names[name] = column.choices or texts
    return np.array([*map(names[name].index, texts), -1])[indexes] if column.choices else indexes


def _marker_columns(markers: Any) -> tuple[Sequence[str], Floats]:
    offsets = _numbers(markers.offsets)
    own = slice(offsets[0], offsets[-1])
    marker_names, columns = _encoded(markers.keys[own])
    marker_area = np.zeros((len(markers), len(marker_names)))
    marker_area[np.arange(len(markers)).repeat(np.diff(offsets)), columns] = _numbers(markers.items[own])
    return marker_names, marker_area
