"""Particles that are already calibrated, picked from state folders, journals and files."""

import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from spmsd.files.calibrated import chosen, stored_results
from spmsd.files.misses import read_misses
from spmsd.files.readers.items import OnDamage, ReadOptions
from spmsd.files.readers.reading import find_inputs
from spmsd.particle.batches import Results
from spmsd.store.history import Filter, History
from spmsd.store.journal.schema import is_journal
from spmsd_client._support.errors import UserError


def stored_particles(
    paths: Sequence[Path], wanted: Filter, options: ReadOptions, on_damage: OnDamage, leave_out: Path | None = None
) -> Iterator[Results]:
    """Path after path. Each particle has a type, also one that was stored without."""
    for path in paths:
        if is_journal(path):
            yield from chosen(_from_history(path, wanted, on_damage), None, wanted.types)
        else:
            yield from chosen(_from_files(path, wanted, options, on_damage, leave_out), wanted.where, wanted.types)


def stored_misses(paths: Sequence[Path], wanted: Filter, on_damage: OnDamage) -> Iterator[Sequence[Any]]:
    """None beside a selection: they would give a false hit rate."""
    start, end = wanted.times
    for path in paths if wanted.where is None else ():
        if not is_journal(path):
            yield from (miss for miss in read_misses([path], ReadOptions(), on_damage) if start <= miss.time < end)
            continue
        try:
            with History(path, on_damage) as history:
                yield from history.misses(wanted)
        except sqlite3.DatabaseError as error:
            on_damage(f"the misses of {path}", str(error))


def _from_history(path: Path, wanted: Filter, on_damage: OnDamage) -> Iterator[Results]:
    try:
        with History(path, on_damage) as history:
            yield from map(Results, history.bodies(wanted))
    except sqlite3.DatabaseError as error:
        on_damage(f"the rest of {path}", str(error))


def _from_files(
    path: Path, wanted: Filter, options: ReadOptions, on_damage: OnDamage, leave_out: Path | None
) -> Iterator[Results]:
    start, end = wanted.times
    holds_any = False
    raw_count = 0
    for files, known in find_inputs([path], on_damage, leave_out, options=options):
        batches = stored_results(files, known, options, on_damage)
        if batches is None:
            raw_count += 1
            continue
        holds_any = True
        for batch in batches:
            times = batch.table.particles["time"]
            yield batch.select((times >= start) & (times < end))
    if not holds_any:
        raise UserError(
            f"{path} holds no journal, and no .parquet, .jsonl or .msgpack file of calibrated particles;"
            " give other files to `spmsd calibrate` first"
        )
    if raw_count:
        on_damage(f"{raw_count:,} of the inputs in {path}", "they are not calibrated")
