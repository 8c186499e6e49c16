"""The columns of a sealed particle: as published, as it was sent, and indexed for selections."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from spmsd.particle import ParticleTable
from spmsd.particle.arrow import from_arrow, table_from_arrow, to_arrow
from spmsd.particle.definition import PublishedParticle, decode_published
from spmsd.selection.types import Types
from spmsd.store.journal.schema import Row
from spmsd.store.sealed.index import index_columns
from spmsd_client import wire

_NOT_CUT = -1


@cache
def built_in_types() -> Types:
    """Particles that release 0.1 stored have no type, and are counted under these."""
    return Types()


def sealed_batch(rows: Sequence[Row], part_n: int) -> Any:
    """A RecordBatch. `part_n` is the first n of the file that it goes into."""
    particles = list(map(_decoded, rows))
    published = to_arrow(particles)
    table = table_from_arrow(published)
    cut = [_without_areas(row.raw, particle) for row, particle in zip(rows, particles, strict=True)]
    # Only a message with a key or a number type that the columns lack comes out in another length.
    verbatim = [
        None if len(wire.encode(particle)) == len(row.message) else row.message
        for row, particle in zip(rows, particles, strict=True)
    ]
    columns = {
        **dict(zip(published.schema.names, published.columns, strict=True)),
        "has_type": pa.array([particle.type is not msgspec.UNSET for particle in particles], pa.bool_()),
        "verbatim": pa.array(verbatim, pa.binary()),
        "stored_n": pa.array([row.n for row in rows], pa.int64()),
        "part_n": pa.array(np.full(len(rows), part_n, np.int64)),
        "uptime_s": pa.array([row.uptime_s for row in rows], pa.float64()),
        "run_key": pa.array([row.run_key for row in rows], pa.int64()),
        "fingerprint": pa.array([row.fingerprint for row in rows], pa.int64()),
        "raw": pa.array([rest for rest, _ in cut], pa.binary()),
        "raw_cuts": pa.array([places for _, places in cut], pa.list_(pa.int32())),
        "counted_type": pa.array(_counted_types(particles, table), pa.string()),
        "is_calibrated": pa.array(table.is_calibrated, pa.bool_()),
        **index_columns(table),
    }
    return pa.RecordBatch.from_pydict(columns)


def messages_of(batch: Any) -> list[bytes]:
    """As they were published."""
    particles = from_arrow(batch)
    for particle, has_type in zip(particles, batch["has_type"].to_pylist(), strict=True):
        if not has_type:
            particle.type = msgspec.UNSET
    verbatim = batch["verbatim"].to_pylist()
    return [message or wire.encode(particle) for message, particle in zip(verbatim, particles, strict=True)]


def inputs_of(batch: Any) -> list[bytes]:
    """As they were sent, byte for byte."""
    cuts = batch["raw_cuts"].to_pylist()
    inputs = []
    for raw, places, particle in zip(batch["raw"].to_pylist(), cuts, from_arrow(batch), strict=True):
        for place, (_, spectrum) in reversed(list(zip(places, particle.spectra(), strict=True))):
            if place != _NOT_CUT:
                raw = raw[:place] + wire.encode(spectrum.area) + raw[place:]
        inputs.append(raw)
    return inputs


def _counted_types(particles: list[PublishedParticle], table: ParticleTable) -> list[str | None]:
    has_untyped = any(particle.type is msgspec.UNSET for particle in particles)
    return (built_in_types().completed(table) if has_untyped else table).types


def _decoded(row: Row) -> PublishedParticle:
    try:
        return decode_published(row.message)
    except ValueError:
        # It is kept verbatim all the same: one odd message must not stop the sealing for good.
        return PublishedParticle(1, "", "", row.seq, row.time, {})


def _without_areas(raw: bytes, particle: PublishedParticle) -> tuple[bytes, list[int]]:
    """The input less the bytes that the published areas repeat, and for each spectrum where those stood."""
    if not raw:
        return raw, [_NOT_CUT for _ in particle.spectra()]
    places = []
    for _, spectrum in particle.spectra():
        areas = wire.encode(spectrum.area)
        place = raw.find(areas)
        places.append(place)
        if place != _NOT_CUT:
            raw = raw[:place] + raw[place + len(areas) :]
    return raw, places
