"""A batch of calibrated particles, in columns."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spmsd._support.arrays import Array, Bools, Floats, Ints
from spmsd.particle import layout
from spmsd.particle.definition import PublishedParticle, decode_published
from spmsd.particle.layout import CALIBRATED, FAILED, PARTICLE, PEAK, SPECTRUM
from spmsd.particle.to_columns import columns_of, numbered, read_attributes, read_items


@dataclass(frozen=True)
class ParticleTable:
    """The fields that have a Column in the particle's definition, with sources, runs and markers. Not to be changed."""

    sources: list[str]
    runs: list[str]
    particles: Array  # PARTICLE, one a particle
    spectra: Array  # SPECTRUM, shape (particles, 2): positive, negative
    peaks: Array  # PEAK, spectrum after spectrum in the order of `spectra.ravel()`
    ion_names: Sequence[str]  # what `peaks["ion"]` points into
    marker_names: Sequence[str]
    marker_area: Floats  # shape (particles, markers); 0 where a marker was not found
    type_names: Sequence[str] = ()  # what `particles["type"]` points into

    def __len__(self) -> int:
        return len(self.particles)

    @cached_property
    def spectrum_of_peak(self) -> Ints:
        """For each peak its index into `spectra.ravel()`: twice its particle's row, plus 1 if negative."""
        return np.arange(self.spectra.size).repeat(self.spectra["peak_count"].ravel())

    @property
    def is_calibrated(self) -> Bools:
        """For each particle, whether one of its spectra is."""
        calibrated = self.spectra["status"] == CALIBRATED
        return np.asarray(calibrated[:, 0] | calibrated[:, 1])

    @property
    def types(self) -> list[str | None]:
        return layout.PARTICLE_COLUMNS["type"].load(self.particles, "type", {"type": self.type_names})

    def raw_mz(self, peaks: Ints | slice = slice(None)) -> Floats:
        """The m/z of all peaks, or of some, on the coarse axis."""
        spectrum = self.spectrum_of_peak[peaks]
        mz = self.peaks["mz"][peaks] - self.peaks["correction"][peaks]
        c0, c1, c2, t0, k = (self.spectra[name].ravel()[spectrum] for name in ("c0", "c1", "c2", "t0", "k"))
        with np.errstate(all="ignore"):
            x = (np.sqrt(np.maximum(c1 * c1 - 4 * c2 * (c0 - mz), 0)) - c1) / (2 * c2)
            raw_mz = ((x - t0) / k) ** 2
        # A particle that crashed its worker kept its coarse m/z, and release 0.1 stored it without the axis.
        never_moved = (self.spectra["status"] == FAILED) & np.isnan(self.spectra["shift_ppm"])
        return np.asarray(np.where(never_moved.ravel()[spectrum], mz, raw_mz))

    def select(self, keep: Bools) -> "ParticleTable":
        """The particles for which `keep` is true."""
        return self._part(np.flatnonzero(keep), np.flatnonzero(keep[self.spectrum_of_peak >> 1]))

    def take(self, rows: Ints) -> "ParticleTable":
        """The particles of these rows, in this order."""
        all_counts = self.spectra["peak_count"].sum(axis=1)
        counts = all_counts[rows]
        moved_by = all_counts.cumsum()[rows] - counts.cumsum()
        return self._part(rows, moved_by.repeat(counts) + np.arange(counts.sum()))

    def _part(self, rows: Ints, peaks: Ints) -> "ParticleTable":
        listed = rows.tolist()
        return replace(
            self,
            sources=[self.sources[row] for row in listed],
            runs=[self.runs[row] for row in listed],
            particles=self.particles.take(rows),
            spectra=self.spectra.take(rows, axis=0),
            peaks=self.peaks.take(peaks),
            marker_area=self.marker_area[rows],
        )

    @staticmethod
    def concatenate(tables: Sequence["ParticleTable"], with_ions: bool = True) -> "ParticleTable":
        """One table from at least one, whatever ions, markers and types each knows. Without ions it is quicker."""
        if len(tables) == 1:
            return tables[0]
        particles = _joined([table.particles for table in tables])
        type_names = _renumber(particles["type"], [t.type_names for t in tables], [len(t) for t in tables])
        peaks = _joined([table.peaks for table in tables])
        ion_names: Sequence[str] = ()
        if with_ions:
            ion_names = _renumber(peaks["ion"], [t.ion_names for t in tables], [len(t.peaks) for t in tables])
        else:
            peaks["ion"] = -1
        marker_names, marker_area = _joined_markers(tables)
        return ParticleTable(
            sources=list(itertools.chain.from_iterable(table.sources for table in tables)),
            runs=list(itertools.chain.from_iterable(table.runs for table in tables)),
            particles=particles,
            spectra=_joined([table.spectra for table in tables]).reshape(-1, 2),
            peaks=peaks,
            ion_names=ion_names,
            marker_names=marker_names,
            marker_area=marker_area,
            type_names=type_names,
        )

    @staticmethod
    def from_particles(particles: Sequence[PublishedParticle]) -> "ParticleTable":
        return ParticleTable(**columns_of(particles, read_attributes))

    @staticmethod
    def from_bodies(bodies: Iterable[bytes]) -> "ParticleTable":
        """The table of packed messages. Raises ValueError."""
        return ParticleTable.from_particles(list(map(decode_published, bodies)))

    @staticmethod
    def from_messages(messages: Sequence[Mapping[str, Any]]) -> "ParticleTable":
        """The table of particles that are given as plain maps, as the Python API has them."""
        return ParticleTable(**columns_of(messages, read_items))

    def __reduce__(self) -> tuple[Any, ...]:
        # A lone particle's table crosses a pipe on its way out, and pickling record types is slow.
        names = (self.sources, self.runs, self.ion_names, self.marker_names, self.type_names)
        columns = (self.particles, self.spectra, self.peaks, self.marker_area)
        return _from_bytes, (*names, *(column.tobytes() for column in columns))


