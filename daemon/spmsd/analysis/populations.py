"""Who comes when, and with whom: spectra, time series, correlations, co-occurrence, sizes and plumes."""

from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd.analysis.averages import MeanSpectrum, SpectrumSum
from spmsd.analysis.campaign import SIZE_EDGES_NM, Campaign
from spmsd_client._support.errors import UserError
from spmsd_client.wire import POLARITIES

_PARTICLES_A_POINT = 100
_LEAST_POINTS = 12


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


def mean_spectrum(
    campaign: Campaign, polarity: str = "pos", marker: str | None = None, raw: bool = False
) -> MeanSpectrum:
    """Of the calibrated spectra: all, or those of particles with a marker. `raw` puts all on their coarse axis."""
    if raw and marker:
        raise UserError("the raw mean spectrum is kept for all particles only")
    return (campaign.raw if raw else campaign.spectra.get(marker) or SpectrumSum()).mean(polarity)


def marker_series(campaign: Campaign) -> MarkerSeries:
    """Number fractions over time, in steps of about 100 particles or more. Steps without particles are left out."""
    merged = max(
        1,
        min(
            _PARTICLES_A_POINT * len(campaign.time_bins) // max(campaign.particles, 1),
            len(campaign.time_bins) // _LEAST_POINTS,
        ),
    )
    bins = {key: time_bin for key, time_bin in sorted(campaign.time_bins.items()) if time_bin.particles}
    steps, step = np.unique(np.array(list(bins), np.int64) // merged, return_inverse=True)
    particles = np.bincount(step, [b.particles for b in bins.values()]).astype(float)
    fractions = {
        name: np.bincount(step, [b.markers[name] for b in bins.values()]) / particles for name in campaign.markers
    }
    return MarkerSeries((steps + 0.5) * merged * campaign.bin_s, particles, fractions)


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
    return SizeDistribution(
        SIZE_EDGES_NM.copy(), campaign.sizes.get(marker, np.zeros(len(SIZE_EDGES_NM) - 1, int)).copy()
    )


def plumes(campaign: Campaign) -> list[dict[str, Any]]:
    """The ship plumes that the daemon's detector finds with its default settings, as `plume` messages."""
    passing = {(plume["source"], plume["id"]): plume for plume in campaign.passing_plumes()}
    return list((campaign.plumes | passing).values())


def correlogram(campaign: Campaign, mz: int, polarity: str = "pos") -> Correlogram:
    """Pearson's r over time between one whole mass and each other (Junninen et al. 2010, Fig. 11)."""
    series = unit_mass_series(campaign, polarity)
    if not 0 <= mz < series.shape[1]:
        raise UserError(f"mz is {mz}; it must be below {series.shape[1]}")
    r = _correlations(series[:, mz], series)
    return Correlogram(np.flatnonzero(np.isfinite(r)).astype(float), r[np.isfinite(r)])


def unit_mass_series(campaign: Campaign, polarity: str, in_gaps: bool = False) -> Floats:
    """Mean area a spectrum, by step of time and whole mass."""
    side, bins = POLARITIES.index(polarity), [time_bin for _, time_bin in sorted(campaign.time_bins.items())]
    rows = [(b.gap_area if in_gaps else b.area)[side] / b.spectra[side] for b in bins if b.spectra[side]]
    return np.array(rows).reshape(len(rows), int(campaign.preset.max_mz) + 1)


def _correlations(one: Floats, columns: Floats) -> Floats:
    if len(one) < 3:
        return np.full(columns.shape[1], np.nan)
    one, columns = one - one.mean(), columns - columns.mean(axis=0)
    spread = np.linalg.norm(one) * np.linalg.norm(columns, axis=0)
    return np.asarray(np.divide(one @ columns, spread, out=np.full(len(spread), np.nan), where=spread > 1e-20))
