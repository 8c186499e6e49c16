"""What files hold, as they are understood, without calibrating them."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from spmsd.files.readers.items import Miss, OnDamage, ReadOptions
from spmsd.files.readers.notes import Notes
from spmsd.files.readers.reading import read_inputs
from spmsd_client import wire

_MOST_TABLES = 5
_MOST_SIZES = 100_000


class Inspection(Notes):
    def __init__(self, on_note: Callable[[str], None]) -> None:
        super().__init__(on_note)
        # Counts of files, by their format.
        self.formats: Counter[str] = Counter()
        # For each different set of columns, the first file that has it.
        self.tables: dict[tuple[tuple[str, str], ...], str] = {}
        self.particles = 0
        self.misses = 0
        self.first_time = math.inf
        self.last_time = -math.inf
        # Counts of particles, by source, preset, and the polarities that they have.
        self.sources: Counter[str] = Counter()
        self.presets: Counter[str] = Counter()
        self.polarities: Counter[tuple[str, ...]] = Counter()
        # Counts of spectra, by their kind.
        self.kinds: Counter[str] = Counter()
        self.sized = 0
        self.smallest_nm = math.inf
        self.largest_nm = -math.inf
        self._sizes_nm: list[float] = []
        self._size_every = 1

    @property
    def median_nm(self) -> float:
        return float(np.median(self._sizes_nm))

    def on_format(self, description: str, file_count: int) -> None:
        self.formats[description] += file_count

    def on_columns(self, file_name: str, columns: list[tuple[str, str]]) -> None:
        if len(self.tables) < _MOST_TABLES:
            self.tables.setdefault(tuple(columns), file_name)

    def read(self, paths: Sequence[Path], options: ReadOptions, on_damage: OnDamage) -> None:
        options.notes = self
        for body, origin in read_inputs(paths, options, on_damage, on_miss=self._add_miss):
            try:
                self._add(wire.decode_particle(body))
            except wire.BadMessage as error:
                on_damage(origin, error.detail)

    def _add_miss(self, miss: Miss) -> None:
        self.misses += miss.count

    def _add(self, particle: wire.Particle) -> None:
        self.particles += 1
        self.first_time = min(self.first_time, particle.time)
        self.last_time = max(self.last_time, particle.time)
        self.sources[particle.source] += 1
        if particle.instrument:
            self.presets[particle.instrument] += 1
        sides = tuple(polarity for polarity in wire.POLARITIES if getattr(particle, polarity))
        self.polarities[sides] += 1
        self.kinds.update(_kind_of(getattr(particle, polarity)) for polarity in sides)
        if particle.size_nm is not None and math.isfinite(particle.size_nm):
            self._add_size(particle.size_nm)

    def _add_size(self, size_nm: float) -> None:
        self.smallest_nm = min(self.smallest_nm, size_nm)
        self.largest_nm = max(self.largest_nm, size_nm)
        if self.sized % self._size_every == 0:
            self._sizes_nm.append(size_nm)
        self.sized += 1
        if len(self._sizes_nm) > _MOST_SIZES:
            del self._sizes_nm[1::2]
            self._size_every *= 2


def _kind_of(spectrum: wire.Spectrum) -> str:
    kind = "peak lists" if spectrum.trace is None else "traces"
    if spectrum.mz is None:
        return f"{kind} by flight time, {'with' if spectrum.axis else 'without'} a coarse axis"
    if spectrum.trace is None and len(spectrum.mz) and not np.any(np.asarray(spectrum.mz, float) % 1):
        return "peak lists at whole masses, which get no axis and no ion names"
    return f"{kind} by m/z"
