"""The monitor's windows as messages: counts, spectra and series."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Floats, Ints
from spmsd.monitor import grid
from spmsd.monitor.groups import EVERY_PARTICLE, GROUPS, Groups
from spmsd.monitor.hit_rate import HITS, MISSES, share_of_hits
from spmsd.monitor.monitor import Monitor
from spmsd.monitor.rolling import EITHER, NEGATIVE, POSITIVE, SEEN, WindowView
from spmsd.monitor.sizes import SIZE_CLASSES
from spmsd.monitor.source import SourceMonitor
from spmsd_client.wire import POLARITIES

_MOST_IONS = 300


class Means(NamedTuple):
    # For each polarity the mean area by bin, and the number of spectra in it.
    spectra: list[tuple[Floats, int]]
    # The mean area a spectrum under each name that the particles gave, the largest first.
    ion_areas: dict[str, float]

    def message(self, polarity: int, sparse: bool) -> dict[str, Any]:
        """Every bin up to the last peak; or, if `sparse`, without the runs of 0 between peaks."""
        intensity, particles = self.spectra[polarity]
        bins = grid.outline(intensity)
        if len(bins) and not sparse:
            bins = np.arange(bins[-1] + 1)
        ions = [(name, area) for name, area in self.ion_areas.items() if _polarity_of(name) == polarity]
        return {
            "mz": grid.mz_of(bins).tolist(),
            "intensity": intensity[bins].tolist(),
            "particles": particles,
            "ions": dict(ions[:_MOST_IONS]),
        }


class Window(NamedTuple):
    """One window over some sources, safe to read from any thread."""

    length_s: int
    end_time: float | None
    views: list[WindowView]
    groups: Groups
    hits_and_misses: Floats

    def counts(self) -> dict[str, Any]:
        counts = self._counts()
        calibrated = counts[EITHER, EVERY_PARTICLE]
        # A marker or type that was added lately is a fraction of the particles since then.
        watched = calibrated - sum((view.unwatched for view in self.views), np.zeros(GROUPS, np.int64))
        members = counts[SEEN].tolist()
        fractions = (counts[SEEN] / np.maximum(watched, 1)).tolist()
        return {
            "window": self.length_s,
            "time": self.end_time,
            "particles": members[EVERY_PARTICLE],
            "calibrated": int(calibrated),
            "markers": {name: members[group] for name, group in self.groups.markers.items()},
            "fractions": {name: fractions[group] for name, group in self.groups.markers.items()},
            "types": {name: members[group] for name, group in self.groups.types.items()},
            "type_fractions": {name: fractions[group] for name, group in self.groups.types.items()},
            "misses": int(self.hits_and_misses[MISSES].sum()),
            "hit_rate": share_of_hits(self.hits_and_misses),
        }

    def means(self, marker: str | None = None, type: str | None = None) -> Means:
        """Of all particles, of those with a marker, or of those of a type."""
        group = self.groups.markers[marker] if marker else self.groups.types[type] if type else EVERY_PARTICLE
        area = np.zeros((2, 1))
        named: Counter[str] = Counter()
        for view in self.views:
            by_bin, by_name = view.sums(group)
            area = area + by_bin
            named.update(by_name)
        counts = self._counts()[[POSITIVE, NEGATIVE], group].tolist()
        spectra = [(summed / max(count, 1), count) for summed, count in zip(area, counts, strict=True)]
        return Means(spectra, {name: total / max(counts[_polarity_of(name)], 1) for name, total in named.most_common()})

    def _counts(self) -> Ints:
        return sum((view.counts for view in self.views), np.zeros((4, GROUPS), np.int64))


def window_of(monitor: Monitor, sources: list[SourceMonitor], length_s: int) -> Window:
    end_time = max((source.clock.unix(source.clock.now_s) for source in sources), default=None)
    views = [source.rolling.view(length_s) for source in sources]
    hits_and_misses = sum((source.hit_rate.by_size(length_s) for source in sources), np.zeros((2, SIZE_CLASSES)))
    return Window(length_s, end_time, views, monitor.criteria.groups, hits_and_misses)


def series_message(source: SourceMonitor, groups: Groups, markers: Sequence[str], length_s: float) -> dict[str, Any]:
    """What is not known is NaN, as are the fractions of a name that is not a marker."""
    points = source.series.over(length_s, source.clock.now_s)
    unknown = np.full(len(points.seconds), np.nan)
    fractions = {
        name: points.fractions[:, groups.markers[name]] if name in groups.markers else unknown for name in markers
    }
    return {
        "time": (source.clock.unix(0) + points.seconds).tolist(),
        "particles": points.particles.tolist(),
        "calibrated": points.calibrated.tolist(),
        "fractions": {name: values.tolist() for name, values in fractions.items()},
        "type_fractions": {name: points.fractions[:, group].tolist() for name, group in groups.types.items()},
        "shift_ppm": dict(zip(POLARITIES, points.shift_ppm.T.tolist(), strict=True)),
        "hit_rate": hit_rate_series(source, length_s),
    }


def hit_rate_series(source: SourceMonitor, length_s: float) -> dict[str, Any] | None:
    """It has times of its own, as misses go on when particles have stopped."""
    seconds, by_size = source.hit_rate.over(length_s)
    counts = by_size.sum(axis=2)
    if not counts[:, MISSES].any():
        return None
    with np.errstate(invalid="ignore"):
        rate = counts[:, HITS] / counts.sum(axis=1)
    return {
        "time": (source.clock.unix(0) + seconds).tolist(),
        "hit_rate": rate.tolist(),
        "hits": counts[:, HITS].tolist(),
        "misses": counts[:, MISSES].tolist(),
    }


def _polarity_of(ion: str) -> int:
    return int(ion.endswith("-"))
