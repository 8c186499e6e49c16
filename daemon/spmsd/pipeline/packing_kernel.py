"""Writes msgpack maps straight from columns of numbers, by a plan of steps."""

from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Ints
from spmsd._support.compiled import inlined, inner, kernel

# What follows a step's text.
NOTHING, FLOAT, WHOLE, NAME, PEAK_FLOATS, PEAK_NAMES = range(6)
# `column` says where the step's numbers are. The texts of its names follow its own, after one of nil for -1.
STEP = np.dtype([("text", "i8"), ("kind", "i8"), ("column", "i8")])
# The choices for a key of a map, beside the number of a given value.
BY_STEPS = -1
LEFT_OUT = -2
NIL = -3

# From the msgpack specification.
FLOAT_BYTES = 9
LIST_HEAD_BYTES = 3
SMALL_COUNT = 16
SMALL_LIST = 0x90
LIST_16 = 0xDC
FLOAT_64 = 0xCB
_NIL_BYTE = 0xC0
_SMALL_WHOLE = 128
_WHOLE_8 = 0xCC


class _Plan(NamedTuple):
    """Its texts are the keys, a map's head for each count of keys, and those of the steps."""

    texts: Array
    text_starts: Ints
    steps: Array
    first_step: Ints  # one more than there are keys


class _Values(NamedTuple):
    """Floats are given by their bits."""

    choices: Ints  # by key and map
    given: Array
    given_starts: Ints
    numbers: Ints  # by column and map
    peak_numbers: Ints  # by column and peak
    first_peak: Ints  # one more than there are maps


@kernel
def pack_maps(plan_arrays: Any, value_arrays: Any, packed: Array, ends: Ints) -> None:
    """`packed` must have room for all. Each map's end goes into `ends`."""
    plan = _Plan(*plan_arrays)
    values = _Values(*value_arrays)
    key_count = len(values.choices)
    end = 0
    for number in range(len(ends)):
        chosen_count = 0
        for key in range(key_count):
            chosen_count += values.choices[key, number] != LEFT_OUT
        end = _put_text(packed, end, plan.texts, plan.text_starts, key_count + chosen_count)
        for key in range(key_count):
            choice = values.choices[key, number]
            if choice == LEFT_OUT:
                continue
            end = _put_text(packed, end, plan.texts, plan.text_starts, key)
            if choice == BY_STEPS:
                for step in range(plan.first_step[key], plan.first_step[key + 1]):
                    end = _put_step(packed, end, plan.steps[step], plan, values, number)
            elif choice == NIL:
                packed[end] = _NIL_BYTE
                end += 1
            else:
                end = _put_text(packed, end, values.given, values.given_starts, choice)
        ends[number] = end


@inlined
def _put_step(packed: Array, end: int, step: Any, plan: _Plan, values: _Values, number: int) -> int:
    end = _put_text(packed, end, plan.texts, plan.text_starts, step.text)
    if step.kind == NOTHING:
        return end
    if step.kind == FLOAT:
        return _put_float(packed, end, values.numbers[step.column, number])
    if step.kind == WHOLE:
        return _put_whole(packed, end, values.numbers[step.column, number])
    if step.kind == NAME:
        return _put_name(packed, end, step, plan, values.numbers[step.column, number])
    first = values.first_peak[number]
    past_last = values.first_peak[number + 1]
    end = _put_list_head(packed, end, past_last - first)
    for value in values.peak_numbers[step.column, first:past_last]:
        end = _put_float(packed, end, value) if step.kind == PEAK_FLOATS else _put_name(packed, end, step, plan, value)
    return end


@inlined
def _put_name(packed: Array, end: int, step: Any, plan: _Plan, name: int) -> int:
    nil = step.text + 1
    return _put_text(packed, end, plan.texts, plan.text_starts, nil + 1 + name)


@inner
def _put_text(packed: Array, end: int, texts: Array, starts: Ints, number: int) -> int:
    text = texts[starts[number] : starts[number + 1]]
    own = packed[end:]
    for place in range(len(text)):
        own[place] = text[place]
    return end + len(text)


@inlined
def _put_float(packed: Array, end: int, bits: int) -> int:
    own = packed[end:]
    own[0] = FLOAT_64
    for place in range(1, FLOAT_BYTES):
        own[place] = bits >> 8 * (FLOAT_BYTES - 1 - place) & 0xFF
    return end + FLOAT_BYTES


@inlined
def _put_whole(packed: Array, end: int, whole: int) -> int:
    """In the fewest bytes. It must not be negative."""
    if whole < _SMALL_WHOLE:
        packed[end] = whole
        return end + 1
    packed[end] = _WHOLE_8
    size = 1
    while size < FLOAT_BYTES - 1 and whole >> 8 * size:
        packed[end] += 1
        size *= 2
    for place in range(size):
        packed[end + size - place] = whole >> 8 * place & 0xFF
    return end + 1 + size


@inlined
def _put_list_head(packed: Array, end: int, count: int) -> int:
    if count < SMALL_COUNT:
        packed[end] = SMALL_LIST + count
        return end + 1
    packed[end] = LIST_16
    packed[end + 1] = count >> 8
    packed[end + 2] = count & 0xFF
    return end + LIST_HEAD_BYTES