def _from_bytes(
    sources: list[str],
    runs: list[str],
    ion_names: Sequence[str],
    marker_names: Sequence[str],
    type_names: Sequence[str],
    particles: bytes,
    spectra: bytes,
    peaks: bytes,
    marker_area: bytes,
) -> ParticleTable:
    return ParticleTable(
        sources=sources,
        runs=runs,
        particles=np.frombuffer(particles, PARTICLE),
        spectra=np.frombuffer(spectra, SPECTRUM).reshape(-1, 2),
        peaks=np.frombuffer(peaks, PEAK),
        ion_names=ion_names,
        marker_names=marker_names,
        marker_area=np.frombuffer(marker_area).reshape(len(sources), len(marker_names)),
        type_names=type_names,
    )


def _joined(records: list[Array]) -> Array:
    # np.concatenate compares record types field by field, for every part.
    parts = [np.ascontiguousarray(part).view(np.uint8).data for part in records]
    return np.frombuffer(bytearray().join(parts), records[0].dtype)


def _renumber(indexes: Ints, names_of_part: list[Sequence[str]], lengths: list[int]) -> Sequence[str]:
    """Make indexes that point into each part's own names point into the names of all, which are returned."""
    if names_of_part.count(names_of_part[0]) == len(names_of_part):
        return names_of_part[0]
    number_of = numbered(itertools.chain.from_iterable(names_of_part))
    # Each part's new numbers follow a -1, which its own -1 then finds.
    new_numbers: list[int] = []
    starts = []
    for names in names_of_part:
        new_numbers.append(-1)
        starts.append(len(new_numbers))
        new_numbers += map(number_of.__getitem__, names)
    indexes[:] = np.array(new_numbers)[np.repeat(starts, lengths) + indexes]
    return tuple(number_of)


def _joined_markers(tables: Sequence[ParticleTable]) -> tuple[Sequence[str], Floats]:
    if all(table.marker_names == tables[0].marker_names for table in tables):
        return tables[0].marker_names, np.concatenate([table.marker_area for table in tables])
    column_of = numbered(name for table in tables for name in table.marker_names)
    areas = [np.zeros((len(table), len(column_of))) for table in tables]
    for table, area in zip(tables, areas, strict=True):
        area[:, [column_of[name] for name in table.marker_names]] = table.marker_area
    return tuple(column_of), np.concatenate(areas)
