"""From Arrow columns to a ParticleTable."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from spmsd._support.arrays import Array, Floats
from spmsd.particle import layout
from spmsd.particle.arrow.values import as_numpy, as_struct_array, children_of, encoded_texts, plain_values
from spmsd.particle.columns import Column, NameColumn, Names, PartsColumn
from spmsd.particle.table import ParticleTable
from spmsd_client.wire import POLARITIES


def table_from_arrow(columns: Any) -> ParticleTable:
    """The ParticleTable of a RecordBatch or Table, without making an object of each particle."""
    fields = children_of(as_struct_array(columns))
    count = columns.num_rows
    names: Names = {"type": ()}
    particles = layout.blank_particles(count)
    _fill(particles, layout.PARTICLE_COLUMNS, fields, names)

    in_turn = np.arange(2 * count).reshape(2, count).T.ravel()
    spectrum_fields = children_of(pa.concat_arrays([fields[polarity] for polarity in POLARITIES]).take(in_turn))
    spectra = layout.blank_spectra(2 * count)
    spectra["peak_count"] = as_numpy(spectrum_fields["mz"].value_lengths().fill_null(0))
    _fill(spectra, layout.SPECTRUM_COLUMNS, spectrum_fields, names)

    peaks = layout.blank_peaks(int(spectra["peak_count"].sum()))
    for name, column in layout.PEAK_COLUMNS.items():
        if (lists := spectrum_fields.get(name)) is not None:
            is_given = as_numpy(lists.is_valid()).repeat(spectra["peak_count"])
            peaks[name][is_given] = _column_values(lists.flatten(), name, column, names)

    marker_names, marker_area = _marker_columns(fields["markers"])
    return ParticleTable(
        sources=plain_values(fields["source"]),
        runs=plain_values(fields["run"]),
        particles=particles,
        spectra=spectra.reshape(-1, 2),
        peaks=peaks,
        ion_names=names["ion"],
        marker_names=marker_names,
        marker_area=marker_area,
        type_names=names["type"],
    )


def _fill(records: Array, columns: dict[str, Column], arrays: dict[str, Any], names: Names) -> None:
    for name, column in columns.items():
        if name not in arrays:
            continue
        array = arrays[name]
        if not isinstance(column, PartsColumn):
            records[name] = _column_values(array, name, column, names)
            continue
        given = array.drop_null()
        if pa.types.is_struct(array.type):
            parts = [as_numpy(given.field(part)) for part in column.parts]
        else:
            parts = list(as_numpy(given.flatten()).reshape(-1, len(column.parts)).T)
        for part, values in zip(column.parts, parts, strict=True):
            records[part][as_numpy(array.is_valid())] = values


def _column_values(array: Any, name: str, column: Column, names: Names) -> Array:
    if not isinstance(column, NameColumn):
        return as_numpy(array.fill_null(column.blank))
    texts, indexes = encoded_texts(array)
    names[name] = column.choices or texts
    return np.array([*map(names[name].index, texts), -1])[indexes] if column.choices else indexes


def _marker_columns(markers: Any) -> tuple[Sequence[str], Floats]:
    offsets = as_numpy(markers.offsets)
    own = slice(offsets[0], offsets[-1])
    marker_names, columns = encoded_texts(markers.keys[own])
    marker_area = np.zeros((len(markers), len(marker_names)))
    marker_area[np.arange(len(markers)).repeat(np.diff(offsets)), columns] = as_numpy(markers.items[own])
    return marker_names, marker_area
