"""A random sample of a stream of particles, of bounded size."""

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.particle import ParticleTable

SAMPLE_PARTICLES = 20_000
SAMPLE_PEAKS = 1_000_000
_THINNING = 0.7


class RandomSample:
    """Each particle draws a key, and those with the lowest stay."""

    def __init__(self) -> None:
        self._parts: list[tuple[ParticleTable, Floats]] = []
        self._particles = 0
        self._peaks = 0
        self._key_limit = 1.0
        self._random = np.random.default_rng(0)

    def add(self, table: ParticleTable) -> None:
        self._keep(table, self._random.random(len(table)))
        while self._particles > SAMPLE_PARTICLES or self._peaks > SAMPLE_PEAKS:
            self._join()
            whole, keys = self._parts.pop()
            self._particles = self._peaks = 0
            self._key_limit *= _THINNING
            self._keep(whole, keys)

    @property
    def table(self) -> ParticleTable:
        if not self._parts:
            return ParticleTable.from_messages([])
        self._join()
        return self._parts[0][0]

    def _keep(self, table: ParticleTable, keys: Floats) -> None:
        kept = keys < self._key_limit
        if kept.any():
            part = table.select(kept)
            self._parts.append((part, keys[kept]))
            self._particles += len(part)
            self._peaks += len(part.peaks)

    def _join(self) -> None:
        tables, keys = zip(*self._parts, strict=True)
        self._parts = [(ParticleTable.concatenate(tables), np.concatenate(keys))]
