"""One pass over a campaign, in bounded memory: exact sums, and a random sample for distributions."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from spmsd._support.arrays import Bools, Floats, Ints
from spmsd._support.settings_file import convert
from spmsd.analysis.averages import BinnedPeaks, SpectrumSum
from spmsd.analysis.sample import RandomSample
from spmsd.analysis.time_bins import TimeBins
from spmsd.chemistry.library import Library
from spmsd.chemistry.naming import LibraryLines
from spmsd.monitor.plume_search import PlumeSearch
from spmsd.monitor.settings import AlertSettings
from spmsd.particle import STATUSES, ParticleTable
from spmsd.particle.batches import tables_of
from spmsd.particle.instruments import PRESETS
from spmsd.pipeline.settings import CalibrationSettings

# Twenty classes a decade.
SIZE_EDGES_NM = np.geomspace(10, 20_000, 67)
_MOST_GROUPS = 72
_MOST_PLUMES = 500
_MOST_SOURCES = 20
_MISSES_AT_ONCE = 20_000


class Groups:
    """The count, the summed spectrum and the sizes of each marker's particles, or of each type's."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.spectra: defaultdict[str, SpectrumSum] = defaultdict(SpectrumSum)
        self.sizes: defaultdict[str, Ints] = defaultdict(lambda: size_counts(np.zeros(0)))

    def add(self, names: Sequence[str], members: Bools, peaks: BinnedPeaks, size_nm: Floats) -> dict[str, Bools]:
        """`members` is by name and particle. Gives the rows of each group that there is room for."""
        taken = {}
        for name, rows in zip(names, members, strict=True):
            if rows.any() and (name in self.counts or len(self.counts) < _MOST_GROUPS):
                taken[name] = rows
                self.counts[name] += int(rows.sum())
                self.spectra[name].add_binned(peaks, rows)
                self.sizes[name] += size_counts(size_nm[rows])
        return taken


class Campaign:
    """What `summarise` returns. Only `particles`, `start`, `end`, `markers` and `types` are public."""

    def __init__(self, settings: CalibrationSettings, alerts: AlertSettings | None) -> None:
        """Without `alerts`, no plumes are looked for."""
        self.settings = settings
        self.preset = PRESETS[settings.instrument]
        self.particles = 0
        self.start = np.inf
        self.end = -np.inf
        self.sources: Counter[str] = Counter()
        self.status_counts = np.zeros((2, len(STATUSES)), np.int64)
        self.raw = SpectrumSum()
        self.calibrated = SpectrumSum()
        self.sizes = size_counts(np.zeros(0))
        self.miss_sizes = size_counts(np.zeros(0))
        self.misses = 0
        self.sources_with_misses: set[str] = set()
        self.by_marker = Groups()
        self.by_type = Groups()
        self.markers = self.by_marker.counts
        self.types = self.by_type.counts
        self.pairs: Counter[tuple[str, str]] = Counter()
        self.time_bins = TimeBins(int(self.preset.max_mz) + 1)
        self._plumes: dict[tuple[str, str], dict[str, Any]] = {}
        self._sample = RandomSample()
        self._plume_search = None if alerts is None else PlumeSearch(alerts)

    @property
    def sample(self) -> ParticleTable:
        return self._sample.table

    @cached_property
    def library(self) -> Library:
        return self.settings.load_library()

    @cached_property
    def library_lines(self) -> LibraryLines:
        return LibraryLines(self.library)

    def add(self, table: ParticleTable) -> None:
        if not len(table):
            return
        self._count(table)
        peaks = BinnedPeaks(table, table.peaks["mz"])
        size_nm = table.particles["size_nm"]
        self.raw.add(table, table.raw_mz())
        self.calibrated.add_binned(peaks)
        self.sizes += size_counts(size_nm)
        markers = self.by_marker.add(table.marker_names, table.marker_area.T > 0, peaks, size_nm)
        of_type = table.particles["type"] == np.arange(len(table.type_names))[:, None]
        types = self.by_type.add(table.type_names, of_type, peaks, size_nm)
        self._add_pairs(markers)
        self.time_bins.add(table, markers, types)
        self._sample.add(table)
        for plume in self._plume_search.add(table) if self._plume_search else ():
            key = (plume["source"], plume["id"])
            if key in self._plumes or len(self._plumes) < _MOST_PLUMES:
                self._plumes[key] = plume

    def add_misses(self, misses: Iterable[Sequence[Any]]) -> None:
        """Each begins with its time, size_nm, count and source."""
        remaining = iter(misses)
        while some := list(itertools.islice(remaining, _MISSES_AT_ONCE)):
            times, size_nm, counts = np.array([miss[:3] for miss in some], float).T
            self.sources_with_misses.update(miss[3] for miss in some)
            self.misses += int(counts.sum())
            self.miss_sizes += size_counts(size_nm, counts)
            self.time_bins.add_misses(times, counts)

    def plumes(self) -> list[dict[str, Any]]:
        passing = self._plume_search.passing() if self._plume_search else []
        return list((self._plumes | {(plume["source"], plume["id"]): plume for plume in passing}).values())

    def _count(self, table: ParticleTable) -> None:
        self.particles += len(table)
        self.start = min(self.start, table.particles["time"].min())
        self.end = max(self.end, table.particles["time"].max())
        for source, count in Counter(table.sources).items():
            has_room = source in self.sources or len(self.sources) < _MOST_SOURCES
            self.sources[source if has_room else "(others)"] += count
        for side, status in enumerate(table.spectra["status"].T):
            self.status_counts[side] += np.bincount(status[status >= 0], minlength=len(STATUSES))

    def _add_pairs(self, markers: dict[str, Bools]) -> None:
        names = list(markers)
        marked = np.array(list(markers.values()), np.float32, ndmin=2)
        together = marked @ marked.T
        for one, other in np.argwhere(together).tolist():
            self.pairs[names[one], names[other]] += int(together[one, other])


def size_counts(size_nm: Floats, weights: Floats | None = None) -> Ints:
    return np.histogram(size_nm, SIZE_EDGES_NM, weights=weights)[0].astype(np.int64)


def summarise(particles: Iterable[Mapping[str, Any]], instrument: str = "hp-spams") -> Campaign:
    """Read calibrated particles once. Counts and means are exact; distributions use up to 20,000 random particles."""
    campaign = Campaign(convert({"instrument": instrument}, CalibrationSettings, "summarise"), AlertSettings())
    types = campaign.settings.types()
    for table in tables_of(particles):
        campaign.add(types.completed(table))
    return campaign
