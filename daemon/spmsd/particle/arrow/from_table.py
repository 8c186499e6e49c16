"""From a ParticleTable to Arrow columns, without making an object of each particle."""

from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from spmsd._support.arrays import Array, starts_of
from spmsd.particle import layout
from spmsd.particle.arrow.schema import SCHEMA
from spmsd.particle.arrow.writing import array_of
from spmsd.particle.columns import Column, NameColumn, Names, PartsColumn
from spmsd.particle.definition import PublishedParticle
from spmsd.particle.table import ParticleTable
from spmsd.particle.to_messages import Extras, Remainder
from spmsd_client.wire import POLARITIES

_FALSE_BY_DEFAULT = [field.name for field in msgspec.structs.fields(PublishedParticle) if field.default is False]


def arrow_of_table(table: ParticleTable, remainder: Remainder) -> Any:
    """The RecordBatch that `to_arrow` makes of the table's particles."""
    names: Names = {"ion": table.ion_names, "type": table.type_names}
    arrays = _arrays(table.particles, layout.PARTICLE_COLUMNS, SCHEMA, names)
    arrays["source"] = pa.array(table.sources, pa.string())
    arrays["run"] = pa.array(table.runs, pa.string())
    arrays["markers"] = _markers(table)
    for name in _FALSE_BY_DEFAULT:
        arrays.setdefault(name, pa.repeat(False, len(table)))
    for polarity, name in enumerate(POLARITIES):
        arrays[name] = _spectra(table, polarity, remainder, names)
    return pa.RecordBatch.from_arrays(_completed(arrays, remainder.of_particles, SCHEMA, len(table)), schema=SCHEMA)


def _spectra(table: ParticleTable, polarity: int, remainder: Remainder, names: Names) -> Any:
    kind = SCHEMA.field(POLARITIES[polarity]).type
    records = table.spectra[:, polarity]
    arrays = _arrays(records, layout.SPECTRUM_COLUMNS, kind, names)
    arrays["method"] = pa.repeat(remainder.method, len(table))
    own_peaks = table.peaks.take(np.flatnonzero(table.spectrum_of_peak & 1 == polarity))
    offsets = _offsets(records["peak_count"])
    for name, values in _arrays(own_peaks, layout.ALWAYS_SENT_PEAK_COLUMNS, kind, names).items():
        arrays[name] = pa.ListArray.from_arrays(offsets, values)
    extras = {number // 2: fields for number, fields in remainder.of_spectra.items() if number % 2 == polarity}
    children = _completed(arrays, extras, kind, len(table))
    return pa.StructArray.from_arrays(children, fields=list(kind), mask=pa.array(records["status"] == layout.ABSENT))


def _arrays(records: Array, columns: dict[str, Column], schema: Any, names: Names) -> dict[str, Any]:
    arrays = {}
    for name, column in columns.items():
        if isinstance(column, PartsColumn):
            arrays[name] = _of_parts(records, name, column, schema.field(name).type)
        elif isinstance(column, NameColumn):
            indexes = pa.array(records[name], mask=~column.is_given(records, name))
            arrays[name] = pa.array(column.choices or names[name], pa.string()).take(indexes)
        else:
            arrays[name] = pa.array(np.ascontiguousarray(records[name]), mask=~column.is_given(records, name))
    return arrays


def _of_parts(records: Array, name: str, column: PartsColumn, kind: Any) -> Any:
    parts = [records[part] for part in column.parts]
    is_given = column.is_given(records, name)
    if pa.types.is_struct(kind):
        return pa.StructArray.from_arrays(parts, fields=list(kind), mask=pa.array(~is_given))
    values = np.column_stack(parts)[is_given].ravel()
    return pa.ListArray.from_arrays(_offsets(len(parts) * is_given), values, mask=pa.array(~is_given))


def _markers(table: ParticleTable) -> Any:
    rows, columns = table.marker_area.nonzero()
    offsets = _offsets(np.bincount(rows, minlength=len(table)))
    keys = pa.array(table.marker_names, pa.string()).take(columns)
    return pa.MapArray.from_arrays(offsets, keys, table.marker_area[rows, columns])


def _offsets(lengths: Array) -> Any:
    return pa.array(starts_of(lengths), pa.int32())


def _completed(arrays: dict[str, Any], extras: Extras, schema: Any, count: int) -> list[Any]:
    """An array for each field of the schema, with the extras in their rows."""
    completed = []
    for field in schema:
        array = arrays[field.name] if field.name in arrays else pa.nulls(count, field.type)
        if extra := {row: fields[field.name] for row, fields in extras.items() if field.name in fields}:
            places = np.arange(count)
            places[list(extra)] = count + np.arange(len(extra))
            array = pa.concat_arrays([array, array_of(list(extra.values()), field.type)]).take(places)
        completed.append(array)
    return completed
