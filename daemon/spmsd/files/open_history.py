"""A History of whatever a user names: a state folder, a journal, calibrated files or raw ones."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from spmsd.files.calibrated import calibrated_anyhow
from spmsd.files.misses import read_misses
from spmsd.files.readers.detect import JOURNAL
from spmsd.files.readers.items import OnDamage, ReadOptions
from spmsd.files.readers.reading import find_inputs
from spmsd.particle.batches import Results
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.store.history import History
from spmsd.store.journal.schema import is_journal


def open_history(
    paths: Sequence[Path],
    options: ReadOptions,
    settings: CalibrationSettings,
    on_damage: OnDamage,
    workers: int = 1,
    follow: Callable[[Iterable[Results]], Iterable[Results]] = iter,
) -> History:
    """A state folder or journal is used where it lies. All else is read once, through `follow`, into a copy."""
    if len(paths) == 1 and is_journal(paths[0]):
        return History(paths[0], on_damage)
    batches = follow(calibrated_anyhow(paths, options, settings, on_damage, workers))
    return History.of_batches(batches, _misses(paths, options, on_damage))


def _misses(paths: Sequence[Path], options: ReadOptions, on_damage: OnDamage) -> Iterator[Sequence[Any]]:
    yield from read_misses(paths, options, on_damage)
    for files, known in find_inputs(paths, lambda *_: None, options=options):
        if known is JOURNAL:
            with History(files[0]) as history:
                yield from history.misses()
