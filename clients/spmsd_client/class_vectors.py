"""A particle's spectra as the vector that ART-2a compares."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spmsd_client.wire import POLARITIES

Array = NDArray[Any]

# Bins are even in sqrt(m/z): 0.042 Th at m/z 50, about a peak's width, which keeps V+ and C4H3+ apart.
_STEP_U = 0.003
_MAX_MZ = 600
# Smaller peaks never come into a class's name.
_LEAST_NAMED_SHARE = 0.02


class Vector(NamedTuple):
    """Sparse, and of length 1."""

    bins: Array
    values: Array
    ions: dict[str, float]  # the main ones, with their shares of their spectra


class Peaks(NamedTuple):
    """Those of some particles' spectra that are calibrated or have whole masses."""

    spectrum: Array  # twice the particle's row, plus 1 if negative; ascending
    mz: Array
    area: Array
    ion: Array  # a name or None
    is_whole_mass: Array


def bin_count(unit_mass: bool) -> int:
    """Of both polarities."""
    return 2 * (2 + (_MAX_MZ if unit_mass else int(_MAX_MZ**0.5 / _STEP_U)))


def peaks_of(particle: Mapping[str, Any]) -> Peaks:
    """Of one published particle."""
    rows = []
    for side, polarity in enumerate(POLARITIES):
        spectrum = particle.get(polarity) or {}
        is_whole_mass = bool(spectrum.get("whole_masses"))
        if is_whole_mass or spectrum.get("status") == "calibrated":
            peaks = zip(spectrum["mz"], spectrum["area"], spectrum["ion"], strict=True)
            rows += [(side, mz, area, ion, is_whole_mass) for mz, area, ion in peaks]
    columns = zip(*rows, strict=True) if rows else itertools.repeat(())
    return Peaks(*map(np.array, columns, (int, float, float, object, bool)))


def vectors_of(peaks: Peaks, particle_count: int, unit_mass: bool) -> list[Vector | None]:
    """Both spectra weigh alike, and roots of areas keep one huge peak from deciding alone. None without peaks."""
    usable = (peaks.area > 0) & (peaks.mz >= 0) & (peaks.mz < _MAX_MZ)
    peaks = Peaks(*(column[usable] for column in peaks))
    share = peaks.area / np.bincount(peaks.spectrum, peaks.area)[peaks.spectrum]
    cells, weights = _binned(peaks, share, unit_mass)
    particle, bins = np.divmod(cells, bin_count(unit_mass))
    values = np.sqrt(weights / np.bincount(particle, weights)[particle]).astype(np.float32)
    bins = bins.astype(np.int32)
    ions = _main_ions(peaks, share, particle_count)
    bounds = np.searchsorted(particle, np.arange(particle_count + 1)).tolist()
    return [
        Vector(bins[first:end], values[first:end], own) if end > first else None
        for (first, end), own in zip(itertools.pairwise(bounds), ions, strict=True)
    ]


def _binned(peaks: Peaks, share: Array, unit_mass: bool) -> tuple[Array, Array]:
    """The bins that have signal, numbered through all particles, and how much."""
    first_bin = peaks.spectrum * (bin_count(unit_mass) // 2)
    if unit_mass:
        cells = first_bin + (peaks.mz + 0.5).astype(int)
    else:
        # Shared between two bins, so that a peak on an edge is like its neighbours.
        upper, lower_bin = np.modf(np.sqrt(peaks.mz) / _STEP_U)
        cells = first_bin + lower_bin.astype(int)
        cells = np.concatenate([cells, cells + 1])
        share = np.concatenate([share * (1 - upper), share * upper])
    distinct, place = np.unique(cells, return_inverse=True)
    return distinct, np.bincount(place, share)


def _main_ions(peaks: Peaks, share: Array, particle_count: int) -> Sequence[dict[str, float]]:
    """Whole masses have no names, and are spelled as in a selection. Minor isotopes say nothing new."""
    ions: list[dict[str, float]] = [{} for _ in range(particle_count)]
    main = share > _LEAST_NAMED_SHARE
    columns = (peaks.spectrum, peaks.mz, peaks.ion, peaks.is_whole_mass, share)
    for spectrum, mz, ion, is_whole_mass, own in zip(*(column[main].tolist() for column in columns), strict=True):
        if is_whole_mass:
            ion = f"mz({-round(mz) if spectrum % 2 else round(mz)})"
        if ion and "[" not in ion:
            ions[spectrum // 2][ion] = own
    return ions
