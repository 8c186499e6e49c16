"""Counts by interval of time and by size."""

import math
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

import numpy as np

from spmsd._support.arrays import Floats, Ints
from spmsd.store.queries.dataset import Dataset
from spmsd.store.queries.sql import Filter, Parameters, from_source
from spmsd.store.sealed.hourly import HOUR_S
from spmsd_client._support.errors import UserError

MAX_INTERVALS = 200_000
By = Literal["type", "marker"] | None


class Series(NamedTuple):
    starts: Floats
    particles: Ints
    calibrated: Ints
    counts: dict[str, Ints]  # the commonest first
    expired: Ints  # of `particles`, those that are known only from hourly counts


class HitRate(NamedTuple):
    starts: Floats  # of the intervals of time or of size
    hits: Ints
    misses: Ints


class Intervals:
    """Every interval from the first to the last in which anything was measured, and the counts in them."""

    def __init__(self, dataset: Dataset, chosen: Filter, every_s: float, origin_s: float, with_misses: bool) -> None:
        if not 0 < every_s < math.inf:
            raise UserError("an interval must be longer than 0")
        self._dataset = dataset
        self._chosen = chosen
        self._every_s = float(every_s)
        self._origin_s = float(origin_s)
        self._hourly = dataset.hourly()
        self._suits_hours = chosen.where is None and chosen.types is None and _are_hours(every_s, origin_s)
        # Then the hourly counts tell all, and no particle need be read.
        self._is_all_hours = self._suits_hours and _are_hours(chosen.start or 0, chosen.end or 0)
        self._first, count = self._span(["particles", "misses"] if with_misses else ["particles"])
        self.starts = self._origin_s + self._every_s * (self._first + np.arange(count, dtype=float))

    def series(self, by: By) -> Series:
        particles = self._zeros()
        calibrated = self._zeros()
        expired = self._zeros()
        counts: dict[str, Ints] = {}
        for place, kind, name, is_expired, count in self._hourly_rows(["particles", "calibrated", by or ""]):
            if kind == "particles":
                particles[place] += count
                expired[place] += count * is_expired
            elif kind == "calibrated":
                calibrated[place] += count
            else:
                self._add(counts, name, place, count)
        kinds = "kind" if by == "type" else "NULL"
        for place, name, count, calibrated_count in self._scan(f"{kinds}, count(*), count_if(is_calibrated)"):
            particles[place] += count
            calibrated[place] += calibrated_count
            if name is not None:
                self._add(counts, name, place, count)
        if by == "marker":
            for place, name, count in self._scan("marker, count(*)", "time, unnest(map_keys(markers)) AS marker"):
                self._add(counts, name, place, count)
        return Series(self.starts, particles, calibrated, commonest_first(counts), expired)

    def misses(self) -> Ints:
        def statement(rows: str, parameters: Parameters) -> str:
            return f"SELECT {self._place('time', parameters)}, sum(count) FROM {rows} GROUP BY ALL"

        misses = self._zeros()
        found = [(place, count) for place, _, _, _, count in self._hourly_rows(["misses"])]
        for place, count in found + ([] if self._is_all_hours else self._dataset.miss_rows(statement, self._chosen)):
            misses[place] += count
        return misses

    def _zeros(self) -> Ints:
        return np.zeros(len(self.starts), np.int64)

    def _add(self, counts: dict[str, Ints], name: str, place: int, count: int) -> None:
        if name not in counts:
            counts[name] = self._zeros()
        counts[name][place] += count

    def _place(self, time: str, parameters: Parameters) -> str:
        interval = f"floor(({time} - {parameters.bind(self._origin_s)}) / {parameters.bind(self._every_s)})"
        return f"({interval} - {parameters.bind(float(self._first))})::BIGINT"

    def _scan(self, columns: str, inner_columns: str = "*") -> list[Any]:
        def statement(rows: str, parameters: Parameters) -> str:
            place = self._place("time", parameters)
            return f"SELECT {place}, {columns} FROM (SELECT {inner_columns} FROM {rows}) GROUP BY ALL"

        return [] if self._is_all_hours else self._dataset.particle_rows(statement, self._chosen)

    def _hourly_rows(self, kinds: list[str]) -> list[Any]:
        def statement(rows: str, parameters: Parameters) -> str:
            fitting = f"{self._of_kinds(kinds, parameters)} AND {self._counted_by_hour(parameters)}"
            columns = f"{self._place('hour', parameters)}, kind, name, expired, sum(count)"
            return f"SELECT {columns} FROM {rows} WHERE {fitting} GROUP BY ALL"

        return self._dataset.table_rows(statement, self._hourly)

    def _of_kinds(self, kinds: list[str], parameters: Parameters) -> str:
        return f"list_contains({parameters.bind(kinds)}, kind) AND {from_source(self._chosen, parameters)}"

    def _counted_by_hour(self, parameters: Parameters) -> str:
        """An hour that the range cuts cannot be used."""
        if not self._suits_hours:
            return "false"
        start, end = (parameters.bind(float(time)) for time in self._chosen.times)
        return f"(hour >= {start} AND hour + {HOUR_S} <= {end} AND {'true' if self._is_all_hours else 'expired'})"

    def _span(self, kinds: list[str]) -> tuple[int, int]:
        """The first interval's number, and how many there are."""
        start, end = map(float, self._chosen.times)

        def statement(rows: str, parameters: Parameters) -> str:
            in_range = f"last_time >= {parameters.bind(start)} AND first_time < {parameters.bind(end)}"
            is_counted = f"(NOT expired OR {self._counted_by_hour(parameters)})"
            fitting = f"{self._of_kinds(kinds, parameters)} AND {in_range} AND {is_counted}"
            return f"SELECT min(first_time), max(last_time) FROM {rows} WHERE {fitting} HAVING count(*) > 0"

        found = self._dataset.table_rows(statement, self._hourly)
        if not found:
            return 0, 0
        first_time = max(found[0][0], start)
        last_time = min(found[0][1], math.nextafter(end, -math.inf))
        first, last = (math.floor((time - self._origin_s) / self._every_s) for time in (first_time, last_time))
        if last - first >= MAX_INTERVALS:
            raise UserError(
                f"from {_date(first_time)} to {_date(last_time)} there are {last - first + 1:,} intervals, and the "
                f"limit is {MAX_INTERVALS:,}; choose longer ones, or a start and an end"
            )
        return first, max(last - first + 1, 0)


