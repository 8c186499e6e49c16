"""Misses in files. Those of an output file, whatever its format, are listed beside it in `NAME.misses.csv`."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from spmsd.files.readers.detect import ARCHIVE, MISSES
from spmsd.files.readers.file_names import misses_path
from spmsd.files.readers.items import Miss as Miss
from spmsd.files.readers.items import OnDamage, ReadOptions
from spmsd.files.readers.missed import OWN_HEADER
from spmsd.files.readers.reading import contents_of, find_inputs
from spmsd.files.writers.text import iso_time
from spmsd_client._support.files import replacing
from spmsd_client._support.text import spreadsheet_text


class MissWriter:
    """The list appears whole or not at all. Without misses there is none, and an older one is removed."""

    def __init__(self, output: Path) -> None:
        self.path = misses_path(output)
        self.count = 0
        self._stack = ExitStack()
        self._writer: Any = None

    def __enter__(self) -> Self:
        return self

    def add(self, miss: Sequence[Any]) -> None:
        """A Miss, or anything that begins as one does."""
        time, size_nm, count, source = miss[:4]
        if self._writer is None:
            partial = self._stack.enter_context(replacing(self.path))
            self._writer = csv.writer(self._stack.enter_context(partial.open("w", encoding="utf-8", newline="")))
            self._writer.writerow(OWN_HEADER)
        self._writer.writerow([spreadsheet_text(source or ""), iso_time(time), size_nm, count])
        self.count += count

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)
        if self._writer is None and failure[0] is None:
            self.path.unlink(missing_ok=True)


def write_misses(output: Path, misses: Iterable[Sequence[Any]]) -> int:
    """Returns how many particles were missed."""
    with MissWriter(output) as writer:
        for miss in misses:
            writer.add(miss)
    return writer.count


def read_misses(paths: Sequence[Path], options: ReadOptions, on_damage: OnDamage) -> Iterator[Miss]:
    """From the `.sem` files of raw data, and from the lists beside calibrated files."""
    for files, known in find_inputs(paths, lambda *_: None, misses=True):
        if known is MISSES or known is ARCHIVE:
            # What is wrong with an archive is told when its particles are read.
            contents = contents_of([(files, known)], options, on_damage if known is MISSES else lambda *_: None)
            yield from (found for found in contents if isinstance(found, Miss))
