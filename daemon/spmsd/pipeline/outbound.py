"""From a calibrated batch to its table, its particles' types and the messages that are published."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from spmsd._support.arrays import Ints
from spmsd.calibration.batch import SpectrumBatch
from spmsd.particle import ParticleTable, PublishedParticle
from spmsd.particle.definition import NO_META
from spmsd.particle.layout import blank_particles
from spmsd.particle.to_messages import Fields, particles_of
from spmsd.pipeline.settings import CalibrationSettings
from spmsd_client.wire import Axis, Particle

_REASONS = {
    "ambiguous": "the peaks are too few, or fit another axis almost as well",
    "failed": "no axis puts the peaks on known ions",
    "empty": "no peaks",
}
_WHOLE_MASSES = "its m/z was sent already rounded to whole masses"
# Further digits of a chance mean nothing, and would double its room in the history.
_CONFIDENCE_STEPS = 1000


class Published(NamedTuple):
    table: ParticleTable
    messages: list[bytes]


class MessageWriter:
    def __init__(self, settings: CalibrationSettings, ion_names: Sequence[str], marker_names: Sequence[str]) -> None:
        self._method = settings.method
        self._types = settings.types()
        self._ion_names = ion_names
        self._marker_names = marker_names
        self._encode = msgspec.msgpack.Encoder().encode

    def publish(
        self,
        particles: list[Particle],
        batch: SpectrumBatch,
        axes: list[Axis | None],
        extras: dict[int, dict[str, Any]],
        with_peaks: bool,
    ) -> Published:
        """`axes` and `extras`, further fields of a PublishedSpectrum, are by spectrum. The table takes over `batch`."""
        table = self._table(particles, batch)
        table.particles["type"] = self._types.indexes(table)
        particle_fields: Fields = {
            "v": [particle.v for particle in particles],
            "size_nm": [particle.size_nm for particle in particles],
            "meta": [NO_META if particle.meta is None else particle.meta for particle in particles],
        }
        spectrum_fields: Fields = {"method": itertools.repeat(self._method), "axis": axes}
        published = particles_of(table, particle_fields, spectrum_fields, with_peaks)
        _give_reasons(published)
        for number, fields in extras.items():
            particle = published[number // 2]
            for name, value in fields.items():
                setattr(particle.neg if number % 2 else particle.pos, name, value)
        return Published(table, list(map(self._encode, published)))

    def _table(self, particles: list[Particle], batch: SpectrumBatch) -> ParticleTable:
        records = blank_particles(len(particles))
        records["seq"] = [particle.seq for particle in particles]
        records["time"] = [particle.time for particle in particles]
        records["size_nm"] = [particle.size_nm for particle in particles]
        # Rounded down, so that no name seems sure enough for a marker that it did not get.
        confidence = batch.peaks["ion_confidence"]
        confidence[:] = np.floor(confidence * _CONFIDENCE_STEPS + 1e-9) / _CONFIDENCE_STEPS
        # The table names only the ions that it has, so that a small one stays small.
        ions = _compact(batch.peaks["ion"], len(self._ion_names))
        return ParticleTable(
            sources=[particle.source for particle in particles],
            runs=[particle.run for particle in particles],
            particles=records,
            spectra=batch.spectra.reshape(-1, 2),
            peaks=batch.peaks,
            ion_names=[self._ion_names[ion] for ion in ions.tolist()],
            marker_names=self._marker_names,
            marker_area=batch.marker_area,
            type_names=self._types.names,
        )


def _give_reasons(particles: list[PublishedParticle]) -> None:
    for particle in particles:
        for spectrum in (particle.pos, particle.neg):
            if spectrum is not None and spectrum.status != "calibrated":
                spectrum.reason = _WHOLE_MASSES if spectrum.whole_masses else _REASONS[spectrum.status]


def _compact(ion: Ints, ion_count: int) -> Ints:
    """The ions that occur. `ion` is renumbered to point into them, and -1 stays."""
    occurs = np.zeros(ion_count + 1, bool)
    occurs[ion] = True
    occurring = occurs[:-1].nonzero()[0]
    renumbered = np.empty(ion_count + 1, np.int64)
    renumbered[occurring] = np.arange(len(occurring))
    renumbered[-1] = -1
    ion[:] = renumbered[ion]
    return occurring
