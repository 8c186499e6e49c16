"""The record types of a ParticleTable, derived from the particle's definition. Use their fields by name only."""

from typing import Any, get_type_hints

import numpy as np

from spmsd._support.arrays import Array
from spmsd.particle.columns import Column, PerPeak, RecordField
from spmsd.particle.definition import STATUSES, PublishedParticle, PublishedSpectrum

CALIBRATED = STATUSES.index("calibrated")
AMBIGUOUS = STATUSES.index("ambiguous")
FAILED = STATUSES.index("failed")
EMPTY = STATUSES.index("empty")
ABSENT = -1
SHIFT_AT_MZ = 100.0


def _marked(struct: type, kind: type) -> dict[str, Any]:
    """The fields that are annotated with a `kind`, and that annotation."""
    return {
        name: mark
        for name, hint in get_type_hints(struct, include_extras=True).items()
        for mark in getattr(hint, "__metadata__", ())
        if isinstance(mark, kind)
    }


PARTICLE_COLUMNS: dict[str, Column] = _marked(PublishedParticle, Column)
SPECTRUM_COLUMNS: dict[str, Column] = _marked(PublishedSpectrum, Column)
PER_PEAK_FIELDS: dict[str, PerPeak] = _marked(PublishedSpectrum, PerPeak)
PEAK_COLUMNS = {name: per_peak.column for name, per_peak in PER_PEAK_FIELDS.items() if per_peak.column}
ALWAYS_SENT_PEAK_COLUMNS = {
    name: column for name, column in PEAK_COLUMNS.items() if PER_PEAK_FIELDS[name].is_always_sent
}


def _blank_record(columns: dict[str, Column], *others: RecordField) -> Array:
    fields = [*others, *(field for name, column in columns.items() for field in column.record_fields(name))]
    dtype = np.dtype([(field.name, field.dtype) for field in fields])
    return np.array([tuple(field.blank for field in fields)], dtype)


_BLANK_PARTICLE = _blank_record(PARTICLE_COLUMNS)
_BLANK_SPECTRUM = _blank_record(SPECTRUM_COLUMNS, RecordField("peak_count", "i8", 0))
_BLANK_PEAK = _blank_record(PEAK_COLUMNS)

PARTICLE = _BLANK_PARTICLE.dtype
SPECTRUM = _BLANK_SPECTRUM.dtype
PEAK = _BLANK_PEAK.dtype


def blank_particles(count: int) -> Array:
    return _repeated(_BLANK_PARTICLE, count)


def blank_spectra(count: int) -> Array:
    """Records of absent spectra."""
    return _repeated(_BLANK_SPECTRUM, count)


def blank_peaks(count: int) -> Array:
    return _repeated(_BLANK_PEAK, count)


def _repeated(record: Array, count: int) -> Array:
    # np.repeat and np.full copy records field by field, which is many times slower.
    return np.frombuffer(bytearray(record.tobytes()) * count, record.dtype)
