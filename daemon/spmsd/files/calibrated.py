"""Calibrated particles from files: calibrated now, or as a journal or an earlier `calibrate` left them."""

import itertools
import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import msgspec

from spmsd import __version__
from spmsd._support.arrays import Bools
from spmsd.files.readers.detect import JOURNAL, JSON_LINES, MSGPACK, PARQUET, Format
from spmsd.files.readers.items import ReadOptions
from spmsd.files.readers.reading import OnDamage, find_inputs, read_inputs
from spmsd.files.stored_messages import holds_results, message_results
from spmsd.files.writers.output import about_path
from spmsd.particle import ParticleTable, PublishedParticle
from spmsd.particle.batches import LazyResults, Results, TableResults
from spmsd.pipeline.executors import open_executor, usable_cores
from spmsd.pipeline.offline import MAX_BATCHES_UNDER_WAY, calibrate_archive
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.selection import Selection, Selector
from spmsd.selection.types import Types
from spmsd.store.journal.reader import JournalReader
from spmsd.store.journal.schema import FILE_NAME
from spmsd_client._support.errors import Damaged


def default_workers(paths: Sequence[Path]) -> int:
    """One for a few small files, where starting more would take longer than the work."""
    small = all(path.is_file() for path in paths) and sum(path.stat().st_size for path in paths) < 4 * 2**20
    return 1 if small else min(usable_cores(), MAX_BATCHES_UNDER_WAY // 2)


def calibrated_now(
    inputs: Iterable[tuple[bytes, str]],
    settings: CalibrationSettings,
    on_damage: OnDamage,
    workers: int = 1,
    scheduler: str | None = None,
    with_messages: bool = True,
) -> Iterator[Results]:
    with open_executor(settings, workers, scheduler) as executor:
        for outcome in calibrate_archive(inputs, settings, executor, on_damage, with_messages):
            if outcome.remainder is None:
                yield Results(outcome.messages, outcome.table)
            else:
                yield TableResults(outcome.table, outcome.remainder)


def _from_journal(path: Path, on_damage: OnDamage) -> Iterator[Results]:
    """Of a damaged journal, the particles before the damage."""
    try:
        with closing(JournalReader(path, on_damage)) as reader:
            for page in reader.pages("message"):
                yield Results([body for _, body in page])
    except sqlite3.DatabaseError as error:
        on_damage(f"the rest of {path}", str(error))


def journal_provenance(path: Path) -> dict[str, Any]:
    """The settings of the daemon's latest start, and under `starts` each change of them with its first n."""
    starts = []
    with suppress(sqlite3.DatabaseError), closing(JournalReader(path)) as reader:
        starts = reader.events("start")[::-1]
    keys = ("spmsd", "settings", "library")
    runs_of_equals = itertools.groupby(starts, lambda start: [start[key] for key in keys])
    changes = [next(equal) for _, equal in runs_of_equals]
    latest = {key: starts[-1][key] for key in keys} if starts else {}
    return latest | {"exported_by": __version__, "starts": changes}


def stored_provenance(path: Path) -> dict[str, Any]:
    """What a calibrated file or a journal records of how it was made; else nothing."""
    with suppress(ValueError, OSError, KeyError, TypeError):
        if path.suffix.lower() == ".parquet":
            import pyarrow.parquet

            return dict(json.loads(pyarrow.parquet.read_schema(path).metadata[b"spmsd"]))
        if path.suffix == ".sqlite" or (path / FILE_NAME).is_file():
            return journal_provenance(path)
        return dict(json.loads(about_path(path).read_bytes()))
    return {}


def calibrated_anyhow(
    paths: Sequence[Path], options: ReadOptions, settings: CalibrationSettings, on_damage: OnDamage, workers: int = 1
) -> Iterator[Results]:
    """Stored results as they are, and after them any other input calibrated now."""
    raw: list[Path] = []
    for files, known in find_inputs(paths, on_damage, options=options):
        batches = stored_results(files, known, options, on_damage)
        if batches is None:
            raw += files
        else:
            yield from batches
    if raw:
        yield from calibrated_now(read_inputs(raw, options, on_damage), settings, on_damage, workers)


def stored_results(
    files: list[Path], known: Format, options: ReadOptions, on_damage: OnDamage
) -> Iterator[Results] | None:
    """None for an input that is not calibrated."""
    if known is JOURNAL:
        return _from_journal(files[0], on_damage)
    if known is PARQUET:
        return _stored_parquet(files[0], on_damage)
    if known in (JSON_LINES, MSGPACK) and holds_results(files, known, options):
        return message_results(files, known, options, on_damage)
    return None


def _stored_parquet(path: Path, on_damage: OnDamage) -> Iterator[Results]:
    from spmsd.files.stored_parquet import parquet_results  # pyarrow is slow to import

    try:
        yield from parquet_results(path)
    except Damaged as error:
        on_damage(str(path), str(error))


def chosen(batches: Iterable[Results], where: Selection | None, types: Types | None = None) -> Iterator[Results]:
    """The particles that fit `where`. With `types` all are typed anew; else only those that were stored without."""
    selector = None if where is None else Selector(where)
    built_in = Types()
    for batch in batches:
        table = built_in.completed(batch.table) if types is None else types.retyped(batch.table)
        typed = batch if table is batch.table else _Retyped(batch, table)
        yield typed if selector is None else typed.select(selector(table))


class _Retyped(LazyResults):
    def __init__(self, stored: Results, table: ParticleTable) -> None:
        super().__init__(table)
        self._stored = stored

    def make_particles(self) -> list[PublishedParticle]:
        pairs = zip(self._stored.particles, self.table.types, strict=True)
        return [msgspec.structs.replace(particle, type=name) for particle, name in pairs]

    def part(self, keep: Bools) -> Results:
        return _Retyped(self._stored.select(keep), self.table.select(keep))
