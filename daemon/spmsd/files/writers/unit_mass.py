"""Sticks at whole masses, for tools that know no others."""

import math
from functools import lru_cache

from msgspec.structs import replace

from spmsd.chemistry.formula import parse_ion
from spmsd.particle import PublishedSpectrum
from spmsd.particle.batches import Results
from spmsd.particle.layout import PER_PEAK_FIELDS
from spmsd_client._support.errors import UserError

# From here on the name is likelier than all other readings of the peak together. Its whole mass is surer still, since
# most of its rivals share that.
SURE_NAME = 0.5


def at_unit_mass(results: Results) -> Results:
    return Results.of([replace(p, pos=_sticks(p.pos), neg=_sticks(p.neg)) for p in results.particles])


def _sticks(spectrum: PublishedSpectrum | None) -> PublishedSpectrum | None:
    if spectrum is None:
        return None
    area_at: dict[int, float] = {}
    for mz, area in zip(_best_mz(spectrum), spectrum.area, strict=True):
        if 0.5 <= mz < math.inf:
            mass = math.floor(mz + 0.5)
            area_at[mass] = area_at.get(mass, 0.0) + area
    masses = sorted(area_at)
    sticks = replace(spectrum, trace=None, **dict.fromkeys(PER_PEAK_FIELDS))
    sticks.mz = list(map(float, masses))
    sticks.area = [area_at[mass] for mass in masses]
    sticks.ion = [None] * len(masses)
    sticks.ion_confidence = [0.0] * len(masses)
    return sticks


def _best_mz(spectrum: PublishedSpectrum) -> list[float]:
    """A peak with a sure name is where its ion is: a clipped Na+ can read 22.4."""
    if spectrum.status != "calibrated":
        return spectrum.mz
    # Release 0.1 stored no confidence, but named only peaks that it took for ions.
    confidences = spectrum.ion_confidence or [SURE_NAME] * len(spectrum.mz)
    best = []
    for mz, name, confidence in zip(spectrum.mz, spectrum.ion, confidences, strict=True):
        ion_mz = _ion_mz(name) if name and confidence >= SURE_NAME else None
        best.append(ion_mz or mz)
    return best


@lru_cache(maxsize=2**16)
def _ion_mz(name: str) -> float | None:
    try:
        return parse_ion(name).mz
    except UserError:
        return None
