"""The MAT file of SSSDA: a variable MASS with `set` (size and time) and `pkl` (m/z, area, relative area, height)."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from spmsd.files.readers import mat5
from spmsd.files.readers.items import Item, ReadOptions, Skipped, recorded_preset
from spmsd.files.readers.spectrum_shape import check_peaks
from spmsd.files.readers.tables.size_column import SizeColumn, SizeSpelling
from spmsd.files.readers.time.column import TimeColumn, TimeSpelling
from spmsd.files.readers.time.epochs import MATLAB_EPOCH_DAY
from spmsd.files.readers.time.repeated_hours import RepeatedHours
from spmsd_client._support.errors import Damaged

_PKL_WIDTH = 4
_DAY_S = 86_400


def read_sssda(paths: list[Path], options: ReadOptions) -> Iterator[Item | Skipped]:
    path = paths[0]
    provenance = _provenance(path)
    preset = provenance and recorded_preset(provenance)
    sizes, times = _spellings(path, options, is_own=provenance is not None)
    hours = RepeatedHours(options.times, lambda: _wall_times(path, times), path.stat().st_mtime)
    for number, (described, peaks) in enumerate(
        itertools.zip_longest(_sets(path), _field(path, "pkl"), fillvalue=...), 1
    ):
        if described is ... or peaks is ...:
            raise Damaged(f"MASS has {number - 1} entries in one of set and pkl, and more in the other")
        try:
            size, time = _size_and_time(described)
            if times is None:
                # Our own day numbers are in UTC, wherever they are read.
                unix_s = round((float(time) - MATLAB_EPOCH_DAY) * _DAY_S, 4)
            else:
                moment = times.moment_of(time)
                unix_s = hours.unix_s(number, moment) if isinstance(moment, datetime) else moment
            spectra = _spectra(peaks)
            fields = {"time": unix_s, "size_nm": sizes.size_nm(size), **spectra}
        except (ValueError, TypeError) as error:
            yield Skipped(f"MASS({number}): {error}")
        else:
            yield Item(fields | ({"instrument": preset} if preset else {}), f"MASS({number})", written=(time, spectra))


def _provenance(path: Path) -> str | None:
    """Of a file that we wrote."""
    for matrix, stream in mat5.variables(path):
        if matrix.name == "spmsd":
            return "".join(map(str, _values(stream.value(matrix))))
    return None


def _spellings(path: Path, options: ReadOptions, is_own: bool) -> tuple[SizeSpelling, TimeSpelling | None]:
    def say(text: str) -> None:
        options.notes.say(text, path)

    if is_own:
        return SizeSpelling("um", ".", True, say), None
    sizes = SizeColumn()
    times = TimeColumn()
    # Where the file is damaged, the reading itself says so, after the particles before the fault.
    with suppress(Damaged):
        for described in _sets(path):
            with suppress(ValueError):
                size, time = _size_and_time(described)
                sizes.observe(size)
                times.observe(time)
    return sizes.decide(options.settings.size_unit, ".", False, say), times.decide(path, options)


def _wall_times(path: Path, times: TimeSpelling | None) -> Iterator[tuple[int, datetime]]:
    for number, described in enumerate(_sets(path), 1):
        with suppress(ValueError):
            if times and isinstance(moment := times.moment_of(_size_and_time(described)[1]), datetime):
                yield number, moment


def _mass(path: Path) -> Iterator[tuple[mat5.Matrix, mat5.Stream]]:
    """Once, while the file is open."""
    for matrix, stream in mat5.variables(path):
        if matrix.name == "MASS" and {"set", "pkl"} <= set(matrix.fields):
            yield matrix, stream
            return
    raise Damaged("it has no variable MASS with the fields set and pkl")


def _field(path: Path, name: str) -> Iterator[Any]:
    """A value for each element of a struct array. Of a single struct, each cell of `pkl`, and `set` whole."""
    for mass, stream in _mass(path):
        for field in (field for _ in range(mass.size) for field in mass.fields):
            matrix = stream.matrix()
            if field != name:
                stream.skip(matrix)
            elif name == "pkl" and mass.size == 1 and matrix.kind == mat5.CELL:
                yield from (stream.value(stream.matrix()) for _ in range(matrix.size))
            else:
                yield stream.value(matrix)


def _count_of_cells(path: Path) -> int | None:
    """Of a single struct whose `pkl` is a cell array."""
    for mass, stream in _mass(path):
        for field in mass.fields if mass.size == 1 else ():
            matrix = stream.matrix()
            if field == "pkl":
                return matrix.size if matrix.kind == mat5.CELL else None
            stream.skip(matrix)
    return None


def _sets(path: Path) -> Iterator[Any]:
    count = _count_of_cells(path)
    for value in _field(path, "set"):
        if count is None or count == 1:
            yield value
        elif value is None:
            raise Damaged("its set is a MATLAB table or object; save it as numbers")
        elif value.size == 1 and isinstance(columns := value.item(), dict):
            yield from zip(*map(_values, _time_last(columns)), strict=True)
        else:
            yield from value if len(value) == count else value.T


def _time_last(fields: dict[str, Any]) -> list[Any]:
    return [fields[name] for name in sorted(fields, key=lambda name: "time" in name.lower())]


def _values(nested: Any) -> list[Any]:
    """The plain values in cells, structs and arrays, in order."""
    if isinstance(nested, dict):
        nested = _time_last(nested)
    elif isinstance(nested, np.ndarray):
        nested = nested.ravel().tolist()
    return [value for part in nested for value in _values(part)] if isinstance(nested, list | tuple) else [nested]


def _size_and_time(described: Any) -> tuple[str, str]:
    """As a table's cells would have them."""
    values = _values(described)
    if len(values) < 2 or None in values[:2]:
        raise ValueError("set must hold a size and a time, as numbers or text")
    return str(values[0]), str(values[1])


def _spectra(peaks: Any) -> dict[str, Any]:
    table = np.asarray(peaks, float)
    table = table.reshape(0, _PKL_WIDTH) if table.size == 0 else table
    if table.ndim != 2 or _PKL_WIDTH not in table.shape:
        raise ValueError(f"pkl is {' by '.join(map(str, table.shape)) or 'no matrix'}; it must have four columns")
    table = table if table.shape[1] == _PKL_WIDTH else table.T
    spectra = {}
    for polarity, rows in (("pos", table[table[:, 0] > 0]), ("neg", table[table[:, 0] < 0])):
        if len(rows):
            check_peaks(rows[:, 0], "mz")
            spectra[polarity] = {
                "mz": rows[:, 0].copy(),
                "area": rows[:, 1].copy(),
                "height": np.nan_to_num(rows[:, 3]),
            }
    return spectra
