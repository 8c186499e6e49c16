"""Counts by hour and source, which stay when their particles expire."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

HOUR_S = 3600
# `kind` is particles, calibrated or misses, with an empty name, or else type or marker.
SCHEMA = pa.schema(
    [
        ("hour", pa.float64()),  # its start, in Unix seconds
        ("source", pa.string()),
        ("kind", pa.string()),
        ("name", pa.string()),
        ("count", pa.int64()),
        ("first_time", pa.float64()),
        ("last_time", pa.float64()),
    ]
)
_Entry = tuple[float, str, str, str, int]


def hourly_counts(batches: Iterable[Any], misses: Any) -> Any:
    """A Table, from sealed batches and a Table of misses."""
    found: dict[tuple[float, str, str, str], list[Any]] = {}
    for time, source, kind, name, count in _entries(batches, misses):
        key = (time // HOUR_S * HOUR_S, source, kind, name)
        sums = found.setdefault(key, [0, time, time])
        sums[0] += count
        sums[1] = min(sums[1], time)
        sums[2] = max(sums[2], time)
    rows = [dict(zip(SCHEMA.names, (*key, *sums), strict=True)) for key, sums in found.items()]
    return pa.Table.from_pylist(rows, SCHEMA)


def _entries(batches: Iterable[Any], misses: Any) -> Iterator[_Entry]:
    for batch in batches:
        markers = batch["markers"]
        marker_names = pa.ListArray.from_arrays(markers.offsets, markers.keys)
        columns = (batch["time"], batch["source"], batch["is_calibrated"], batch["counted_type"], marker_names)
        for time, source, is_calibrated, type_name, names in zip(*(c.to_pylist() for c in columns), strict=True):
            yield time, source, "particles", "", 1
            if is_calibrated:
                yield time, source, "calibrated", "", 1
            if type_name is not None:
                yield time, source, "type", type_name, 1
            for name in names:
                yield time, source, "marker", name, 1
    for time, source, count in zip(*(misses[name].to_pylist() for name in ("time", "source", "count")), strict=True):
        yield time, source, "misses", "", count
