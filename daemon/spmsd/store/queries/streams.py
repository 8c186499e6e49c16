"""Stored particles and misses one batch after another, for an export. The journal is read as it is, unconverted."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spmsd.particle import ParticleTable
from spmsd.particle.arrow import table_from_arrow
from spmsd.particle.batches import Results
from spmsd.selection import Selector
from spmsd.store.journal.database import JournalFile
from spmsd.store.journal.reader import JournalReader
from spmsd.store.queries.dataset import Dataset, Expired
from spmsd.store.queries.sql import Filter
from spmsd.store.sealed.columns import built_in_types
from spmsd.store.sealed.reading import read_table
from spmsd.store.sealed.segments import MISSES, MOST_MISSES, PARTICLES, DamagedSegment, Segments


class StoredMiss(NamedTuple):
    time: float
    size_nm: float | None
    count: int  # type: ignore[assignment]
    source: str


def fitting(
    dataset: Dataset, reader: JournalReader, chosen: Filter, on_damage: Callable[[str, str], None] | None
) -> Iterator[Any]:
    """RecordBatches of sealed particles, and then Results of the others."""
    segments = Segments.beside(reader.path)
    for segment in segments.kept():
        try:
            yield from dataset.chosen_in_file(chosen, segment.path / PARTICLES)
        except Expired:
            continue
        except DamagedSegment as error:
            if on_damage is None:
                raise
            on_damage(str(error.path), error.cause)
    selector = None if chosen.where is None else Selector(chosen.where)
    for page in reader.pages("message", segments.end_n, chosen.times):
        batch = Results([message for _, message in page])
        if chosen.source is not None:
            batch = batch.select(np.array(list(map(chosen.has_source, batch.table.sources))))
        if selector is not None:
            batch = batch.select(selector(typed(batch.table, chosen)))
        if len(batch):
            yield batch


def table_of(batch: Any) -> ParticleTable:
    """With the types that the queries count."""
    return table_from_arrow(batch.set_column(batch.schema.get_field_index("type"), "type", batch["counted_type"]))


def joined_table(batches: list[Any]) -> ParticleTable:
    """Of many small batches, which are quicker to join than their tables are to make."""
    tables = []
    # Files of different releases may differ in their columns.
    for _, alike in itertools.groupby(batches, lambda batch: batch.schema):
        tables.append(table_of(pa.Table.from_batches(alike)))
    return ParticleTable.concatenate(tables) if tables else ParticleTable.from_particles([])


def typed(table: ParticleTable, chosen: Filter) -> ParticleTable:
    return built_in_types().completed(table) if chosen.types is None else chosen.types.retyped(table)


def misses(journal: JournalFile, chosen: Filter) -> Iterator[StoredMiss]:
    start, end = chosen.times
    for page in _miss_pages(journal):
        for miss in (StoredMiss(*row[2:]) for row in page):
            if start <= miss.time < end and chosen.has_source(miss.source):
                yield miss


def _miss_pages(journal: JournalFile) -> Iterator[list[Any]]:
    next_id = 0
    while True:
        page = journal.misses(next_id, MOST_MISSES)
        # Listed afterwards, so that whatever has left the journal is in a segment.
        segments = Segments.beside(journal.path)
        if segments.end_miss > next_id:
            for segment in segments.kept():
                if segment.end_miss > next_id:
                    with suppress(FileNotFoundError):
                        rows = zip(*read_table(segment.path / MISSES).to_pydict().values(), strict=True)
                        yield [row for row in rows if row[0] >= next_id]
            next_id = segments.end_miss
        elif page:
            yield page
            next_id = page[-1][0] + 1
        else:
            return
