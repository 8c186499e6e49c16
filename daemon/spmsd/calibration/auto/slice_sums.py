"""The search's innermost loop, written in vectors.

Compiled from Python it would store the row after every slice, which is much slower than summing in registers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from spmsd._support.arrays import Array, Ints

VECTOR_CELLS = 32
_CELL_BYTES = 4
_VECTOR = ir.VectorType(ir.FloatType(), VECTOR_CELLS)
_LANE = ir.IntType(32)


def sum_slices(row: Array, table: Array, firsts: Ints, weights: Array, least: np.float32) -> bool:
    """Fill `row` with a weighted sum of slices of `table`. Returns whether any of its cells reaches `least`.

    All but `firsts` are float32. The row's length is a multiple of VECTOR_CELLS. Kernels run `_in_vectors` instead.
    """
    row[:] = 0.0
    for first, weight in zip(firsts, weights, strict=True):
        row += weight * table[first : first + len(row)]
    return bool(row.max() >= least)


def _signature(_context: object) -> Callable[..., Any]:
    return lambda row, table, firsts, weights, least: types.boolean


def _in_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    arrays = zip(signature.args[:-1], arguments, strict=False)
    row, table, firsts, weights = (context.make_array(kind)(context, builder, array) for kind, array in arrays)
    least = _in_every_lane(builder, arguments[-1])
    is_reached = cgutils.alloca_once_value(builder, cgutils.false_bit)
    size = row.nitems.type
    with cgutils.for_range_slice(builder, size(0), row.nitems, size(VECTOR_CELLS)) as (cell, _):
        total = cgutils.alloca_once_value(builder, _VECTOR(None))
        with cgutils.for_range(builder, firsts.nitems) as loop:
            first = builder.load(builder.gep(firsts.data, [loop.index]))
            weight = _in_every_lane(builder, builder.load(builder.gep(weights.data, [loop.index])))
            cells = builder.load(_vector_at(builder, table, builder.add(first, cell)), align=_CELL_BYTES)
            weighted = builder.fmul(weight, cells, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), weighted, flags=["contract"]), total)
        builder.store(builder.load(total), _vector_at(builder, row, cell), align=_CELL_BYTES)
        reaching = builder.bitcast(builder.fcmp_ordered(">=", builder.load(total), least), ir.IntType(VECTOR_CELLS))
        builder.store(builder.or_(builder.load(is_reached), cgutils.is_not_null(builder, reaching)), is_reached)
    return builder.load(is_reached)


def _vector_at(builder: Any, array: Any, cell: Any) -> Any:
    return builder.bitcast(builder.gep(array.data, [cell]), _VECTOR.as_pointer())


def _in_every_lane(builder: Any, number: Any) -> Any:
    in_first_lane = builder.insert_element(_VECTOR(None), number, _LANE(0))
    return builder.shuffle_vector(in_first_lane, in_first_lane, ir.VectorType(_LANE, VECTOR_CELLS)([0] * VECTOR_CELLS))


type_callable(sum_slices)(_signature)
lower_builtin(sum_slices, types.Array, types.Array, types.Array, types.Array, types.float32)(_in_vectors)
