"""Our own Parquet output, read back."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from spmsd._support.arrays import Bools
from spmsd.particle import PublishedParticle
from spmsd.particle.arrow import SCHEMA, from_arrow, table_from_arrow
from spmsd.particle.batches import LazyResults, Results
from spmsd_client import wire
from spmsd_client._support.errors import Damaged

_BATCH_PARTICLES = 2000
_NEEDED_COLUMNS = {"source", "run", "seq", "time", "markers", "pos", "neg"}


class _ParquetResults(LazyResults):
    def __init__(self, columns: Any) -> None:
        super().__init__(table_from_arrow(columns))
        self._columns = columns

    def make_particles(self) -> list[PublishedParticle]:
        columns = dict(zip(self._columns.schema.names, self._columns.columns, strict=True))
        if "meta" in columns:
            metas = [text and wire.encode(json.loads(text)) for text in columns["meta"].to_pylist()]
            columns["meta"] = pa.array(metas, pa.binary())
        return from_arrow(pa.RecordBatch.from_pydict(columns))

    def part(self, keep: Bools) -> Results:
        return _ParquetResults(self._columns.filter(keep))


def parquet_results(path: Path) -> Iterator[Results]:
    """Raises Damaged."""
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            names = file.schema_arrow.names
            if not set(names) >= _NEEDED_COLUMNS:
                raise Damaged("it is a Parquet file, but not one that spmsd wrote")
            for columns in file.iter_batches(_BATCH_PARTICLES, columns=[n for n in names if n in SCHEMA.names]):
                yield _ParquetResults(columns)
    except Damaged:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise Damaged(f"its columns cannot be read as particles: {error}") from error
