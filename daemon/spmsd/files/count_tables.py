"""Tables of counts from a History, by interval of time or of size, and their CSV files."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from spmsd._support.arrays import Floats, Ints
from spmsd.selection import tree
from spmsd.selection.classes import class_ids
from spmsd.store.history import Filter, History
from spmsd.store.queries.series import By
from spmsd.store.sealed.hourly import HOUR_S
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import replacing
from spmsd_client._support.text import spreadsheet_text
from spmsd_client.art2a import Model

_UNCLASSIFIED = "unclassified"
_NO_MISSES = "there is no hit rate, as no misses are stored; they come from `miss` messages or from .sem files"
# With a selection, intervals are laid out only where particles are still kept.
_ANY = tree.Or((tree.Calibrated(), tree.Not(tree.Calibrated())))
_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": HOUR_S, "d": 24 * HOUR_S}
_INTERVAL = re.compile(r"\s*(\d{1,9}(?:\.\d{1,9})?)\s*([a-z]*)\s*", re.IGNORECASE)
_SHORTEST_INTERVAL_S = 0.001
# From 10 nm to 100 um, at 16 bins a decade.
_SIZE_EDGES_NM = np.round(np.logspace(1, 5, 65), 1)
Columns = dict[str, Ints]
Table = dict[str, Any]  # a column under each heading


def interval_s(text: str) -> float:
    found = _INTERVAL.fullmatch(text)
    if not found or found[2].lower() not in _UNITS_S or float(found[1]) < _SHORTEST_INTERVAL_S:
        raise UserError(f"--every: {text[:40]!r} is no interval; write one such as 30s, 10min, 1h or 1d")
    return float(found[1]) * _UNITS_S[found[2].lower()]


class TimeRows:
    """Intervals that follow the clock of a zone: a day begins at its midnight, and may have 23 or 25 hours."""

    def __init__(self, every_s: float, zone: tzinfo | None, first_time: float) -> None:
        self._zone = zone or UTC
        self._wanted_s = every_s
        self._joins_hours = zone is not None and every_s > HOUR_S and every_s % HOUR_S == 0
        self.every_s = HOUR_S if self._joins_hours else every_s
        self.origin_s = -self._offset_s(first_time) % self.every_s

    def table(self, starts: Floats, columns: Columns) -> Table:
        if self._joins_hours and len(starts):
            on_the_clock = (starts + np.array(list(map(self._offset_s, starts)))) // self._wanted_s
            intervals, firsts = np.unique(on_the_clock, return_index=True)
            columns = {name: np.add.reduceat(counts, firsts) for name, counts in columns.items()}
            # Only the first can have begun before its first hour here.
            clock_start = intervals[0] * self._wanted_s
            first_start = clock_start - self._offset_s(clock_start - self._offset_s(starts[0]))
            starts = np.array([first_start, *starts[firsts[1:]]])
        return {"time": list(map(self._written, starts.tolist())), **columns}

    def _offset_s(self, time: float) -> float:
        try:
            offset = datetime.fromtimestamp(time, self._zone).utcoffset()
        except (ValueError, OverflowError, OSError):
            return 0.0
        return offset.total_seconds() if offset else 0.0

    def _written(self, time: float) -> str | float:
        try:
            moment = datetime.fromtimestamp(time, self._zone)
        except (ValueError, OverflowError, OSError):
            return time
        return moment.isoformat(timespec="milliseconds" if self._wanted_s % 1 else "seconds").replace("+00:00", "Z")


def by_time(history: History, chosen: Filter, rows: TimeRows, by: By, names: Iterable[str]) -> Table:
    found = history.series(chosen, rows.every_s, by, rows.origin_s)
    counts = _with_zeros(found.counts, names, len(found.starts))
    return rows.table(found.starts, {"particles": found.particles, **counts, "calibrated": found.calibrated})


def classes_by_time(history: History, chosen: Filter, rows: TimeRows, model: Model) -> Table:
    starts = history.series(replace(chosen, where=_ANY), rows.every_s, None, rows.origin_s).starts
    names = _class_names(model)
    column_of = {class_id: column for column, class_id in enumerate(names)}
    counts = np.zeros((len(names), len(starts)), np.int64)
    for table in history.tables(chosen) if len(starts) else ():
        places = np.searchsorted(starts, table.particles["time"], side="right") - 1
        columns = np.array([column_of[class_id] for class_id in class_ids(model, table).tolist()], int)
        # Others have come since the intervals were laid out.
        is_inside = (places >= 0) & (table.particles["time"] < starts[-1] + rows.every_s)
        np.add.at(counts, (columns[is_inside], places[is_inside]), 1)
    return rows.table(starts, {"particles": counts.sum(axis=0), **dict(zip(names.values(), counts, strict=True))})


def hit_rate_by_time(history: History, chosen: Filter, rows: TimeRows) -> Table:
    found = history.hit_rate(chosen, rows.every_s, rows.origin_s)
    if found is None:
        raise UserError(_NO_MISSES)
    return _with_hit_rate(rows.table(found.starts, {"particles": found.hits, "misses": found.misses}))


def by_size(history: History, chosen: Filter, type_names: Iterable[str] | None) -> Table:
    """Of the types, or without their names the hit rate. Particles that have no size are left out."""
    if type_names is None:
        found = history.hit_rate_by_size(chosen, _SIZE_EDGES_NM)
        if found is None:
            raise UserError("there is no hit rate by size, as no miss with a size is stored for this time")
        return _with_hit_rate(_size_table({"particles": found.hits, "misses": found.misses}))
    counts = _with_zeros(history.sizes(chosen, _SIZE_EDGES_NM), ["", *type_names], len(_SIZE_EDGES_NM) - 1)
    particles = np.sum(list(counts.values()), axis=0)
    del counts[""]
    return _size_table({"particles": particles, **counts})


def _with_zeros(counts: Columns, names: Iterable[str], row_count: int) -> Columns:
    return {name: np.zeros(row_count, np.int64) for name in names} | counts


def _class_names(model: Model) -> dict[int, str]:
    """By id, each with a name of its own."""
    listed = model.listed()
    times_named = Counter(["time", "particles", _UNCLASSIFIED, *(found.name for found in listed)])
    names = {found.id: found.name if times_named[found.name] == 1 else f"{found.name} ({found.id})" for found in listed}
    return names | {-1: _UNCLASSIFIED}


def _with_hit_rate(table: Table) -> Table:
    """It is left empty where nothing was sized."""
    pairs = zip(table["particles"].tolist(), table["misses"].tolist(), strict=True)
    return table | {"hit_rate": [round(hits / (hits + misses), 6) if hits + misses else None for hits, misses in pairs]}


def _size_table(columns: Columns) -> Table:
    """From the first bin that has anything to the last."""
    filled = np.flatnonzero(np.sum(list(columns.values()), axis=0))
    rows = slice(filled[0], filled[-1] + 1) if len(filled) else slice(0)
    edges = {"from_nm": _SIZE_EDGES_NM[:-1][rows], "to_nm": _SIZE_EDGES_NM[1:][rows]}
    return edges | {name: counts[rows] for name, counts in columns.items()}


def write_table(path: Path, table: Table) -> None:
    header = list(map(spreadsheet_text, table))
    # Excel needs the mark to read names that are not plain ASCII.
    encoding = "utf-8" if all(name.isascii() for name in header) else "utf-8-sig"
    rows: Iterator[Any] = zip(*table.values(), strict=True)
    try:
        with replacing(path) as partial, partial.open("w", encoding=encoding, newline="") as file:
            writer = csv.writer(file)
            writer.writerow(header)
            writer.writerows(rows)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror or error}") from None
