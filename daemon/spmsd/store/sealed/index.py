"""Each spectrum's area by ion and by whole mass, spread over many small maps.

A term of a selection then reads one map, with about one entry a particle, and not all the peaks. That makes it five
times as quick, for a quarter more room. Sealed files depend on the numbers of maps, and on which key goes where.
"""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from spmsd._support.arrays import Bools, Ints
from spmsd.particle import CALIBRATED, ParticleTable
from spmsd_client.wire import POLARITIES

_ION_MAPS = 16
# A prime, or the carbon clusters would all fall into a few.
_MASS_MAPS = 11
_PAST_MASSES = 2**15


def ion_column(polarity: str, ion: str) -> str:
    return f"{polarity}_by_ion_{_ion_map(ion)}"


def mass_column(polarity: str, mass: int) -> str:
    return f"{polarity}_by_mass_{mass % _MASS_MAPS}"


def is_index(column: str) -> bool:
    return "_by_" in column


def index_columns(table: ParticleTable) -> dict[str, Any]:
    """With each spectrum's whole area. A spectrum whose masses cannot be trusted has no area at all."""
    is_usable = ((table.spectra["status"] == CALIBRATED) | table.spectra["whole_masses"]).ravel()
    is_counted = is_usable[table.spectrum_of_peak]
    totals = np.bincount(table.spectrum_of_peak, table.peaks["area"] * is_counted, table.spectra.size).astype(float)
    columns = {f"{polarity}_total": pa.array(totals[side::2]) for side, polarity in enumerate(POLARITIES)}

    ions = table.peaks["ion"]
    map_of_ion = np.array([_ion_map(name) for name in table.ion_names], int)
    names = pa.array(table.ion_names, pa.string())
    for polarity, number, areas in _maps(table, is_counted & (ions >= 0), ions, names, map_of_ion, _ION_MAPS):
        columns[f"{polarity}_by_ion_{number}"] = areas

    # fmin also turns NaN into the limit.
    masses = np.maximum(np.fmin(table.peaks["mz"] + 0.5, _PAST_MASSES), 0).astype(np.int64)
    every_mass = np.arange(_PAST_MASSES)
    mass_keys = pa.array(every_mass, pa.int32())
    has_mass = is_counted & (masses < _PAST_MASSES)
    for polarity, number, areas in _maps(table, has_mass, masses, mass_keys, every_mass % _MASS_MAPS, _MASS_MAPS):
        columns[f"{polarity}_by_mass_{number}"] = areas
    return columns


def _ion_map(ion: str) -> int:
    return zlib.crc32(ion.encode(errors="replace")) % _ION_MAPS


def _maps(
    table: ParticleTable, is_included: Bools, key_of_peak: Ints, keys: Any, map_of_key: Ints, map_count: int
) -> Iterator[tuple[str, int, Any]]:
    """For each polarity and number, a MapArray from `keys` to the summed area of the peaks that have them."""
    key_count = max(len(keys), 1)
    pair_of_peak = table.spectrum_of_peak[is_included] * key_count + key_of_peak[is_included]
    pairs, place_of_peak = np.unique(pair_of_peak, return_inverse=True)
    areas = np.bincount(place_of_peak, table.peaks["area"][is_included], len(pairs)).astype(float)
    spectra, places = np.divmod(pairs, key_count)
    particles, sides = np.divmod(spectra, 2)
    maps = map_of_key[places]
    for side, polarity in enumerate(POLARITIES):
        for number in range(map_count):
            own = np.flatnonzero((sides == side) & (maps == number))
            offsets = np.searchsorted(particles[own], np.arange(len(table) + 1)).astype(np.int32)
            yield polarity, number, pa.MapArray.from_arrays(offsets, keys.take(places[own]), areas[own])
