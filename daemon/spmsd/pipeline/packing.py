"""A table's messages. The usual spectrum is packed from the columns, without a Python object for each of its numbers.

That is a calibrated one with no further fields. Its bytes are the same as msgspec makes of the others.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from msgspec import Raw

from spmsd._support.arrays import Array, Bools, starts_of
from spmsd.particle import ABSENT, CALIBRATED, STATUSES, ParticleTable, PublishedSpectrum
from spmsd.particle.columns import AlwaysColumn, Column, PartsColumn
from spmsd.particle.layout import ALWAYS_SENT_PEAK_COLUMNS, SPECTRUM_COLUMNS
from spmsd.particle.to_messages import Remainder, particles_of, particles_with, spectra_of
from spmsd.pipeline.packing_kernel import FLOAT, FLOAT_BYTES, NOTHING, PEAK_FLOATS, PEAK_NAMES, STEP, pack_maps
from spmsd_client import wire

# For fewer, NumPy's calls cost more than they save.
FEWEST_PARTICLES = 24
_FIELDS = PublishedSpectrum.__struct_fields__
_NEVER_IF_CALIBRATED = "whole_masses"
# The text before a number, what kind of number it is, and its column.
_Step = tuple[bytes, int, int]


class Packer:
    """Its plan follows from the particle's definition."""

    def __init__(self, method: str) -> None:
        self._texts = [_spectrum_head(count) for count in range(len(_FIELDS) + 1)]
        self._fields: list[str] = []
        self._record_fields: list[str] = []
        steps = []
        for name in _FIELDS:
            own = self._steps_of(name, method)
            for place, (text, kind, column) in enumerate(own):
                steps.append((len(self._fields), len(self._texts), kind, column))
                self._texts.append(text if place else wire.encode(name) + text)
            self._fields += [name] if own else []
        self._steps = np.array(steps, STEP)
        self._texts.append(wire.encode(None))
        self._most_bytes_without_peaks = sum(map(len, self._texts)) + FLOAT_BYTES * len(steps)
        # With a kind of column that the kernel does not know, every spectrum goes the slow way.
        self._is_complete = {*SPECTRUM_COLUMNS, *ALWAYS_SENT_PEAK_COLUMNS} <= {*self._fields, _NEVER_IF_CALIBRATED}

    def warm_up(self) -> None:
        self._packed(ParticleTable.from_particles([]))

    def messages(self, table: ParticleTable, remainder: Remainder) -> list[bytes]:
        if len(table) < FEWEST_PARTICLES or not self._is_complete:
            return list(map(wire.encode, particles_of(table, remainder)))
        records = table.spectra.ravel()
        is_usual = (records["status"] == CALIBRATED) & SPECTRUM_COLUMNS["coef"].is_given(records, "coef")
        is_usual[list(remainder.of_spectra)] = False
        spectra: list[Raw | PublishedSpectrum | None] = [*self._packed(table)]
        is_absent = records["status"] == ABSENT
        for number in np.flatnonzero(is_absent).tolist():
            spectra[number] = None
        if others := np.flatnonzero(~is_usual & ~is_absent).tolist():
            for number, spectrum in zip(others, spectra_of(table, remainder, others), strict=True):
                spectra[number] = spectrum
        return list(map(wire.encode, particles_with(iter(spectra), table, remainder)))

    def _steps_of(self, name: str, method: str) -> list[_Step]:
        constants = {"status": STATUSES[CALIBRATED], "method": method}
        if name in constants:
            return [(wire.encode(constants[name]), NOTHING, 0)]
        if column := ALWAYS_SENT_PEAK_COLUMNS.get(name):
            place = list(ALWAYS_SENT_PEAK_COLUMNS).index(name)
            if name == "ion":
                return [(b"", PEAK_NAMES, place)]
            return [(b"", PEAK_FLOATS, place)] if isinstance(column, AlwaysColumn) and column.dtype == "f8" else []
        column = SPECTRUM_COLUMNS.get(name)
        if column is None or column.dtype != "f8":
            return []
        first = len(self._record_fields)
        self._record_fields += [field.name for field in column.record_fields(name)]
        return [(text, FLOAT, place) for place, text in enumerate(_texts_before_numbers(column), first)]

    def _packed(self, table: ParticleTable) -> list[Raw]:
        """Every spectrum, as if it were a usual one."""
        records = table.spectra.ravel()
        names = list(map(wire.encode, table.ion_names))
        texts = self._texts + names
        text_arrays = (np.frombuffer(b"".join(texts), np.uint8), starts_of(list(map(len, texts))), len(self._texts))
        column_arrays = (
            self._given_fields(records),
            _bits(records, self._record_fields),
            _bits(table.peaks, list(ALWAYS_SENT_PEAK_COLUMNS)),
            starts_of(records["peak_count"]),
        )
        most_peak_bytes = FLOAT_BYTES * len(ALWAYS_SENT_PEAK_COLUMNS) + max(map(len, names), default=0)
        packed = np.empty(len(records) * self._most_bytes_without_peaks + len(table.peaks) * most_peak_bytes, np.uint8)
        bounds = np.zeros(len(records) + 1, np.int64)
        pack_maps(self._steps, text_arrays, column_arrays, packed, bounds[1:])
        spans = itertools.starmap(slice, itertools.pairwise(bounds.tolist()))
        return list(map(Raw, map(packed[: bounds[-1]].tobytes().__getitem__, spans)))

    def _given_fields(self, records: Array) -> Bools:
        is_given = np.ones((len(self._fields), len(records)), bool)
        for place, name in enumerate(self._fields):
            if name in SPECTRUM_COLUMNS:
                is_given[place] = SPECTRUM_COLUMNS[name].is_given(records, name)
        return is_given


def _texts_before_numbers(column: Column) -> list[bytes]:
    if not isinstance(column, PartsColumn):
        return [b""]
    count = len(column.parts)
    if column.struct is None:
        return [wire.encode([None] * count)[:-count], *[b""] * (count - 1)]
    first_key, *other_keys = map(wire.encode, column.parts)
    return [_map_head(count) + first_key, *other_keys]


def _spectrum_head(count: int) -> bytes:
    """msgspec makes room in it for all of a struct's fields, also for those that it leaves out."""
    *before, last = _map_head(len(_FIELDS))
    return bytes([*before, last - len(_FIELDS) + count])


def _map_head(count: int) -> bytes:
    # Each of these keys and values takes one byte.
    packed = wire.encode(dict.fromkeys(range(count)))
    return packed[: len(packed) - 2 * count]


def _bits(records: Array, fields: Sequence[str]) -> Array:
    return np.array([records[field].view(np.int64) for field in fields])
