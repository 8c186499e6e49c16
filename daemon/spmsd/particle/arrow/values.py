"""Arrow arrays as NumPy arrays and lists."""

from typing import Any

import numpy as np
import pyarrow as pa

from spmsd._support.arrays import Array


def as_struct_array(columns: Any) -> Any:
    arrays = [array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array for array in columns.columns]
    return pa.StructArray.from_arrays(arrays, columns.schema.names)


def children_of(structs: Any) -> dict[str, Any]:
    return {field.name: child for field, child in zip(structs.type, structs.flatten(), strict=True)}


def plain_values(array: Any) -> list[Any]:
    if pa.types.is_string(array.type):
        texts, indexes = encoded_texts(array)
        return np.array([*texts, None], object)[indexes].tolist()  # type: ignore[no-any-return]
    return array.to_pylist() if array.null_count else as_numpy(array).tolist()  # type: ignore[no-any-return]


def as_numpy(array: Any) -> Array:
    return np.asarray(array.to_numpy(zero_copy_only=False))


def encoded_texts(texts: Any) -> tuple[tuple[str, ...], Array]:
    """The distinct texts, and each one's index among them, or -1."""
    encoded = texts.dictionary_encode()
    return tuple(encoded.dictionary.to_pylist()), as_numpy(encoded.indices.fill_null(-1))
