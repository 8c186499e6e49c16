"""From published particles, typed or as plain maps, to their columns."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.particle import layout
from spmsd.particle.columns import Column, Names
from spmsd.particle.definition import PublishedParticle, PublishedSpectrum
from spmsd_client.wire import POLARITIES

# Gives one field of some particles, or of some spectra.
_Read = Callable[[Sequence[Any], str], list[Any]]
_OPTIONAL_FIELDS = frozenset(
    name
    for struct in (PublishedParticle, PublishedSpectrum)
    for name in struct.__struct_fields__[-len(struct.__struct_defaults__) :]
)


def numbered(names: Iterable[str]) -> dict[str, int]:
    return dict(zip(dict.fromkeys(names), itertools.count()))


def read_attributes(rows: Sequence[Any], name: str) -> list[Any]:
    return [getattr(row, name) for row in rows]


def read_items(rows: Sequence[Any], name: str) -> list[Any]:
    if name not in _OPTIONAL_FIELDS:
        return [row[name] for row in rows]
    if name in layout.PEAK_COLUMNS:
        # A program that drops peaks may know nothing of this list, which then no longer fits them.
        return [row[name] if _fits_the_peaks(row, name) else None for row in rows]
    return [row.get(name) for row in rows]


def _fits_the_peaks(spectrum: Mapping[str, Any], name: str) -> bool:
    return spectrum.get(name) is not None and len(spectrum[name]) == len(spectrum["mz"])


def columns_of(rows: Sequence[Any], read: _Read) -> dict[str, Any]:
    """The fields of the ParticleTable of some particles."""
    names: Names = {}
    particles = layout.blank_particles(len(rows))
    for name, column in layout.PARTICLE_COLUMNS.items():
        column.store(read(rows, name), particles, name, names)

    both = list(itertools.chain.from_iterable(zip(*(read(rows, polarity) for polarity in POLARITIES), strict=True)))
    sent = [spectrum for spectrum in both if spectrum is not None]
    peak_counts = list(map(len, read(sent, "mz")))
    sent_records = layout.blank_spectra(len(sent))
    sent_records["peak_count"] = peak_counts
    for name, column in layout.SPECTRUM_COLUMNS.items():
        column.store(read(sent, name), sent_records, name, names)
    spectra = layout.blank_spectra(len(both))
    spectra[np.array([spectrum is not None for spectrum in both], bool)] = sent_records

    peaks = layout.blank_peaks(sum(peak_counts))
    for name, column in layout.PEAK_COLUMNS.items():
        column.store(_of_all_peaks(read(sent, name), peak_counts, name, column), peaks, name, names)

    marker_names, marker_area = _marker_columns(read(rows, "markers"))
    return {
        "sources": read(rows, "source"),
        "runs": read(rows, "run"),
        "particles": particles,
        "spectra": spectra.reshape(-1, 2),
        "peaks": peaks,
        "ion_names": names["ion"],
        "marker_names": marker_names,
        "marker_area": marker_area,
        "type_names": names["type"],
    }


def _of_all_peaks(lists: list[Any], peak_counts: list[int], name: str, column: Column) -> list[Any]:
    joined: list[Any] = []
    for values, count in zip(lists, peak_counts, strict=True):
        if values is not None and len(values) != count:
            raise ValueError(f"{name} has {len(values)} values, and mz has {count}")
        joined.extend([column.blank] * count if values is None else values)
    return joined


def _marker_columns(markers: list[Mapping[str, float]]) -> tuple[Sequence[str], Floats]:
    column_of = numbered(itertools.chain.from_iterable(markers))
    rows = np.arange(len(markers)).repeat(list(map(len, markers)))
    columns = [column_of[name] for found in markers for name in found]
    marker_area = np.zeros((len(markers), len(column_of)))
    marker_area[rows, columns] = [area for found in markers for area in found.values()]
    return tuple(column_of), marker_area
