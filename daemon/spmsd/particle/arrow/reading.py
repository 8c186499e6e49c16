"""From Arrow columns to published particles."""

import itertools
from typing import Any

import msgspec
from msgspec import inspect

from spmsd.particle.arrow.schema import PARTICLE_TYPE, without_none
from spmsd.particle.arrow.values import as_numpy, as_struct_array, children_of, plain_values
from spmsd.particle.definition import NO_META, PublishedParticle
from spmsd.particle.to_messages import structs_of
from spmsd_client.wire.limits import VERSION


def from_arrow(columns: Any) -> list[PublishedParticle]:
    """The particles of a RecordBatch or Table. Columns that it lacks have their defaults, and others are ignored."""
    particles: list[PublishedParticle] = _structs(as_struct_array(columns), PARTICLE_TYPE)
    for particle in particles:
        particle.v = VERSION
        particle.meta = msgspec.Raw(particle.meta) if particle.meta else NO_META
        # Only a particle of release 0.1 is calibrated and has no type.
        if particle.type is msgspec.UNSET and all(s.status != "calibrated" for _, s in particle.spectra()):
            particle.type = None
    return particles


def _structs(array: Any, kind: Any) -> list[Any]:
    children = children_of(array)
    fields: dict[str, list[Any]] = {}
    for field in kind.fields:
        default = None if field.required else field.default
        default = msgspec.UNSET if default is msgspec.NODEFAULT else default
        if field.name not in children or children[field.name].null_count == len(array):
            fields[field.name] = [default] * len(array)
        else:
            values = _values(children[field.name], without_none(field.type))
            fields[field.name] = [default if value is None else value for value in values]
    return list(structs_of(kind.cls, fields))


def _values(array: Any, kind: Any) -> list[Any]:
    """As `to_pylist`, in the definition's types and much quicker."""
    values: list[Any]
    if isinstance(kind, inspect.StructType):
        values = _structs(array, kind)
    elif isinstance(kind, inspect.DictType):
        pairs = list(zip(plain_values(array.keys), plain_values(array.items), strict=True))
        values = list(map(dict, _cut(pairs, array)))
    elif isinstance(kind, inspect.ListType):
        values = _cut(plain_values(array.values), array)
    elif isinstance(kind, inspect.TupleType):
        values = list(map(tuple, _cut(plain_values(array.values), array)))
    else:
        return plain_values(array)
    if not array.null_count:
        return values
    return [
        value if is_valid else None for value, is_valid in zip(values, as_numpy(array.is_valid()).tolist(), strict=True)
    ]


def _cut(values: list[Any], lists: Any) -> list[list[Any]]:
    return [values[first:end] for first, end in itertools.pairwise(as_numpy(lists.offsets).tolist())]