def particles_by_size(dataset: Dataset, chosen: Filter, edges_nm: Floats) -> dict[str, Ints]:
    """By type, which is "" for particles without one. A bin has its lower edge, and not its upper."""

    def statement(rows: str, parameters: Parameters) -> str:
        return _by_size("coalesce(kind, ''), count(*)", rows, edges_nm, parameters)

    counts: dict[str, Ints] = {}
    for place, name, count in dataset.particle_rows(statement, chosen):
        counts.setdefault(name, np.zeros(len(edges_nm) - 1, np.int64))[place] += count
    return commonest_first(counts)


def misses_by_size(dataset: Dataset, chosen: Filter, edges_nm: Floats) -> Ints:
    def statement(rows: str, parameters: Parameters) -> str:
        return _by_size("sum(count)", rows, edges_nm, parameters)

    misses = np.zeros(len(edges_nm) - 1, np.int64)
    for place, count in dataset.miss_rows(statement, chosen):
        misses[place] += count
    return misses


def _by_size(columns: str, rows: str, edges_nm: Floats, parameters: Parameters) -> str:
    if len(edges_nm) < 2 or not (np.diff(edges_nm) > 0).all():
        raise UserError("the edges of the size bins must rise")
    edges = [parameters.bind(float(edge)) for edge in edges_nm]
    place = _bin_between(edges, 0, len(edges) - 1)
    is_inside = f"size_nm >= {edges[0]} AND size_nm < {edges[-1]}"
    return f"SELECT {place}, {columns} FROM {rows} WHERE {is_inside} GROUP BY ALL HAVING count(*) > 0"


def _bin_between(edges: list[str], low: int, high: int) -> str:
    """A binary search, written out."""
    if high - low == 1:
        return f"{low}::INTEGER"
    middle = (low + high) // 2
    below = _bin_between(edges, low, middle)
    above = _bin_between(edges, middle, high)
    return f"CASE WHEN size_nm < {edges[middle]} THEN {below} ELSE {above} END"


def commonest_first(counts: dict[str, Ints]) -> dict[str, Ints]:
    return dict(sorted(counts.items(), key=lambda item: (-int(item[1].sum()), item[0])))


def _are_hours(*seconds: float) -> bool:
    return all(value % HOUR_S == 0 for value in seconds)


def _date(time: float) -> str:
    try:
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d}"
    except (OverflowError, ValueError, OSError):
        return f"Unix time {time:g}"
