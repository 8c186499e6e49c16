"""One plume: how many particles were marked as its own, and their spectrum, sizes and chemistry."""

from itertools import pairwise
from typing import Any

import numpy as np
from msgspec import Struct, field

from spmsd.monitor import grid
from spmsd.monitor.sizes import SIZE_CLASSES, SIZE_EDGES_NM, UNSIZED, median_nm, size_class
from spmsd.particle import CALIBRATED, ParticleTable
from spmsd_client.wire import POLARITIES

_NEGATIVE_CELLS = 2**24
_MOST_PEAKS = 500
_MOST_CELLS = 3000
_MOST_IONS = 300

# Fresh exhaust has sulfate, with Ni, Fe and Ca, and little nitrate, which it takes up as it ages (Wang et al., ACP 19,
# 6315). The limits are our own: nitrate's share of a particle's nitrate and sulfate, and the majority for a verdict.
_SULFATE = ("HSO4-", "SO4-", "SO3-", "HSO3-")
_NITRATE = ("NO3-", "NO2-", "H(NO3)2-")
_FUEL_METALS = ("V+", "Ni+", "Fe+", "Ca+")
_MOST_FRESH_NITRATE = 0.2
_MAJORITY = 2 / 3
_LEAST_JUDGED = 5


class MarkedParticle(Struct, array_like=True):
    cells: list[int]  # the bin of each peak, plus _NEGATIVE_CELLS if it is negative
    areas: list[float]
    ions: dict[str, float] | None = None  # area by name
    size_class: int = UNSIZED


def marked_particles(table: ParticleTable) -> list[MarkedParticle]:
    is_sure = table.spectra["status"].ravel() == CALIBRATED
    kept = np.flatnonzero(is_sure[table.spectrum_of_peak] & (table.peaks["area"] > 0))
    spectrum = table.spectrum_of_peak[kept]
    cells = (grid.bin_of(table.peaks["mz"][kept]) + _NEGATIVE_CELLS * (spectrum & 1)).tolist()
    areas = table.peaks["area"][kept].tolist()
    ions = table.peaks["ion"][kept].tolist()
    bounds = np.searchsorted(spectrum, 2 * np.arange(len(table) + 1)).tolist()
    particles = []
    for (first, end), size in zip(pairwise(bounds), size_class(table.particles["size_nm"]).tolist(), strict=True):
        own = slice(first, min(end, first + _MOST_PEAKS))
        named: dict[str, float] = {}
        for ion, area in zip(ions[own], areas[own], strict=True):
            if ion >= 0:
                named[table.ion_names[ion]] = named.get(table.ion_names[ion], 0.0) + area
        particles.append(MarkedParticle(cells[own], areas[own], named, size))
    return particles


class Stretch(Struct):
    """Some particles in a row."""

    start_s: float = 0.0
    particles: int = 0
    marked: int = 0

    def count(self, marked: bool) -> None:
        self.particles += 1
        self.marked += marked


class Exhaust(Struct):
    """Counts of marked particles, as evidence of their age."""

    particles: int = 0
    fresh: int = 0
    aged: int = 0
    sulfate_area: float = 0.0
    nitrate_area: float = 0.0
    negative_area: float = 0.0
    with_metal: dict[str, int] = {}

    def add(self, particle: MarkedParticle, ions: dict[str, float]) -> None:
        sulfate = sum(ions.get(name, 0.0) for name in _SULFATE)
        nitrate = sum(ions.get(name, 0.0) for name in _NITRATE)
        self.particles += 1
        if nitrate > _MOST_FRESH_NITRATE * (sulfate + nitrate):
            self.aged += 1
        elif sulfate:
            self.fresh += 1
        self.sulfate_area += sulfate
        self.nitrate_area += nitrate
        peaks = zip(particle.cells, particle.areas, strict=True)
        self.negative_area += sum(area for cell, area in peaks if cell >= _NEGATIVE_CELLS)
        for name in _FUEL_METALS:
            self.with_metal[name] = self.with_metal.get(name, 0) + (name in ions)

    @property
    def verdict(self) -> str:
        judged = self.fresh + self.aged
        if judged < _LEAST_JUDGED:
            return "unknown"
        if self.fresh >= _MAJORITY * judged:
            return "fresh"
        return "aged" if self.aged >= _MAJORITY * judged else "mixed"

    def described(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "fresh": self.fresh,
            "aged": self.aged,
            "sulfate_share": self.sulfate_area / self.negative_area if self.negative_area else None,
            "nitrate_share": self.nitrate_area / self.negative_area if self.negative_area else None,
            "metals": {name: count / self.particles for name, count in self.with_metal.items()},
        }


class Plume(Struct):
    first_seq: int
    start_s: float
    background_fraction: float
    particles: int
    marked: int
    end_s: float | None = None
    piece: Stretch | None = None
    best_piece: float = 0.0
    # Summed area by cell, and the number of marked particles in it.
    spectrum: dict[int, float] = {}
    spectrum_particles: int = 0
    ions: dict[str, float] = {}
    sizes: list[int] = field(default_factory=lambda: [0] * SIZE_CLASSES)
    exhaust: Exhaust = field(default_factory=Exhaust)

    @property
    def peak_fraction(self) -> float:
        return max(self.best_piece, self.marked / max(self.particles, 1))

    def add(self, particle: MarkedParticle) -> None:
        for cell, area in zip(particle.cells, particle.areas, strict=True):
            self.spectrum[cell] = self.spectrum.get(cell, 0.0) + area
        self.spectrum_particles += 1
        if len(self.spectrum) > 4 * _MOST_CELLS:
            self.spectrum = _largest(self.spectrum, _MOST_CELLS)
        self.sizes[particle.size_class] += 1
        if particle.ions is not None:
            self.exhaust.add(particle, particle.ions)
            for name, area in particle.ions.items():
                self.ions[name] = self.ions.get(name, 0.0) + area
            if len(self.ions) > 4 * _MOST_IONS:
                self.ions = _largest(self.ions, _MOST_IONS)

    def contents(self) -> dict[str, Any]:
        """What the marked particles are like. Areas are means over them."""
        cells = np.array(sorted(self.spectrum), np.int64)
        intensity = np.array([self.spectrum[cell] for cell in cells.tolist()]) / max(self.spectrum_particles, 1)
        mz = grid.mz_of(cells % _NEGATIVE_CELLS)
        sides = zip(POLARITIES, (cells < _NEGATIVE_CELLS, cells >= _NEGATIVE_CELLS), strict=True)
        return {
            "spectrum": {
                name: {"mz": mz[side].tolist(), "intensity": intensity[side].tolist()} for name, side in sides
            },
            "ions": {name: area / self.exhaust.particles for name, area in _largest(self.ions, _MOST_IONS).items()},
            "sizes": {
                "edges_nm": SIZE_EDGES_NM.tolist(),
                "counts": self.sizes[:UNSIZED],
                "median_nm": median_nm(self.sizes),
            },
            "exhaust": self.exhaust.described(),
        }


def _largest(areas: dict[Any, float], most: int) -> dict[Any, float]:
    return dict(sorted(areas.items(), key=lambda item: -item[1])[:most])
