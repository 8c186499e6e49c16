"""Parquet: a particle a row, nested as its message is, with two further columns that suit pandas."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from spmsd.particle.arrow import SCHEMA, arrow_of_table, to_arrow
from spmsd.particle.as_json import to_json
from spmsd.particle.batches import Results, TableResults
from spmsd_client import wire

_ROW_GROUP_BYTES = 16 * 2**20
# The years 1678 to 2261: what a timestamp of pandas holds in any version.
_FARTHEST_TIME_S = 9.2e9
_TIMESTAMP = pa.timestamp("us", "UTC")
_SCHEMA = pa.schema(
    [
        *(field.with_type(pa.string()) if field.name == "meta" else field for field in SCHEMA),
        ("timestamp", _TIMESTAMP),
        ("marker_names", pa.list_(pa.string())),
    ]
)
# These have few distinct values, so a dictionary makes them small.
_REPETITIVE_OF_SPECTRA = ("status", "method", "reason", "ion.list.element", "ion_confidence.list.element")
_REPETITIVE_COLUMNS = [
    "source",
    "run",
    "type",
    "marker_names.list.element",
    *(f"{polarity}.{name}" for polarity in wire.POLARITIES for name in _REPETITIVE_OF_SPECTRA),
]


def write_parquet(path: Path, batches: Iterable[Results], about: str) -> None:
    options = {"use_dictionary": _REPETITIVE_COLUMNS, "write_statistics": ["seq", "n", "time"], "compression": "none"}
    with pyarrow.parquet.ParquetWriter(path, _SCHEMA.with_metadata({"spmsd": about}), **options) as writer:
        waiting = []
        size_bytes = 0
        for batch in batches:
            waiting.append(_record_batch(batch))
            size_bytes += waiting[-1].nbytes
            if size_bytes > _ROW_GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(waiting))
                waiting = []
                size_bytes = 0
        writer.write_table(pa.Table.from_batches(waiting, _SCHEMA))


def _record_batch(batch: Results) -> Any:
    if isinstance(batch, TableResults):
        published = arrow_of_table(batch.table, batch.remainder)
    else:
        published = to_arrow(batch.particles)
    columns = dict(zip(SCHEMA.names, published.columns, strict=True))
    metas = [to_json(wire.decode(packed)) if packed else None for packed in columns["meta"].to_pylist()]
    columns["meta"] = pa.array(metas, pa.string())
    columns["timestamp"] = _timestamps(columns["time"].to_numpy())
    columns["marker_names"] = pa.ListArray.from_arrays(columns["markers"].offsets, columns["markers"].keys)
    return pa.RecordBatch.from_pydict(columns, _SCHEMA)


def _timestamps(unix_s: Any) -> Any:
    has_date = np.abs(unix_s) < _FARTHEST_TIME_S
    microseconds = np.rint(np.where(has_date, unix_s, 0) * 1e6).astype(np.int64)
    return pa.array(microseconds, _TIMESTAMP, mask=~has_date)
