"""Particles that were sized but gave no spectrum: an ATOFMS `.sem`, and the list that we write beside an output."""

import heapq
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from spmsd.files.readers.atofms import tsi_zone_offset_s
from spmsd.files.readers.atofms_sidecars import sized_rows, wall_times
from spmsd.files.readers.delimited import rows_of
from spmsd.files.readers.file_names import OWN_MISSES_SUFFIX
from spmsd.files.readers.items import Item, Miss, ReadOptions, Skipped
from spmsd.files.readers.lines import lines_of
from spmsd.files.readers.time.repeated_hours import RepeatedHours
from spmsd_client import wire
from spmsd_client._support.errors import Damaged

OWN_HEADER = ("source", "time", "size_nm", "count")


def read_missed(paths: list[Path], options: ReadOptions, start_byte: int = 0) -> Iterator[Miss | Skipped]:
    read = _read_own if paths[0].name.lower().endswith(OWN_MISSES_SUFFIX) else _read_sem
    yield from read(paths[0], options, start_byte)


def _read_own(path: Path, options: ReadOptions, start_byte: int) -> Iterator[Miss | Skipped]:
    for row in rows_of(lines_of(path, start_byte=start_byte), ","):
        if tuple(row.cells) == OWN_HEADER:
            continue
        try:
            source, time, size, count = row.cells
            miss = Miss(options.times.from_text(time), float(size) if size else None, int(count))
        except ValueError as error:
            yield Skipped(f"line {row.line}: it is no {', '.join(OWN_HEADER)}: {error}", row.end_byte)
        else:
            yield miss._replace(source=source.removeprefix("'"), end_byte=row.end_byte, written=",".join(row.cells))


def _read_sem(path: Path, options: ReadOptions, start_byte: int) -> Iterator[Miss | Skipped]:
    sizes = options.size_calibration(path)
    hours = RepeatedHours(options.times, lambda: _wall_times(path, options), path.stat().st_mtime)
    ahead_s = None
    whole_shape = None
    for row, sized in sized_rows(path, start_byte):
        # TSI leaves the last line without an end. A row ends in a time of fixed length, which shows if it is whole.
        shape = (len(row.cells), len(row.cells[-1]))
        if options.growing and not row.ended and shape != whole_shape:
            raise Damaged("its last line is cut short")
        whole_shape = shape
        try:
            if sized is None:
                raise ValueError("it is no particle's number, transit count and time")
            moment = sized.moment(options.times)
            if sized.is_tsi and ahead_s is None:
                ahead_s = _ahead_s(path)
            if ahead_s is None or math.isnan(ahead_s):
                time = hours.unix_s(row.end_byte, moment)
            else:
                time = moment.replace(tzinfo=UTC).timestamp() - ahead_s
        except ValueError as error:
            yield Skipped(f"line {row.line}: {error}", row.end_byte)
        else:
            yield Miss(time, sizes.size_nm(sized.speed_m_per_s), end_byte=row.end_byte, written=",".join(row.cells))


def _ahead_s(path: Path) -> float:
    """TSI's hits are in UTC and its misses in local time, and the two must agree. NaN if no hit is at hand."""
    offset_s = tsi_zone_offset_s(path.parent, path.stem)
    return math.nan if offset_s is None else offset_s


def _wall_times(path: Path, options: ReadOptions) -> Iterator[tuple[int, datetime]]:
    rows = ((row.end_byte, sized) for row, sized in sized_rows(path) if row.ended or not options.growing)
    return wall_times(rows, options.times)


class WaitingMisses:
    """The misses of the folder being read, each held back until the particles have reached its time."""

    def __init__(self) -> None:
        self._folder: Path | None = None
        self._lists: list[Iterator[Miss]] = []
        self._merged: Iterator[Miss] = iter(())
        self._next: Miss | None = None

    def enter(self, folder: Path | None) -> Iterator[Miss]:
        """What is left of the folder before."""
        if folder != self._folder:
            self._folder = folder
            yield from self._until(math.inf)

    def add(self, misses: Iterator[Miss]) -> None:
        self._lists.append(misses)

    def before(self, item: Item) -> Iterator[Miss]:
        if self._next is None and not self._lists:
            return
        try:
            time = wire.peek(item.content).time if isinstance(item.content, bytes) else float(item.content["time"])
        except (ValueError, TypeError, KeyError, OverflowError):
            return
        yield from self._until(time)

    def _until(self, time: float) -> Iterator[Miss]:
        if self._lists:
            held = [self._next] if self._next else []
            self._merged = heapq.merge(held, self._merged, *self._lists, key=lambda miss: miss.time)
            self._lists = []
            self._next = next(self._merged, None)
        while self._next is not None and self._next.time <= time:
            yield self._next
            self._next = next(self._merged, None)
