"""Writing segments. The journal is only read here: it lets particles go once their segment is on the disk."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from spmsd.store.journal.database import JournalFile
from spmsd.store.journal.schema import Row
from spmsd.store.sealed.columns import sealed_batch
from spmsd.store.sealed.hourly import SCHEMA as HOURLY_SCHEMA
from spmsd.store.sealed.hourly import hourly_counts
from spmsd.store.sealed.reading import read_table, verify
from spmsd.store.sealed.segments import (
    FOLDER_NAME,
    FORMAT_VERSION,
    HOURLY,
    MISSES,
    MOST_MISSES,
    MOST_PARTICLES,
    PARTICLES,
    Segment,
    Segments,
    appearing_whole,
)
from spmsd_client._support.files import lock
from spmsd_client.wire import POLARITIES

MISS_SCHEMA = pa.schema(
    [
        ("id", pa.int64()),
        ("n", pa.int64()),
        ("time", pa.float64()),
        ("size_nm", pa.float64()),
        ("count", pa.int64()),
        ("source", pa.string()),
    ]
)
ROW_COLUMNS = ", ".join(Row._fields[1:])
_WITH_STATISTICS = ["time", "stored_n", "part_n"]
_MEASURED_LISTS = [f"{polarity}.{name}.list.element" for polarity in POLARITIES for name in ("mz", "area", "coef")]
_ENCODINGS = {
    **dict.fromkeys(("id", "n", "seq", "stored_n"), "DELTA_BINARY_PACKED"),
    **dict.fromkeys(_MEASURED_LISTS, "BYTE_STREAM_SPLIT"),
}
_PAGE_BYTES = 2**17
# Converted at once. As Python objects they take ten times their room.
BATCH_ROWS = 1024


def seal(journal_path: Path, end_n: int, most_bytes: int, uptime_s: int) -> None:
    """One segment, of the oldest unsealed particles before `end_n`. `uptime_s` dates one that has only misses."""
    with _segments_for_writing(journal_path) as (folder, segments):
        journal = JournalFile(journal_path)
        batches: list[Any] = []
        first_n = next_n = max(segments.end_n, journal.span()[0])
        count = size_bytes = 0
        while count < MOST_PARTICLES and size_bytes < most_bytes:
            rows = []
            for values in journal.page(ROW_COLUMNS, next_n, end_n, most_rows=min(MOST_PARTICLES - count, BATCH_ROWS)):
                rows.append(row := Row(*values))
                size_bytes += len(row.message) + len(row.raw)
                if size_bytes >= most_bytes:
                    break
            if not rows:
                break
            batches.append(sealed_batch(rows, first_n))
            pa.default_memory_pool().release_unused()
            count += len(rows)
            next_n = rows[-1].n + 1
            uptime_s = int(rows[-1].uptime_s) + 1
        # A miss goes with the particles around it, so that both expire together.
        misses = [miss for miss in journal.misses(segments.end_miss, MOST_MISSES) if miss[1] <= next_n]
        if batches or misses:
            end_miss = misses[-1][0] + 1 if misses else segments.end_miss
            write_segment(Segment(next_n, end_miss, False, first_n, uptime_s, folder), batches, miss_table(misses))


def merge_expired(journal_path: Path) -> None:
    """Join the hourly counts of the oldest segments, as far as those have expired, so that their folders can go."""
    with _segments_for_writing(journal_path) as (_, segments):
        expired = segments.expired_first()
        if len(expired) > 1:
            tables = [HOURLY_SCHEMA.empty_table()]
            tables += [read_table(segment.path / HOURLY) for segment in expired if segment.has(HOURLY)]
            with appearing_whole(expired[-1]._replace(is_merged=True, first_n=0)) as partial:
                write_table(pa.concat_tables(tables), partial / HOURLY)
        for segment in Segments(segments.folder).superseded:
            shutil.rmtree(segment.path)


def write_segment(segment: Segment, batches: Sequence[Any], misses: Any) -> None:
    with appearing_whole(segment) as partial:
        write_table(pa.Table.from_batches(batches or [sealed_batch([], 0)]), partial / PARTICLES)
        # The journal is about to let these particles go.
        verify(partial / PARTICLES)
        write_table(hourly_counts(batches, misses), partial / HOURLY)
        if len(misses):
            write_table(misses, partial / MISSES)


def miss_table(rows: Sequence[Sequence[Any]]) -> Any:
    """From rows of an id and the fields of a MissRow."""
    columns = [pa.array([row[place] for row in rows], field.type) for place, field in enumerate(MISS_SCHEMA)]
    return pa.Table.from_arrays(columns, schema=MISS_SCHEMA)


def write_table(table: Any, path: Path) -> None:
    repeating = [name for field in table.schema for name in _repeating_columns(field.name, field.type)]
    options = {
        "compression": "zstd",
        "compression_level": 3,
        "use_dictionary": repeating,
        "column_encoding": _ENCODINGS,
        "write_statistics": _WITH_STATISTICS,
        "write_page_checksum": True,
        "data_page_size": _PAGE_BYTES,
        "store_schema": False,
    }
    with pyarrow.parquet.ParquetWriter(path, table.schema, **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"spmsd_history_version": str(FORMAT_VERSION)})


def _repeating_columns(name: str, kind: Any) -> Iterator[str]:
    """As Parquet names them. A dictionary suits only texts and keys: on measured numbers it wastes room."""
    if pa.types.is_string(kind):
        yield name
    elif pa.types.is_map(kind):
        yield f"{name}.key_value.key"
    elif pa.types.is_list(kind):
        yield from _repeating_columns(f"{name}.list.element", kind.value_type)
    elif pa.types.is_struct(kind):
        for field in kind:
            yield from _repeating_columns(f"{name}.{field.name}", field.type)


@contextmanager
def _segments_for_writing(journal_path: Path) -> Iterator[tuple[Path, Segments]]:
    folder = journal_path.with_name(FOLDER_NAME)
    # Without its parents: a deleted state folder is the daemon's to notice.
    folder.mkdir(exist_ok=True)
    # The helper of a daemon that was killed may still be at work.
    with lock(folder / ".lock", "daemon"):
        yield folder, Segments(folder)
