"""Calibrated particles from files: calibrated now, or as a journal or an earlier `calibrate` left them."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from spmsd import __version__
from spmsd.files.readers.detect import JOURNAL, JSON_LINES, MSGPACK, PARQUET, Format
from spmsd.files.readers.items import Item, ReadOptions, Skipped
from spmsd.files.readers.reading import OnDamage, find_inputs, items_of, packed, read_inputs
from spmsd.files.writers.output import about_path
from spmsd.particle import ParticleTable
from spmsd.particle.batches import BATCH_PARTICLES, Results
from spmsd.pipeline.executors import open_executor, usable_cores
from spmsd.pipeline.offline import MAX_BATCHES_UNDER_WAY, calibrate_archive
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.store.journal.reader import ALL_TIMES, JournalReader, Times
from spmsd.store.journal.schema import FILE_NAME
from spmsd_client import wire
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
    peaks_in_messages: bool = True,
) -> Iterator[Results]:
    with open_executor(settings, workers, scheduler) as executor:
        for outcome in calibrate_archive(inputs, settings, executor, on_damage, peaks_in_messages):
            yield Results(outcome.messages, outcome.table)


def from_journal(path: Path, times: Times, marker: str | None, on_damage: OnDamage) -> Iterator[Results]:
    """Of a damaged journal, the particles before the damage."""
    try:
        with closing(JournalReader(path)) as reader:
            for page in reader.pages("message", 0, times):
                bodies = [body for _, body in page]
                if marker is not None:
                    bodies = [
                        body for body in bodies if marker.encode() in body and marker in wire.decode(body)["markers"]
                    ]
                yield Results(bodies)
    except sqlite3.DatabaseError as error:
        on_damage(f"the rest of {path}", str(error))


def journal_provenance(path: Path) -> dict[str, Any]:
    """The settings of the daemon's latest start, and under `starts` each change of them with its first n."""
    starts = []
    with suppress(sqlite3.DatabaseError), closing(JournalReader(path)) as reader:
        starts = reader.events("start")[::-1]
    keys = ("spmsd", "settings", "library")
    changes = [s for before, s in zip([{}, *starts], starts, strict=False) if any(before.get(k) != s[k] for k in keys)]
    return {**{key: starts[-1][key] for key in keys if starts}, "exported_by": __version__, "starts": changes}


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
    for files, known in find_inputs(paths, on_damage):
        if known is JOURNAL:
            yield from from_journal(files[0], ALL_TIMES, None, on_damage)
        elif known in (JSON_LINES, MSGPACK, PARQUET) and _holds_results(files, known, options):
            yield from _stored_results(files, known, options, on_damage)
        else:
            raw += files
    if raw:
        yield from calibrated_now(read_inputs(raw, options, on_damage), settings, on_damage, workers)


def _holds_results(files: list[Path], known: Format, options: ReadOptions) -> bool:
    with suppress(ValueError, StopIteration):
        first = next(item for item in items_of(files, known, options) if isinstance(item, Item))
        return "markers" in wire.decode_fields(packed(first, options))
    return False


def _stored_results(files: list[Path], known: Format, options: ReadOptions, on_damage: OnDamage) -> Iterator[Results]:
    def checked(items: list[Item]) -> Iterator[Results]:
        try:
            bodies = [packed(item, ReadOptions()) for item in items]
            yield Results(bodies, ParticleTable.from_messages(list(map(wire.decode, bodies))))
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            if len(items) == 1:
                on_damage(f"{files[0]}, {items[0].place}", f"not a calibrated particle: {error!r}")
            for item in items if len(items) > 1 else ():
                yield from checked([item])

    waiting: list[Item] = []
    try:
        for item in items_of(files, known, options):
            if isinstance(item, Skipped):
                on_damage(str(files[0]), item.cause)
                continue
            waiting.append(item)
            if len(waiting) == BATCH_PARTICLES:
                yield from checked(waiting)
                waiting = []
    except Damaged as error:
        on_damage(str(files[0]), str(error))
    yield from checked(waiting)
