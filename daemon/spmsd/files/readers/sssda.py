"""The MAT file of SSSDA: a variable MASS with `set` (size and time) and `pkl` (m/z, area, relative area, height)."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spmsd.files.readers.items import Item, ReadOptions, Skipped
from spmsd_client._support.errors import Damaged

# No particle is this small in nm, or this large in um.
_UM_BELOW = 20.0


def read_sssda(paths: list[Path], options: ReadOptions) -> Iterator[Item | Skipped]:
    from scipy.io import loadmat  # slow to import

    try:
        mass = loadmat(paths[0], variable_names=["MASS"]).get("MASS")
    except NotImplementedError:
        raise Damaged("it is a MAT file of version 7.3; save it again with -v7") from None
    if mass is None or not {"set", "pkl"} <= set(mass.dtype.names or ()):
        raise Damaged("it has no variable MASS with the fields set and pkl")
    sets, peak_lists = mass["set"].ravel(), mass["pkl"].ravel()
    if mass.size == 1 and peak_lists[0].dtype == object:
        sets, peak_lists = sets[0], peak_lists[0].ravel()
        if len(sets) != len(peak_lists):
            sets = sets.T
    if len(sets) != len(peak_lists):
        raise Damaged(f"MASS has {len(sets)} entries in set but {len(peak_lists)} in pkl")
    for number, (described, peaks) in enumerate(zip(sets, peak_lists, strict=True), 1):
        try:
            yield Item(_particle(described, peaks, options), f"MASS({number})")
        except (ValueError, TypeError, IndexError) as error:
            yield Skipped(f"MASS({number}): {error}")


def _values(nested: Any) -> list[Any]:
    """The plain values in cells, structs and arrays, in order."""
    if isinstance(nested, np.void):
        return [
            value
            for name in sorted(nested.dtype.names or (), key=lambda n: "time" in n.lower())
            for value in _values(nested[name])
        ]
    return [value for part in nested.ravel() for value in _values(part)] if isinstance(nested, np.ndarray) else [nested]


def _particle(described: Any, peaks: Any, options: ReadOptions) -> dict[str, Any]:
    if len(values := _values(described)) < 2:
        raise ValueError("set must hold a size and a time")
    size, time = float(values[0]), values[1]
    fields: dict[str, Any] = {
        "time": options.times.from_text(time) if isinstance(time, str) else options.times.from_number(float(time)),
        "size_nm": (round(1000 * size, 6) if size < _UM_BELOW else size) if size > 0 else None,
    }
    table = np.asarray(peaks, float).reshape(-1, 4) if peaks.size == 0 else np.asarray(peaks, float)
    table = table.T if table.shape[1] != 4 else table
    if table.shape[1] != 4:
        raise ValueError(f"pkl is {table.shape[1]} by {table.shape[0]}; it must have four columns")
    for polarity, rows in (("pos", table[table[:, 0] > 0]), ("neg", table[table[:, 0] < 0])):
        if len(rows):
            fields[polarity] = {"mz": rows[:, 0].copy(), "area": rows[:, 1].copy(), "height": np.nan_to_num(rows[:, 3])}
    return fields
