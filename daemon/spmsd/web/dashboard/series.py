"""The daemon's time series, with neighbouring points joined until each has enough particles to mean something."""

from typing import Any

import numpy as np

from spmsd._support.arrays import Floats, Ints
from spmsd.monitor.timeline import FINE_STEP_S
from spmsd.web.counts import told_span

_ENOUGH_PARTICLES = 25
# A joined point spans at most this share of the series, so that a long lull stays a gap.
_LONGEST_SHARE = 0.1
# A low hit rate is uncertain until there are hits, so a miss counts for less towards a point.
_MISS_WEIGHT = 0.1


class _Joining:
    """From the latest point back, so that the present is never left with too few."""

    def __init__(self, middles: list[float], particles: Floats) -> None:
        most_points = max(int(_LONGEST_SHARE * len(middles)), 1)
        firsts = []
        count = 0.0
        points = 0
        for place in reversed(range(len(middles))):
            count += particles[place]
            points += 1
            if count >= _ENOUGH_PARTICLES or points == most_points or place == 0:
                firsts.append(place)
                count = points = 0
        self._firsts: Ints = np.array(firsts[::-1], np.int64)
        step_s = middles[1] - middles[0] if len(middles) > 1 else FINE_STEP_S
        self.axis = {
            "time": (np.array(middles)[self._firsts] - step_s / 2).tolist(),
            "lengths_s": (step_s * np.diff(self._firsts, append=len(middles))).tolist(),
        }

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._firsts) if len(values) else values

    def means(self, named_values: dict[str, list[float]], weights: Floats) -> dict[str, list[float]]:
        """NaN where no point of a stretch has a value."""
        means = {}
        for name, listed in named_values.items():
            values = np.array(listed, float)
            known = np.where(np.isnan(values), 0, weights)
            with np.errstate(invalid="ignore"):
                means[name] = (self.sums(np.nan_to_num(values) * known) / self.sums(known)).tolist()
        return means


def joined_series(series: dict[str, Any]) -> dict[str, Any]:
    """From the answer to the `series` query. `time` has the points' starts."""
    calibrated = np.array(series["calibrated"], float)
    joining = _Joining(series["time"], calibrated)
    means = {key: joining.means(series[key], calibrated) for key in ("fractions", "type_fractions", "shift_ppm")}
    return joining.axis | means | {"hit_rate": series["hit_rate"] and _joined_hit_rate(series["hit_rate"])}


def _joined_hit_rate(series: dict[str, Any]) -> dict[str, Any]:
    hits = np.array(series["hits"], float)
    misses = np.array(series["misses"], float)
    joining = _Joining(series["time"], hits + _MISS_WEIGHT * misses)
    columns = joining.axis | {"hits": joining.sums(hits).tolist(), "misses": joining.sums(misses).tolist()}
    told = told_span(joining.sums(misses))
    return {name: values[told] for name, values in columns.items()}
