"""One pass over a campaign, in bounded memory: exact sums, and a random sample for distributions."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd._support.settings_file import convert
from spmsd.analysis.averages import SpectrumSum
from spmsd.monitor.monitor import Monitor
from spmsd.monitor.settings import AlertSettings, WindowSettings
from spmsd.particle import CALIBRATED, STATUSES, ParticleTable
from spmsd.particle.batches import tables_of
from spmsd.particle.instruments import PRESETS
from spmsd.pipeline.settings import CalibrationSettings

SAMPLE_PARTICLES, SAMPLE_PEAKS = 20_000, 1_000_000
SIZE_EDGES_NM = np.geomspace(10, 20_000, 67)
_MOST_TIME_BINS, _MOST_MARKERS, _MOST_PLUMES, _MOST_NAMES = 400, 64, 500, 20
# The middle between whole masses, where no singly charged ion below m/z 300 lies.
GAP_TH = (0.35, 0.65)


class TimeBin:
    def __init__(self, mass_count: int) -> None:
        self.spectra = np.zeros(2)  # calibrated ones
        self.particles = 0  # with one such
        self.markers: Counter[str] = Counter()
        # Summed area by polarity and whole mass: near it, and in the gap above it.
        self.area, self.gap_area = np.zeros((2, mass_count)), np.zeros((2, mass_count))

    def merge(self, other: "TimeBin") -> None:
        self.particles += other.particles
        self.markers += other.markers
        for own, others in ((self.spectra, other.spectra), (self.area, other.area), (self.gap_area, other.gap_area)):
            own += others


class Campaign:
    """What `summarise` returns. Only `particles`, `start`, `end` and `markers` are public."""

    def __init__(self, settings: CalibrationSettings) -> None:
        self.particles, self.start, self.end = 0, np.inf, -np.inf
        self.markers: Counter[str] = Counter()
        self.settings, self.preset = settings, PRESETS[settings.instrument]
        self.sources: Counter[str] = Counter()
        self.status_counts = np.zeros((2, len(STATUSES)), np.int64)
        self.raw = SpectrumSum()
        self.spectra: defaultdict[str | None, SpectrumSum] = defaultdict(SpectrumSum)
        self.sizes: defaultdict[str | None, Array] = defaultdict(lambda: np.zeros(len(SIZE_EDGES_NM) - 1, np.int64))
        self.pairs: Counter[tuple[str, str]] = Counter()
        self.bin_s, self.time_bins = 1.0, dict[int, TimeBin]()
        self.plumes: dict[tuple[str, str], dict[str, Any]] = {}
        self.sample = ParticleTable.from_messages([])
        self._sample_keys, self._sample_below, self._random = np.zeros(0), 1.0, np.random.default_rng(0)
        self._monitor = Monitor(
            WindowSettings((1,)), AlertSettings(), [AlertSettings().plume_marker], self.preset.max_mz
        )

    def add(self, table: ParticleTable) -> None:
        if not len(table):
            return
        self.particles += len(table)
        self.start, self.end = (
            min(self.start, table.particles["time"].min()),
            max(self.end, table.particles["time"].max()),
        )
        self.sources.update(
            s if s in self.sources or len(self.sources) < _MOST_NAMES else "(others)" for s in table.sources
        )
        for polarity, status in enumerate(table.spectra["status"].T):
            self.status_counts[polarity] += np.bincount(status[status >= 0], minlength=len(STATUSES))
        self.raw.add(table, table.raw_mz())
        self._add_groups(table)
        self._add_times(table)
        self._add_to_sample(table)
        for plume in self._monitor.add(table, np.zeros(len(table), bool)).plumes:
            if len(self.plumes) < _MOST_PLUMES:
                self.plumes[plume["source"], plume["id"]] = plume

    def passing_plumes(self) -> list[dict[str, Any]]:
        sources = self._monitor.sources.values()
        return [s.describe(s.plume_finder.plume, AlertSettings().plume_marker) for s in sources if s.plume_finder.plume]

    def _add_groups(self, table: ParticleTable) -> None:
        marked = table.marker_area > 0
        groups: dict[str | None, Array] = {None: np.ones(len(table), bool)}
        for name, rows in zip(table.marker_names, marked.T, strict=True):
            if rows.any() and (name in self.markers or len(self.markers) < _MOST_MARKERS):
                groups[name] = rows
                self.markers[name] += int(rows.sum())
        for group, rows in groups.items():
            self.spectra[group].add(table, table.peaks["mz"], rows)
            self.sizes[group] += np.histogram(table.particles["size_nm"][rows], SIZE_EDGES_NM)[0]
        together = marked.T.astype(float) @ marked
        for a, b in np.argwhere(together).tolist():
            if table.marker_names[a] in groups and table.marker_names[b] in groups:
                self.pairs[table.marker_names[a], table.marker_names[b]] += int(together[a, b])

    def _add_times(self, table: ParticleTable) -> None:
        times, mass_count = table.particles["time"], int(self.preset.max_mz) + 1
        while (
            len(self.time_bins.keys() | set(np.floor(times / self.bin_s).astype(np.int64).tolist())) > _MOST_TIME_BINS
        ):
            self.bin_s, old, self.time_bins = 2 * self.bin_s, self.time_bins, {}
            for key, time_bin in old.items():
                self.time_bins.setdefault(key // 2, TimeBin(mass_count)).merge(time_bin)
        keys, bin_of_row = np.unique(np.floor(times / self.bin_s).astype(np.int64), return_inverse=True)
        good, spectrum, mz = table.spectra["status"] == CALIBRATED, table.spectrum_of_peak, table.peaks["mz"]
        kept = good.ravel()[spectrum] & (mz < mass_count - 1)
        spectrum, mz, area = spectrum[kept], mz[kept], table.peaks["area"][kept]
        in_gap = (mz % 1 > GAP_TH[0]) & (mz % 1 < GAP_TH[1]) & (mz < 300)
        for number, key in enumerate(keys.tolist()):
            time_bin = self.time_bins.get(key) or self.time_bins.setdefault(key, TimeBin(mass_count))
            rows = bin_of_row == number
            time_bin.spectra += good[rows].sum(axis=0)
            time_bin.particles += int(good[rows].any(axis=1).sum())
            counts = (table.marker_area[rows] > 0).sum(axis=0).tolist()
            time_bin.markers.update(
                {n: c for n, c in zip(table.marker_names, counts, strict=True) if n in self.markers}
            )
            own = rows[spectrum >> 1]
            for sums, peaks, mass in (
                (time_bin.area, own & ~in_gap, np.rint),
                (time_bin.gap_area, own & in_gap, np.floor),
            ):
                np.add.at(sums, (spectrum[peaks] & 1, mass(mz[peaks]).astype(int)), area[peaks])

    def _add_to_sample(self, table: ParticleTable) -> None:
        """Each particle draws a key, and those with the lowest stay."""
        keys: Floats = self._random.random(len(table))
        self.sample = ParticleTable.concatenate([self.sample, table.select(keys < self._sample_below)])
        self._sample_keys = np.concatenate([self._sample_keys, keys[keys < self._sample_below]])
        while len(self.sample) > SAMPLE_PARTICLES or len(self.sample.peaks) > SAMPLE_PEAKS:
            self._sample_below *= 0.7
            kept = self._sample_keys < self._sample_below
            self.sample, self._sample_keys = self.sample.select(kept), self._sample_keys[kept]


def summarise(particles: Iterable[Mapping[str, Any]], instrument: str = "hp-spams") -> Campaign:
    """Read calibrated particles once. Counts and means are exact; distributions use up to 20,000 random particles."""
    campaign = Campaign(convert({"instrument": instrument}, CalibrationSettings, "summarise"))
    for table in tables_of(particles):
        campaign.add(table)
    return campaign
