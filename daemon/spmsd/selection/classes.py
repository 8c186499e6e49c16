"""ART-2a classes of the particles in a table."""

import numpy as np

from spmsd._support.arrays import Ints
from spmsd.particle import CALIBRATED, ParticleTable
from spmsd_client import class_vectors
from spmsd_client.art2a import UNIT_MASS_INSTRUMENTS, Model, Settings
from spmsd_client.class_vectors import Peaks, Vector

PASSES = 20


def settings_for(instrument: str, table: ParticleTable | None = None) -> Settings:
    """At unit mass if the instrument resolves no more, or the table has spectra that were sent rounded."""
    has_whole_masses = table is not None and bool(table.spectra["whole_masses"].any())
    return Settings(unit_mass=instrument in UNIT_MASS_INSTRUMENTS or has_whole_masses)


def vectors_of(table: ParticleTable, unit_mass: bool) -> list[Vector | None]:
    """None for a particle that has no spectrum to go by."""
    spectra = table.spectra.ravel()
    counts = (spectra["status"] == CALIBRATED) | spectra["whole_masses"]
    kept = np.flatnonzero(counts[table.spectrum_of_peak])
    spectrum = table.spectrum_of_peak[kept]
    peaks = Peaks(
        spectrum=spectrum,
        mz=table.peaks["mz"][kept],
        area=table.peaks["area"][kept],
        ion=np.array([*table.ion_names, None], object)[table.peaks["ion"][kept]],
        is_whole_mass=spectra["whole_masses"][spectrum],
    )
    return class_vectors.vectors_of(peaks, len(table), unit_mass)


def find_classes(table: ParticleTable, settings: Settings, passes: int = PASSES) -> Model:
    model = Model(settings)
    model.fit([vector for vector in vectors_of(table, settings.unit_mass) if vector], passes)
    return model


def class_ids(model: Model, table: ParticleTable) -> Ints:
    """For each particle its class, or -1 if it is like none. The model learns nothing."""
    found = (vector and model.assign(vector) for vector in vectors_of(table, model.settings.unit_mass))
    return np.array([one[0].id if one else -1 for one in found], np.int64)
