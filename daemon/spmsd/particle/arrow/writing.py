"""From published particles to Arrow columns."""

import itertools
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from spmsd.particle import layout
from spmsd.particle.arrow.schema import SCHEMA
from spmsd.particle.columns import NameColumn
from spmsd.particle.definition import PublishedParticle
from spmsd.particle.table import ParticleTable
from spmsd_client.wire import POLARITIES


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
    for name, column in layout.ALWAYS_SENT_PEAK_COLUMNS.items():
        values = table.peaks[name][own]
        if isinstance(column, NameColumn):
            values = pa.array(table.ion_names, pa.string()).take(pa.array(values, mask=values < 0))
        lists[name] = pa.ListArray.from_arrays(offsets, values)
    return lists
