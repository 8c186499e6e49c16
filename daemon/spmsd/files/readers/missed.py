"""Particles that were sized but gave no spectrum: an ATOFMS `.sem`, and the list that we write beside an output."""

import csv
import heapq
from collections.abc import Callable, Iterator
from pathlib import Path

from spmsd.files.readers import atofms
from spmsd.files.readers.delimited import whole_number
from spmsd.files.readers.items import Miss, ReadOptions, Skipped
from spmsd.files.readers.lines import lines_of
from spmsd.files.readers.sizing import speed_of
from spmsd_client import wire
from spmsd_client._support.errors import Damaged

OWN_SUFFIX = ".misses.csv"
OWN_HEADER = ("source", "time", "size_nm", "count")


def lists_misses(name: str) -> bool:
    return name.lower().endswith((".sem", OWN_SUFFIX))


def misses_path(output: Path) -> Path:
    return output.with_name(output.name + OWN_SUFFIX)


def read_missed(paths: list[Path], options: ReadOptions, start_byte: int = 0) -> Iterator[Miss | Skipped]:
    path = paths[0]
    is_own = path.name.lower().endswith(OWN_SUFFIX)
    sizes = None if is_own else options.sidecars.size_calibration(path.parent)
    for line in lines_of(path, start_byte=start_byte):
        cells = [cell.strip() for cell in next(csv.reader([line.text[:4096]]), [])]
        if not any(cells) or tuple(cells) == OWN_HEADER:
            continue
        if options.growing and not line.ended:
            raise Damaged("its last line is cut short")
        try:
            if sizes is None:
                source, time, size, count = cells
                miss = Miss(
                    options.times.from_text(time), float(size) if size else None, int(count), source.removeprefix("'")
                )
            elif len(cells) == 4:
                miss = Miss(atofms.tsi_time(path, cells[3], options), sizes.size_nm(speed_of(whole_number(cells[1]))))
            else:
                miss = Miss(options.times.from_text(cells[4]), sizes.size_nm(speed_of(whole_number(cells[1]))))
        except (ValueError, IndexError) as error:
            yield Skipped(f"line {line.number}: {error}", line.end_byte)
        else:
            yield miss._replace(end_byte=line.end_byte, written=line.text)


class WaitingMisses:
    """The misses of the folder being read, each held back until the particles have reached its time."""

    def __init__(self, on_miss: Callable[[Miss], None]) -> None:
        self._on_miss = on_miss
        self._folder: Path | None = None
        self._lists: list[Iterator[Miss]] = []
        self._merged: Iterator[Miss] = iter(())
        self._next: Miss | None = None

    def enter(self, folder: Path | None) -> None:
        if folder != self._folder:
            self._release(float("inf"))
            self._folder = folder

    def add(self, misses: Iterator[Miss]) -> None:
        self._lists.append(misses)

    def release_before(self, particle: bytes) -> None:
        if self._next is None and not self._lists:
            return
        try:
            time = wire.peek(particle).time
        except wire.BadMessage:
            return
        self._release(time)

    def _release(self, until: float) -> None:
        if self._lists:
            held = [self._next] if self._next else []
            self._merged = heapq.merge(held, self._merged, *self._lists, key=lambda miss: miss.time)
            self._lists = []
            self._next = next(self._merged, None)
        while self._next is not None and self._next.time <= until:
            self._on_miss(self._next)
            self._next = next(self._merged, None)
