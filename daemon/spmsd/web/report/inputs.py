"""The particles and misses of a report, from state folders, calibrated files and raw ones."""

import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spmsd.files.calibrated import calibrated_anyhow, chosen, default_workers
from spmsd.files.exported import stored_misses
from spmsd.files.misses import read_misses
from spmsd.files.readers.items import OnDamage, ReadOptions
from spmsd.particle.batches import Results
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.store.history import Filter, History
from spmsd.store.journal.schema import is_journal


class _TableAlone(Results):
    """A report needs no messages, and the history gives tables many times quicker."""

    def __len__(self) -> int:
        return len(self.table)


@dataclass(frozen=True)
class ReportInputs:
    paths: Sequence[Path]
    wanted: Filter
    options: ReadOptions
    settings: CalibrationSettings
    on_damage: OnDamage

    @property
    def _journals(self) -> list[Path]:
        return [path for path in self.paths if is_journal(path)]

    @property
    def _files(self) -> list[Path]:
        return [path for path in self.paths if not is_journal(path)]

    def particles(self) -> Iterator[Results]:
        """Only each batch's table is to be used."""
        for path in self._journals:
            try:
                with History(path, self.on_damage) as history:
                    yield from (_TableAlone([], table) for table in history.tables(self.wanted))
            except sqlite3.DatabaseError as error:
                self.on_damage(f"the rest of {path}", str(error))
        start, end = self.wanted.times
        files = self._files
        batches = calibrated_anyhow(files, self.options, self.settings, self.on_damage, default_workers(files))
        for batch in chosen(batches, self.wanted.where, self.wanted.types):
            times = batch.table.particles["time"]
            yield batch.select((times >= start) & (times < end))

    def misses(self) -> Iterator[Sequence[Any]]:
        yield from stored_misses(self._journals, self.wanted, self.on_damage)
        start, end = self.wanted.times
        yield from (miss for miss in read_misses(self._files, self.options, self.on_damage) if start <= miss.time < end)
