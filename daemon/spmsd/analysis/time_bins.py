"""Sums over time, in steps that lengthen as a campaign grows."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from spmsd._support.arrays import Bools, Floats, Ints
from spmsd.particle import CALIBRATED, ParticleTable

_MOST_BINS = 600
# Each is a multiple of the one before. Past the last they double.
_STEPS_S = (1, 5, 15, 30, 60, 300, 900, 1800, 3600, 10_800, 21_600, 43_200, 86_400)
# The middle between whole masses, where no singly charged ion below m/z 300 lies.
GAP_TH = (0.35, 0.65)
_GAPS_BELOW_MZ = 300


def next_step_s(step_s: float) -> float:
    return next((longer for longer in _STEPS_S if longer > step_s), 2 * step_s)


class TimeBin:
    def __init__(self, mass_count: int) -> None:
        self.hits = 0
        self.misses = 0
        self.particles = 0  # with a calibrated spectrum
        self.spectra = np.zeros(2)  # calibrated ones
        self.markers: Counter[str] = Counter()
        self.types: Counter[str] = Counter()
        # Summed area by polarity and whole mass: near it, and in the gap above it.
        self.area = np.zeros((2, mass_count))
        self.gap_area = np.zeros((2, mass_count))

    def merge(self, other: "TimeBin") -> None:
        self.hits += other.hits
        self.misses += other.misses
        self.particles += other.particles
        self.spectra += other.spectra
        self.markers += other.markers
        self.types += other.types
        self.area += other.area
        self.gap_area += other.gap_area


class TimeBins:
    def __init__(self, mass_count: int) -> None:
        self.step_s = 1.0
        self._mass_count = mass_count
        self._bins: dict[int, TimeBin] = {}

    def in_order(self) -> dict[int, TimeBin]:
        """By the number of steps since 1970. Those without particles or misses are left out."""
        return dict(sorted(self._bins.items()))

    def add(self, table: ParticleTable, markers: Mapping[str, Bools], types: Mapping[str, Bools]) -> None:
        """`markers` and `types` give the rows that have each."""
        bins, bin_of_row = self._bins_of(table.particles["time"])
        calibrated = table.spectra["status"] == CALIBRATED
        areas = self._areas(table, bin_of_row, len(bins))

        def counted(rows: Bools | slice) -> Iterator[tuple[TimeBin, int]]:
            return zip(bins, np.bincount(bin_of_row[rows], minlength=len(bins)).tolist(), strict=True)

        for time_bin, (area, gap_area) in zip(bins, areas, strict=True):
            time_bin.area += area
            time_bin.gap_area += gap_area
        for time_bin, count in counted(slice(None)):
            time_bin.hits += count
        for time_bin, count in counted(calibrated.any(axis=1)):
            time_bin.particles += count
        for side in range(2):
            for time_bin, count in counted(calibrated[:, side]):
                time_bin.spectra[side] += count
        for name, rows in markers.items():
            for time_bin, count in counted(rows):
                time_bin.markers[name] += count
        for name, rows in types.items():
            for time_bin, count in counted(rows):
                time_bin.types[name] += count

    def add_misses(self, times: Floats, counts: Floats) -> None:
        bins, bin_of_miss = self._bins_of(times)
        for time_bin, count in zip(bins, np.bincount(bin_of_miss, counts).tolist(), strict=True):
            time_bin.misses += int(count)

    def _bins_of(self, times: Floats) -> tuple[list[TimeBin], Ints]:
        """The bins that some times fall into, and each time's place among them."""
        while True:
            keys, places = np.unique(np.floor(times / self.step_s).astype(np.int64), return_inverse=True)
            if len(self._bins.keys() | set(keys.tolist())) <= _MOST_BINS:
                return [self._bin(key) for key in keys.tolist()], places
            finer = self._bins
            self._bins = {}
            factor = round(next_step_s(self.step_s) / self.step_s)
            self.step_s *= factor
            for key, time_bin in finer.items():
                self._bin(key // factor).merge(time_bin)

    def _bin(self, key: int) -> TimeBin:
        if key not in self._bins:
            self._bins[key] = TimeBin(self._mass_count)
        return self._bins[key]

    def _areas(self, table: ParticleTable, bin_of_row: Ints, bin_count: int) -> Floats:
        """By bin, near a whole mass or in a gap, polarity and whole mass."""
        calibrated = table.spectra["status"].ravel()[table.spectrum_of_peak] == CALIBRATED
        kept = calibrated & (table.peaks["mz"] >= 0) & (table.peaks["mz"] < self._mass_count - 1)
        spectrum = table.spectrum_of_peak[kept]
        mz = table.peaks["mz"][kept]
        below = np.floor(mz)
        in_gap = (mz - below > GAP_TH[0]) & (mz - below < GAP_TH[1]) & (mz < _GAPS_BELOW_MZ)
        mass = np.where(in_gap, below, np.rint(mz)).astype(np.int64)
        shape = (bin_count, 2, 2, self._mass_count)
        cell = np.ravel_multi_index((bin_of_row[spectrum >> 1], in_gap, spectrum & 1, mass), shape)
        return np.bincount(cell, table.peaks["area"][kept], int(np.prod(shape))).reshape(shape).astype(float)
