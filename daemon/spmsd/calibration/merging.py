"""What two batches learned side by side, put together. Importing this does not load numba."""

from typing import Any

import numpy as np

from spmsd._support.arrays import Array
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.prior import PRIOR

_COUNTS = ("seen", "learned", "class_count", "gain_count")
# A mean of two sound values is sound, also for the terms of a covariance.
_AVERAGES = (
    *("var_stretch", "covariance", "var_offset", "noise_share", "area_floor", "width_scale", "saturated_bias"),
    *("shift_slopes", "shift_information", "bend_sd", "clipped_gain", "variance", "background_share", "family_votes"),
    *("isotope_variance", "isotope_miss_share"),
)
_AXIS_AVERAGES = ("stretch", "offset", "far_share")
_AXIS_LOCK = ("t0", "k", "since_lock", "misses", "far_count", "far_axes")
_POOLED = ("pooled_line_u", "pooled_count", "pooled_miss_u", "pooled_miss_sd", "pooled_spread")


def _places_of(names: tuple[str, ...]) -> Array:
    """Among a prior's bytes, taken as 64-bit floats."""
    marked = np.zeros(1, PRIOR)
    for name in names:
        marked[name] = 1.0
    return np.flatnonzero(marked.view(float))


_COUNT_PLACES = _places_of(_COUNTS)
_AVERAGE_PLACES = _places_of(_AVERAGES)


def merge_priors(current: Array, started_from: Array, taught: Array) -> Array:
    """`current` and `taught` both descend from `started_from`. Each counts by the spectra that it has seen since."""
    merged = np.frombuffer(bytearray(current.tobytes()), PRIOR)
    numbers = (priors.view(float).reshape(len(priors), -1) for priors in (merged, started_from, taught))
    for into, start, other, *own_numbers in zip(merged, started_from, taught, *numbers, strict=True):
        news = other["seen"] - start["seen"]
        if news > 0:
            share = news / (news + max(into["seen"] - start["seen"], 0))
            _merge_axis(into, start, other, share)
            _merge_pooled(into, start, other)
            _merge_ceiling(into, other)
            _merge_numbers(share, *own_numbers)
    return merged


def _merge_numbers(share: float, current: Array, start: Array, taught: Array) -> None:
    current[_AVERAGE_PLACES] += share * (taught[_AVERAGE_PLACES] - current[_AVERAGE_PLACES])
    current[_COUNT_PLACES] += taught[_COUNT_PLACES] - start[_COUNT_PLACES]


def _merge_ceiling(current: Any, taught: Any) -> None:
    if (taught["area_ceiling"], taught["ceiling_hits"]) > (current["area_ceiling"], current["ceiling_hits"]):
        current["area_ceiling"] = taught["area_ceiling"]
        current["ceiling_hits"] = taught["ceiling_hits"]


def _merge_axis(current: Any, start: Any, taught: Any, share: float) -> None:
    """A mean that has jumped makes the other one stale."""
    if _has_jumped(current, start):
        return
    if _has_jumped(taught, start):
        for name in (*_AXIS_AVERAGES, *_AXIS_LOCK):
            current[name] = taught[name]
        return
    for name in _AXIS_AVERAGES:
        current[name] += share * (taught[name] - current[name])
    current["t0"] = taught["t0"]
    current["k"] = taught["k"]
    current["since_lock"] += taught["since_lock"] - start["since_lock"]
    has_found_none = taught["misses"] - start["misses"] == taught["seen"] - start["seen"]
    current["misses"] = current["misses"] + taught["seen"] - start["seen"] if has_found_none else taught["misses"]
    end = int(taught["far_count"])
    for number in range(max(int(start["far_count"]), end - par.FAR_AXES_KEPT), end):
        place = int(current["far_count"]) % par.FAR_AXES_KEPT
        current["far_axes"][place] = taught["far_axes"][number % par.FAR_AXES_KEPT]
        current["far_count"] += 1


def _has_jumped(later: Any, start: Any) -> bool:
    """To a new lock, or to a new coarse axis."""
    is_retyped = start["seen"] > 0 and (later["t0"], later["k"]) != (start["t0"], start["k"])
    is_relocked = later["since_lock"] - start["since_lock"] != later["learned"] - start["learned"]
    return bool(is_retyped or is_relocked or later["far_count"] < start["far_count"])


def _merge_pooled(current: Any, start: Any, taught: Any) -> None:
    """Mass by mass: the one that has learned anything, or of two the one with more peaks behind it."""
    is_taught = taught["pooled_miss_u"] != start["pooled_miss_u"]
    is_stale = current["pooled_miss_u"] == start["pooled_miss_u"]
    take = is_taught & (is_stale | (taught["pooled_count"] >= current["pooled_count"]))
    for name in _POOLED:
        np.copyto(current[name], taught[name], where=take)
