"""The journal's unsealed particles and misses, in the columns of sealed ones, so that one query serves both."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spmsd.store.journal.database import JournalFile
from spmsd.store.journal.schema import Row
from spmsd.store.sealed.columns import sealed_batch
from spmsd.store.sealed.hourly import hourly_counts
from spmsd.store.sealed.reading import batches
from spmsd.store.sealed.sealing import BATCH_ROWS, MISS_SCHEMA, miss_table, write_table
from spmsd.store.sealed.segments import MOST_MISSES, Segments

# The part of the particles in memory. Those put into temporary files count down from here.
IN_MEMORY = -1
_MOST_HELD_BYTES = 48 * 2**20
_MOST_CHUNKS = 64
_COLUMNS = ", ".join((*Row._fields[1:-1], "x'' AS raw"))


class Spilled(NamedTuple):
    part_n: int
    path: Path
    first_n: int
    end_n: int
    hourly: Any


class Tail:
    """It is converted once, as it comes. A long one, such as a whole journal of release 0.1, goes into files."""

    def __init__(self, journal: JournalFile) -> None:
        self.first_n = 0  # spilled files may hold earlier ones, which are sealed by now
        self.spilled: list[Spilled] = []
        self.particles = pa.Table.from_batches([sealed_batch([], IN_MEMORY)])
        self.misses = MISS_SCHEMA.empty_table()
        self._journal = journal
        self._end_n = 0
        self._end_miss = 0
        self._spill_count = 0
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()

    def catch_up(self) -> Segments:
        """Returns the segments that go before it."""
        segments = Segments.beside(self._journal.path)
        first_n, end_n = self._journal.span()
        if end_n < self._end_n:
            # A power cut, or another journal.
            self._drop_before(self._end_n, self._end_miss)
            self._end_n = self._end_miss = 0
        self._read_particles(max(self._end_n, segments.end_n), end_n)
        self._read_misses(max(self._end_miss, segments.end_miss))
        # Listed again, so that whatever left the journal while it was read is in a segment.
        segments = Segments.beside(self._journal.path)
        self.first_n = max(first_n, segments.end_n)
        self._drop_before(self.first_n, segments.end_miss)
        return segments

    def hourly(self) -> list[Any]:
        tables = [hourly_counts(self.particles.to_batches(), self.misses)]
        for spilled in self.spilled:
            if spilled.first_n >= self.first_n:
                tables.append(spilled.hourly)
            else:
                unsealed = (_from(batch, "stored_n", self.first_n) for batch in batches(spilled.path))
                tables.append(hourly_counts(unsealed, MISS_SCHEMA.empty_table()))
        return tables

    def _read_particles(self, first_n: int, end_n: int) -> None:
        while page := self._journal.page(_COLUMNS, first_n, end_n, most_rows=BATCH_ROWS):
            batch = sealed_batch([Row(*values) for values in page], IN_MEMORY)
            self.particles = _joined(self.particles, pa.Table.from_batches([batch]))
            first_n = self._end_n = page[-1][0] + 1
            pa.default_memory_pool().release_unused()
            if self.particles.nbytes > _MOST_HELD_BYTES:
                self._spill()

    def _read_misses(self, first_id: int) -> None:
        while page := self._journal.misses(first_id, MOST_MISSES):
            self.misses = _joined(self.misses, miss_table(page))
            first_id = self._end_miss = page[-1][0] + 1

    def _spill(self) -> None:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="spmsd-tail-")
        self._spill_count += 1
        part_n = IN_MEMORY - self._spill_count
        path = Path(self._folder.name) / f"{self._spill_count}.parquet"
        held = self.particles
        part = pa.array(np.full(len(held), part_n, np.int64))
        write_table(held.set_column(held.schema.get_field_index("part_n"), "part_n", part), path)
        hourly = hourly_counts(held.to_batches(), MISS_SCHEMA.empty_table())
        self.spilled.append(Spilled(part_n, path, held["stored_n"][0].as_py(), self._end_n, hourly))
        self.particles = held.schema.empty_table()

    def _drop_before(self, first_n: int, first_miss: int) -> None:
        self.particles = _from(self.particles, "stored_n", first_n)
        self.misses = _from(self.misses, "id", first_miss)
        while self.spilled and self.spilled[0].end_n <= first_n:
            self.spilled.pop(0).path.unlink()


def _joined(table: Any, more: Any) -> Any:
    joined = pa.concat_tables([table, more])
    return joined.combine_chunks() if joined.column(0).num_chunks > _MOST_CHUNKS else joined


def _from(rows: Any, ascending_column: str, first: int) -> Any:
    """A copy, if any row is left out, so that their memory is freed."""
    is_kept = np.asarray(rows[ascending_column]) >= first
    return rows if is_kept.all() else rows.filter(pa.array(is_kept))
