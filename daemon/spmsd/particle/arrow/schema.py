"""The Arrow schema, derived from the particle's definition."""

from typing import Any

import pyarrow as pa
from msgspec import inspect

from spmsd.particle.definition import PublishedParticle

_PLAIN_TYPES: dict[type, Any] = {
    inspect.StrType: pa.string(),
    inspect.IntType: pa.int64(),
    inspect.FloatType: pa.float64(),
    inspect.BoolType: pa.bool_(),
    inspect.RawType: pa.binary(),
}


def without_none(kind: inspect.Type) -> Any:
    return kind.types[0] if isinstance(kind, inspect.UnionType) else kind


def _arrow_type(kind: inspect.Type) -> Any:
    match without_none(kind):
        case inspect.StructType(fields=fields):
            return pa.struct([(field.name, _arrow_type(field.type)) for field in fields])
        case inspect.ListType(item_type=item) | inspect.TupleType(item_types=[item, *_]):
            return pa.list_(_arrow_type(item))
        case inspect.DictType(key_type=key, value_type=value):
            return pa.map_(_arrow_type(key), _arrow_type(value))
        case plain:
            return _PLAIN_TYPES[type(plain)]


PARTICLE_TYPE: Any = inspect.type_info(PublishedParticle)
# `v` is the same in every message, and has no column.
SCHEMA = pa.schema([field for field in _arrow_type(PARTICLE_TYPE) if field.name != "v"])
