"""Who comes when, and with whom: spectra, time series, correlations, co-occurrence, sizes and plumes."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd.analysis.averages import MeanSpectrum, SpectrumSum, side_of
from spmsd.analysis.campaign import SIZE_EDGES_NM, Campaign
from spmsd.analysis.time_bins import TimeBin, next_step_s
from spmsd_client._support.errors import UserError

_PARTICLES_A_POINT = 100
_LEAST_POINTS = 12
# A round step may be this much longer than the one that is wanted.
_ROUNDING_UP = 2


class MarkerSeries(NamedTuple):
    time: Floats
    particles: Floats
    fractions: dict[str, Floats]


class Correlogram(NamedTuple):
    mz: Floats
    r: Floats


class SizeDistribution(NamedTuple):
    edges_nm: Floats
    counts: Array


class Steps:
    """A campaign's time bins, joined into steps of about 100 particles or more. Empty steps are left out."""

    def __init__(self, campaign: Campaign) -> None:
        self._bins = campaign.time_bins.in_order()
        for_enough_particles = _PARTICLES_A_POINT * len(self._bins) // max(campaign.particles, 1)
        longest_s = campaign.time_bins.step_s * min(for_enough_particles, len(self._bins) // _LEAST_POINTS)
        self.length_s = campaign.time_bins.step_s
        while next_step_s(self.length_s) <= _ROUNDING_UP * longest_s:
            self.length_s = next_step_s(self.length_s)
        joined = round(self.length_s / campaign.time_bins.step_s)
        numbers, self._step_of_bin = np.unique(np.array(list(self._bins), np.int64) // joined, return_inverse=True)
        self.starts: Floats = numbers * self.length_s

    def sum(self, count_of: Callable[[TimeBin], int]) -> Ints:
        return np.bincount(self._step_of_bin, list(map(count_of, self._bins.values()))).astype(np.int64)

    def hits(self) -> Ints:
        return self.sum(lambda time_bin: time_bin.hits)

    def of_marker(self, name: str) -> Ints:
        return self.sum(lambda time_bin: time_bin.markers[name])

    def of_type(self, name: str) -> Ints:
        return self.sum(lambda time_bin: time_bin.types[name])


def mean_spectrum(
    campaign: Campaign, polarity: str = "pos", marker: str | None = None, raw: bool = False
) -> MeanSpectrum:
    """Of the calibrated spectra: all, or those of particles with a marker. `raw` puts all on their coarse axis."""
    if raw and marker:
        raise UserError("the raw mean spectrum is kept for all particles only")
    if marker is None:
        return (campaign.raw if raw else campaign.calibrated).mean(polarity)
    return (campaign.by_marker.spectra.get(marker) or SpectrumSum()).mean(polarity)


def marker_series(campaign: Campaign) -> MarkerSeries:
    """Number fractions over time, in steps of about 100 particles or more. Steps without particles are left out."""
    steps = Steps(campaign)
    particles = steps.sum(lambda time_bin: time_bin.particles).astype(float)
    filled = particles > 0
    fractions = {name: steps.of_marker(name)[filled] / particles[filled] for name in campaign.markers}
    return MarkerSeries(steps.starts[filled] + steps.length_s / 2, particles[filled], fractions)


def marker_correlation(campaign: Campaign) -> dict[str, dict[str, float]]:
    """Pearson's r between the markers' time series; NaN where one does not vary."""
    fractions = marker_series(campaign).fractions
    series = np.array(list(fractions.values()))
    return {
        name: dict(zip(fractions, _correlations(own, series.T).tolist(), strict=True))
        for name, own in fractions.items()
    }


def co_occurrence(campaign: Campaign) -> dict[str, dict[str, int]]:
    """The number of particles that have both markers."""
    return {a: {b: campaign.pairs[a, b] for b in campaign.markers} for a in campaign.markers}


def size_distribution(campaign: Campaign, marker: str | None = None) -> SizeDistribution:
    """Particles by aerodynamic diameter, 20 classes a decade, not corrected for the inlet's transmission."""
    counts = campaign.sizes if marker is None else campaign.by_marker.sizes.get(marker, 0 * campaign.sizes)
    return SizeDistribution(SIZE_EDGES_NM.copy(), counts.copy())


def plumes(campaign: Campaign) -> list[dict[str, Any]]:
    """The ship plumes that the daemon's detector finds with its default settings, as `plume` messages."""
    return campaign.plumes()


def correlogram(campaign: Campaign, mz: float, polarity: str = "pos") -> Correlogram:
    """Pearson's r over time between the whole mass nearest `mz` and each other (Junninen et al. 2010, Fig. 11)."""
    series = unit_mass_series(campaign, polarity)
    highest = series.shape[1] - 1
    if not 0 <= mz < highest + 0.5:
        raise UserError(f"mz is {mz}; it must be from 0 to {highest}, and `polarity` gives its sign")
    r = _correlations(series[:, math.floor(mz + 0.5)], series)
    varies = np.isfinite(r)
    return Correlogram(np.flatnonzero(varies).astype(float), r[varies])


def unit_mass_series(campaign: Campaign, polarity: str, in_gaps: bool = False) -> Floats:
    """Mean area a spectrum, by step of time and whole mass."""
    side = side_of(polarity)
    bins = [time_bin for time_bin in campaign.time_bins.in_order().values() if time_bin.spectra[side]]
    rows = [(own.gap_area if in_gaps else own.area)[side] / own.spectra[side] for own in bins]
    return np.array(rows).reshape(len(rows), int(campaign.preset.max_mz) + 1)


def _correlations(one: Floats, columns: Floats) -> Floats:
    if len(one) < 3:
        return np.full(columns.shape[1], np.nan)
    one = one - one.mean()
    columns = columns - columns.mean(axis=0)
    spread = np.linalg.norm(one) * np.linalg.norm(columns, axis=0)
    return np.asarray(np.divide(one @ columns, spread, out=np.full(len(spread), np.nan), where=spread > 1e-20))
