"""Parquet: a particle a row, nested as its message is."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet

from spmsd.particle import ABSENT, STATUSES, ParticleTable
from spmsd.particle.as_json import to_json
from spmsd.particle.batches import Results
from spmsd_client import wire

_ROW_GROUP_BYTES = 16 * 2**20
_FLOATS = pa.list_(pa.float64())
_AXIS = pa.struct([("t0", pa.float64()), ("k", pa.float64())])
_MEASURES = ("confidence", "shift_ppm", "scatter_ppm", "resolution")
_SPECTRUM = pa.struct(
    [
        *((name, pa.string()) for name in ("status", "method", "reason")),
        *((name, pa.float64()) for name in _MEASURES),
        ("coef", _FLOATS),
        ("axis", _AXIS),
        ("mz", _FLOATS),
        ("area", _FLOATS),
        ("ion", pa.list_(pa.string())),
        ("height", _FLOATS),
        ("width", _FLOATS),
        ("saturated", pa.list_(pa.bool_())),
    ]
)
_SCHEMA = pa.schema(
    [
        ("source", pa.string()),
        ("run", pa.string()),
        ("seq", pa.int64()),
        ("n", pa.int64()),
        ("time", pa.float64()),
        ("size_nm", pa.float64()),
        ("meta", pa.string()),
        ("markers", pa.map_(pa.string(), pa.float64())),
        ("pos", _SPECTRUM),
        ("neg", _SPECTRUM),
    ]
)


class _SpectrumRest(msgspec.Struct, gc=False):
    method: str | None = None
    reason: str | None = None
    height: list[float] | None = None
    width: list[float] | None = None
    saturated: list[bool] | None = None


class _Rest(msgspec.Struct, gc=False):
    """What a message has that its table lacks."""

    n: int | None = None
    meta: msgspec.Raw = msgspec.Raw()
    pos: _SpectrumRest = msgspec.field(default_factory=_SpectrumRest)
    neg: _SpectrumRest = msgspec.field(default_factory=_SpectrumRest)


def write_parquet(path: Path, batches: Iterable[Results], about: str) -> None:
    decode = msgspec.msgpack.Decoder(_Rest).decode
    texts = [
        "source",
        "run",
        *(f"{p}.{name}" for p in wire.POLARITIES for name in ("status", "method", "reason", "ion.list.element")),
    ]
    options = {"use_dictionary": texts, "write_statistics": ["seq", "n", "time"], "compression": "none"}
    with pyarrow.parquet.ParquetWriter(path, _SCHEMA.with_metadata({"spmsd": about}), **options) as writer:
        waiting, size_bytes = [], 0
        for batch in batches:
            waiting.append(_record_batch(batch.table, list(map(decode, batch.bodies))))
            size_bytes += waiting[-1].nbytes
            if size_bytes > _ROW_GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(waiting))
                waiting, size_bytes = [], 0
        writer.write_table(pa.Table.from_batches(waiting, _SCHEMA))


def _record_batch(table: ParticleTable, rests: list[_Rest]) -> Any:
    rows, markers = table.marker_area.nonzero()
    marker_names = pa.array(table.marker_names, pa.string()).take(markers)
    columns = [
        pa.array(table.sources, pa.string()),
        pa.array(table.runs, pa.string()),
        pa.array(table.particles["seq"]),
        pa.array([rest.n for rest in rests], pa.int64()),
        pa.array(table.particles["time"]),
        _nullable(table.particles["size_nm"]),
        pa.array([to_json(wire.decode(bytes(rest.meta))) if rest.meta else None for rest in rests], pa.string()),
        pa.MapArray.from_arrays(
            np.searchsorted(rows, np.arange(len(table) + 1)), marker_names, table.marker_area[rows, markers]
        ),
        _spectra(table, 0, [rest.pos for rest in rests]),
        _spectra(table, 1, [rest.neg for rest in rests]),
    ]
    return pa.RecordBatch.from_arrays(columns, schema=_SCHEMA)


def _nullable(values: Any) -> Any:
    return pa.array(values, mask=np.isnan(values))


def _spectra(table: ParticleTable, polarity: int, rests: list[_SpectrumRest]) -> Any:
    spectra, own = table.spectra[:, polarity], np.flatnonzero(table.spectrum_of_peak & 1 == polarity)
    offsets, ion = pa.array(np.concatenate([[0], spectra["peak_count"].cumsum()]), pa.int32()), table.peaks["ion"][own]
    coef = np.column_stack([spectra[name] for name in ("c0", "c1", "c2")]).ravel()
    as_sent = (spectra["t0"] == 0) & (spectra["k"] == 1) | np.isnan(spectra["k"])
    fields = {
        "status": pa.array(STATUSES).take(np.maximum(spectra["status"], 0)),
        "coef": pa.ListArray.from_arrays(np.arange(0, len(coef) + 1, 3), coef, mask=pa.array(np.isnan(spectra["c2"]))),
        "axis": pa.StructArray.from_arrays([spectra["t0"], spectra["k"]], fields=list(_AXIS), mask=pa.array(as_sent)),
        "ion": pa.ListArray.from_arrays(
            offsets, pa.array(table.ion_names, pa.string()).take(pa.array(ion, mask=ion < 0))
        ),
        **{name: pa.ListArray.from_arrays(offsets, table.peaks[name][own]) for name in ("mz", "area")},
        **{name: _nullable(spectra[name]) for name in _MEASURES},
        **{
            name: pa.array([getattr(rest, name) for rest in rests], _SPECTRUM.field(name).type)
            for name in _SpectrumRest.__struct_fields__
        },
    }
    absent = pa.array(spectra["status"] == ABSENT)
    return pa.StructArray.from_arrays([fields[field.name] for field in _SPECTRUM], fields=list(_SPECTRUM), mask=absent)
