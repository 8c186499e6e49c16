"""From published particles to Arrow columns."""

import itertools
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import msgspec
import pyarrow as pa

from spmsd.particle.arrow.schema import SCHEMA
from spmsd.particle.definition import PublishedParticle


def to_arrow(particles: Sequence[PublishedParticle]) -> Any:
    """A RecordBatch."""
    fields = _fields(particles, PublishedParticle)
    fields["type"] = [None if name is msgspec.UNSET else name for name in fields["type"]]
    return pa.RecordBatch.from_arrays([array_of(fields[field.name], field.type) for field in SCHEMA], schema=SCHEMA)


def _fields(structs: Sequence[Any], struct: type[msgspec.Struct]) -> dict[str, Sequence[Any]]:
    """By field, its value in each struct, or None where there is no struct."""
    names = struct.__struct_fields__
    absent = struct(*[None] * len(names))
    rows = [absent if one is None else one for one in structs]
    return {name: list(map(attrgetter(name), rows)) for name in names}


def array_of(values: Sequence[Any], kind: Any) -> Any:
    """As `pa.array`, but it knows structs and packed maps, and is quicker with maps and with empty columns."""
    if not values or (values[0] is None and values.count(None) == len(values)):
        return pa.nulls(len(values), kind)
    if pa.types.is_struct(kind):
        return _struct_array(values, kind)
    if pa.types.is_binary(kind):
        return pa.array([bytes(packed) or None for packed in values], kind)
    if pa.types.is_map(kind):
        offsets = pa.array(itertools.accumulate(map(len, values), initial=0), pa.int32())
        keys = pa.array(list(itertools.chain.from_iterable(values)), kind.key_type)
        items = pa.array(list(itertools.chain.from_iterable(map(dict.values, values))), kind.item_type)
        return pa.MapArray.from_arrays(offsets, keys, items)
    return pa.array(values, kind)


def _struct_array(structs: Sequence[Any], kind: Any) -> Any:
    first = next((struct for struct in structs if struct is not None), None)
    if first is None:
        return pa.nulls(len(structs), kind)
    fields = _fields(structs, type(first))
    children = [array_of(fields[field.name], field.type) for field in kind]
    absent = pa.array([struct is None for struct in structs], pa.bool_())
    return pa.StructArray.from_arrays(children, fields=list(kind), mask=absent)
