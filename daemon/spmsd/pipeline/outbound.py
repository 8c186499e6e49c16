"""From a calibrated batch to its table, its particles' types, and what else their messages will hold."""

import math
from collections.abc import Sequence

import numpy as np

from spmsd._support.arrays import Array, Ints
from spmsd.calibration.batch import SpectrumBatch
from spmsd.particle import AMBIGUOUS, CALIBRATED, EMPTY, FAILED, ParticleTable
from spmsd.particle.columns import Names
from spmsd.particle.layout import blank_particles
from spmsd.particle.to_messages import Extras, Remainder
from spmsd.pipeline.settings import CalibrationSettings
from spmsd_client.wire import Particle

_REASONS = {
    AMBIGUOUS: "the peaks are too few, or fit another axis almost as well",
    FAILED: "no axis puts the peaks on known ions",
    EMPTY: "no peaks",
}
_WHOLE_MASSES = "its m/z was sent already rounded to whole masses"
# Further digits of a chance mean nothing, and would double its room in the history.
_CONFIDENCE_STEPS = 1000


class Tabulator:
    def __init__(self, settings: CalibrationSettings, ion_names: Sequence[str], marker_names: Sequence[str]) -> None:
        self._method = settings.method
        self._types = settings.types()
        self._names_by_ion = np.array(ion_names, object)
        self._marker_names = marker_names
        self.names: Names = {"ion": ion_names, "marker": marker_names, "type": self._types.names}

    def tabulate(
        self, particles: list[Particle], batch: SpectrumBatch, of_spectra: Extras
    ) -> tuple[ParticleTable, Remainder]:
        """The results take over `batch` and `of_spectra`."""
        table = self._table(particles, batch)
        table.particles["type"] = self._types.indexes(table)
        _give_reasons(batch.spectra, of_spectra)
        return table, Remainder(self._method, _extras_of(particles), of_spectra)

    def _table(self, particles: list[Particle], batch: SpectrumBatch) -> ParticleTable:
        records = blank_particles(len(particles))
        records["seq"] = [particle.seq for particle in particles]
        records["time"] = [particle.time for particle in particles]
        records["size_nm"] = [particle.size_nm for particle in particles]
        # Rounded down, so that no name seems sure enough for a marker that it did not get.
        confidence = batch.peaks["ion_confidence"]
        confidence[:] = np.floor(confidence * _CONFIDENCE_STEPS + 1e-9) / _CONFIDENCE_STEPS
        # The table names only the ions that it has, so that a small one stays small.
        ions = _compact(batch.peaks["ion"], len(self._names_by_ion))
        return ParticleTable(
            sources=[particle.source for particle in particles],
            runs=[particle.run for particle in particles],
            particles=records,
            spectra=batch.spectra.reshape(-1, 2),
            peaks=batch.peaks,
            ion_names=self._names_by_ion[ions].tolist(),
            marker_names=self._marker_names,
            marker_area=batch.marker_area,
            type_names=self._types.names,
        )


def _extras_of(particles: list[Particle]) -> Extras:
    extras: Extras = {row: {"meta": one.meta} for row, one in enumerate(particles) if one.meta is not None}
    # A table takes NaN for no size, but what was sent is passed on.
    for row, particle in enumerate(particles):
        if particle.size_nm is not None and math.isnan(particle.size_nm):
            extras.setdefault(row, {})["size_nm"] = particle.size_nm
    return extras


def _give_reasons(spectra: Array, extras: Extras) -> None:
    for number in np.flatnonzero(spectra["status"] > CALIBRATED).tolist():
        spectrum = spectra[number]
        reason = _WHOLE_MASSES if spectrum["whole_masses"] else _REASONS[spectrum["status"]]
        extras.setdefault(number, {}).setdefault("reason", reason)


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
