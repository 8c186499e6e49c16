"""DuckDB over the sealed files and the journal's tail."""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from spmsd._support.arrays import Ints
from spmsd.store.journal.database import JournalFile
from spmsd.store.queries.sql import Filter, Parameters, fitting_rows, time_and_source
from spmsd.store.queries.tail import IN_MEMORY, Tail
from spmsd.store.sealed.hourly import hourly_counts
from spmsd.store.sealed.reading import batches, read_table, verify
from spmsd.store.sealed.sealing import MISS_SCHEMA
from spmsd.store.sealed.segments import HOURLY, MISSES, PARTICLES, Segment, Segments
from spmsd_client._support.errors import UserError

# Makes a statement from what follows FROM.
Statement = Callable[[str, Parameters], str]

_MOST_THREADS = 4
_SETTINGS: dict[str, Any] = {
    "memory_limit": "256MB",
    "temp_directory": "",
    "threads": min(os.cpu_count() or 1, _MOST_THREADS),
    # Stations are offline. Parquet is built in.
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}
_MOST_REMEMBERED_FILTERS = 16


class Expired(UserError):
    def __init__(self) -> None:
        super().__init__("the oldest particles expired while they were read; try again")


class Dataset:
    """The particles are in parts, each a file or what is in memory. A part is known by its column `part_n`."""

    def __init__(self, journal: JournalFile) -> None:
        self._tail = Tail(journal)
        self._connection = duckdb.connect(config=_SETTINGS)
        self._connection.execute("SET enable_progress_bar = false")
        with suppress(duckdb.CatalogException):
            # Where a release has this cache, it would only hold a second copy of what the system has cached.
            self._connection.execute("SET enable_external_file_cache = false")
        self._segments = Segments(None)
        self._kept: list[Segment] = []
        self._sealed: dict[int, Path] = {}
        self._hourly: dict[Segment, Any] = {}
        self._counts: dict[Filter, dict[Path, int]] = {}

    def close(self) -> None:
        self._connection.close()
        self._tail.close()

    def refresh(self) -> None:
        """Take up what has come, been sealed and expired."""
        self._segments = self._tail.catch_up()
        self._kept = list(self._segments.kept())
        self._sealed = {kept.first_n: kept.path / PARTICLES for kept in self._kept if kept.end_n > kept.first_n}

    def particle_rows(self, statement: Statement, chosen: Filter) -> list[Any]:
        """It runs on the sealed particles and on the others apart, so it must count what can be added up."""
        return self._on_files(statement, chosen, list(self._sealed.values())) + self._on_tail(statement, chosen)

    def miss_rows(self, statement: Statement, chosen: Filter) -> list[Any]:
        paths = [segment.path / MISSES for segment in self._kept if segment.has(MISSES)]
        found = []
        for rows in (paths, self._tail.misses):
            parameters = Parameters()
            fitting = f"(SELECT * FROM {self._source(rows, parameters)} WHERE {time_and_source(chosen, parameters)})"
            found += self._run(statement(fitting, parameters), parameters, rows)
        return found

    def hourly(self) -> Any:
        """The hourly counts of all that was ever stored, with a column `expired`."""
        kept = set(self._kept)
        listed = [segment for segment in self._segments.all if segment in kept or segment.has(HOURLY)]
        self._hourly = {segment: self._hourly_of(segment) for segment in listed}
        expired = [table for segment, table in self._hourly.items() if segment not in kept]
        others = [table for segment, table in self._hourly.items() if segment in kept] + self._tail.hourly()
        table = pa.concat_tables(expired + others).combine_chunks()
        return table.append_column("expired", pa.array(np.arange(len(table)) < sum(map(len, expired))))

    def table_rows(self, statement: Statement, table: Any) -> list[Any]:
        parameters = Parameters()
        return self._run(statement(self._source(table, parameters), parameters), parameters, table)

    def counts(self, chosen: Filter) -> dict[int, int]:
        """How many fit in each part that has any, in order of n. A sealed file is counted only once."""

        def by_part(rows: str, _: Parameters) -> str:
            return f"SELECT part_n, count(*) FROM {rows} GROUP BY ALL"

        known = self._counts.pop(chosen, {})
        unknown = {part: path for part, path in self._sealed.items() if path not in known}
        found = dict(self._on_files(by_part, chosen, list(unknown.values())))
        known |= {path: found.get(part, 0) for part, path in unknown.items()}
        self._counts[chosen] = {path: known[path] for path in self._sealed.values()}
        if len(self._counts) > _MOST_REMEMBERED_FILTERS:
            del self._counts[next(iter(self._counts))]
        counts = {part: known[path] for part, path in self._sealed.items()}
        unsealed = dict(self._on_tail(by_part, chosen))
        counts |= {part: unsealed.get(part, 0) for part in (*self._spilled(), IN_MEMORY)}
        return {part: count for part, count in counts.items() if count}

    def chosen_in_part(self, chosen: Filter, part: int, places: Ints) -> Iterator[Any]:
        """RecordBatches of some of a part's fitting particles, by their ascending places among those."""
        path = (self._sealed | self._spilled()).get(part)
        rows = self._tail.particles if path is None else [path]
        numbers = self._numbers(chosen, rows, 0 if part in self._sealed else self._tail.first_n)
        yield from _at(self._tail.particles.to_batches() if path is None else batches(path), numbers[places])

    def chosen_in_file(self, chosen: Filter, path: Path) -> Iterator[Any]:
        """RecordBatches of a sealed file's fitting particles."""
        yield from _at(batches(path), self._numbers(chosen, [path], 0))

    def _spilled(self) -> dict[int, Path]:
        return {spilled.part_n: spilled.path for spilled in self._tail.spilled}

    def _numbers(self, chosen: Filter, rows: Any, first_n: int) -> Ints:
        found = self._on(lambda fitting, _: f"SELECT stored_n FROM {fitting}", chosen, rows, first_n)
        return np.sort(np.array([n for (n,) in found], np.int64))

    def _hourly_of(self, segment: Segment) -> Any:
        if segment in self._hourly:
            return self._hourly[segment]
        try:
            return read_table(segment.path / HOURLY)
        except FileNotFoundError:
            # It was damaged, and has been set aside.
            _check_present([segment.path / PARTICLES])
            misses = read_table(segment.path / MISSES) if segment.has(MISSES) else MISS_SCHEMA.empty_table()
            return hourly_counts(batches(segment.path / PARTICLES), misses)

    def _on_files(self, statement: Statement, chosen: Filter, paths: list[Path]) -> list[Any]:
        return self._on(statement, chosen, paths, 0)

    def _on_tail(self, statement: Statement, chosen: Filter) -> list[Any]:
        spilled = self._on(statement, chosen, list(self._spilled().values()), self._tail.first_n)
        return spilled + self._on(statement, chosen, self._tail.particles, 0)

    def _on(self, statement: Statement, chosen: Filter, rows: Any, first_n: int) -> list[Any]:
        parameters = Parameters()
        source = self._source(rows, parameters)
        if first_n:
            source = f"(SELECT * FROM {source} WHERE stored_n >= {parameters.bind(first_n)})"
        return self._run(statement(fitting_rows(source, chosen, parameters), parameters), parameters, rows)

    def _source(self, rows: Any, parameters: Parameters) -> str:
        """`rows` is a list of files, or a Table."""
        if not isinstance(rows, list):
            return "in_memory"
        patterns = [glob.escape(str(path.absolute())) for path in rows]
        return f"read_parquet({parameters.bind(patterns)}, hive_partitioning = false)"

    def _run(self, text: str, parameters: Parameters, rows: Any) -> list[Any]:
        if not len(rows):
            return []
        paths: Sequence[Path] = rows if isinstance(rows, list) else ()
        try:
            if not paths:
                # As a plain stream, it is filtered by DuckDB and not by pyarrow, whose rules differ.
                self._connection.register("in_memory", rows.__arrow_c_stream__())
            found = self._connection.execute(text, parameters.values).fetchall()
        except duckdb.OutOfMemoryException:
            raise UserError("this needs too much memory; ask for a shorter time or for longer intervals") from None
        except duckdb.Error as error:
            _check_present(paths)
            named = [path for path in paths if path.parent.name in str(error)]
            for path in named or paths:
                verify(path)
            raise
        finally:
            self._connection.unregister("in_memory")
        # A pattern that matches nothing may be passed over in silence.
        _check_present(paths[:1])
        return found


def _check_present(paths: Sequence[Path]) -> None:
    if not all(path.exists() for path in paths):
        raise Expired


def _at(record_batches: Any, numbers: Ints) -> Iterator[Any]:
    if not len(numbers):
        return
    for batch in record_batches:
        stored = batch["stored_n"].to_numpy()
        rows = np.flatnonzero(np.isin(stored, numbers))
        if len(rows):
            yield batch.take(rows)
        if len(stored) and stored[-1] >= numbers[-1]:
            return
