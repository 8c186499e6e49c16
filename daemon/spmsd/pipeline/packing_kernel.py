"""Writes msgpack maps straight from columns of numbers, by a plan of steps."""

from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Bools, Ints
from spmsd._support.compiled import inlined, kernel

# What follows a step's text.
NOTHING, FLOAT, PEAK_FLOATS, PEAK_NAMES = range(4)
# `field` says whether the step is taken, and `column` where its numbers are.
STEP = np.dtype([("field", "i8"), ("text", "i8"), ("kind", "i8"), ("column", "i8")])

# From the msgpack specification.
FLOAT_BYTES = 9
LIST_HEAD_BYTES = 3
SMALL_COUNT = 16
SMALL_LIST = 0x90
LIST_16 = 0xDC
FLOAT_64 = 0xCB


class Texts(NamedTuple):
    """Packed values, end to end."""

    joined: Array
    starts: Ints  # one more than there are
    first_name: int  # the text before it is nil


class Columns(NamedTuple):
    """Floats are given by their bits."""

    is_given: Bools  # by field and map
    numbers: Ints  # by column and map
    peak_numbers: Ints  # by column and peak
    first_peak: Ints  # one more than there are maps


@kernel
def pack_maps(steps: Array, text_arrays: Any, column_arrays: Any, packed: Array, ends: Ints) -> None:
    """Text n is the head of a map of n fields. `packed` must have room for all; each map's end goes into `ends`."""
    texts = Texts(*text_arrays)
    columns = Columns(*column_arrays)
    end = 0
    for number in range(len(ends)):
        field_count = 0
        for field in range(len(columns.is_given)):
            field_count += columns.is_given[field, number]
        end = _put_text(packed, end, texts, field_count)
        for step in steps:
            if columns.is_given[step.field, number]:
                end = _put_step(packed, end, step, texts, columns, number)
        ends[number] = end


@inlined
def _put_step(packed: Array, end: int, step: Any, texts: Texts, columns: Columns, number: int) -> int:
    end = _put_text(packed, end, texts, step.text)
    if step.kind == NOTHING:
        return end
    if step.kind == FLOAT:
        return _put_float(packed, end, columns.numbers[step.column, number])
    first = columns.first_peak[number]
    past_last = columns.first_peak[number + 1]
    end = _put_list_head(packed, end, past_last - first)
    for peak in range(first, past_last):
        value = columns.peak_numbers[step.column, peak]
        if step.kind == PEAK_FLOATS:
            end = _put_float(packed, end, value)
        else:
            end = _put_text(packed, end, texts, texts.first_name + value)
    return end


@inlined
def _put_text(packed: Array, end: int, texts: Texts, number: int) -> int:
    for place in range(texts.starts[number], texts.starts[number + 1]):
        packed[end] = texts.joined[place]
        end += 1
    return end


@inlined
def _put_float(packed: Array, end: int, bits: int) -> int:
    own = packed[end:]
    own[0] = FLOAT_64
    for place in range(1, FLOAT_BYTES):
        own[place] = bits >> 8 * (FLOAT_BYTES - 1 - place) & 0xFF
    return end + FLOAT_BYTES


@inlined
def _put_list_head(packed: Array, end: int, count: int) -> int:
    if count < SMALL_COUNT:
        packed[end] = SMALL_LIST + count
        return end + 1
    packed[end] = LIST_16
    packed[end + 1] = count >> 8
    packed[end + 2] = count & 0xFF
    return end + LIST_HEAD_BYTES
