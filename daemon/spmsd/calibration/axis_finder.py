"""A coarse axis from nothing: guesses from the pooled peaks, then the library's likelihood decides."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd.calibration.auto import Calibrator
from spmsd.calibration.batch import new_batch
from spmsd.calibration.density import LEVELS
from spmsd.calibration.prior import new_prior
from spmsd.calibration.whole_masses import axis_from_baseline, axis_from_whole_masses
from spmsd.chemistry.library import MAX_MARKERS
from spmsd.particle import CALIBRATED
from spmsd.particle.instruments import Preset
from spmsd.spectra.layout import RAW_PEAK
from spmsd_client.wire import Axis

_POOLED_PEAKS, _JUDGED_PEAKS = 200, 30
_ANCHOR_PEAKS, _ANCHOR_IONS = 8, 50
_GUESSES, _FINALISTS, _TRIED_SPECTRA = 40, 6, 60
# The winner must beat noise, and every other axis, by this much log likelihood.
_SURE_NATS = 20.0


class _Trial(NamedTuple):
    log_likelihood: float
    log_evidence: float  # against noise
    calibrated_share: float
    axis: Axis


def find_axis(
    spectra: Sequence[Array], calibrator: Calibrator, preset: Preset, summed: tuple[Floats, Floats] | None = None
) -> Axis | None:
    """The axis of some RAW_PEAK lists of one polarity, or None if it is not sure. `summed` is (times, trace)."""
    spectra = [_strongest(peaks, _POOLED_PEAKS) for peaks in spectra if (peaks["area"] > 0).any()]
    pooled = _pool(spectra, preset) if spectra else np.zeros(0, RAW_PEAK)
    if len(pooled) < 4:
        return None
    guesses = _guesses_from_ion_pairs(pooled[:_JUDGED_PEAKS], calibrator, preset)
    if len(pooled) >= 10:
        guesses.append(axis_from_whole_masses(pooled["x"]))
        if summed is not None:
            guesses.append(axis_from_baseline(*summed, guesses[-1]))
    probes = np.quantile(pooled["x"][:_JUDGED_PEAKS], [0.2, 0.8])
    trials = _distinct(
        [_try(axis, [pooled[:_JUDGED_PEAKS]], calibrator, preset) for axis in guesses if axis.k > 0], probes
    )
    sample = [peaks[:_JUDGED_PEAKS] for peaks in spectra[:: -(-len(spectra) // _TRIED_SPECTRA)]]
    finals = _distinct([_try(trial.axis, sample, calibrator, preset) for trial in trials[:_FINALISTS]], probes)
    if not finals:
        return None
    best = finals[0]
    lead = min([best.log_evidence, *(best.log_likelihood - other.log_likelihood for other in finals[1:])])
    return best.axis if lead > _SURE_NATS and best.calibrated_share >= 0.4 else None


def _strongest(peaks: Array, most: int) -> Array:
    peaks = peaks[peaks["area"] > 0]
    return peaks[np.argsort(-peaks["area"], kind="stable")[:most]]


def _pool(spectra: Sequence[Array], preset: Preset) -> Array:
    """The places where peaks gather, most important first."""
    if len(spectra) == 1:
        return spectra[0]
    x = np.concatenate([peaks["x"] for peaks in spectra])
    weight = np.concatenate([np.sqrt(peaks["area"] / peaks["area"][0]) for peaks in spectra])
    low, high = np.quantile(x, [0.02, 0.98])
    # The peaks of any spectrum span roughly 10 in sqrt(m/z), which puts the preset's jitter into units of x.
    reach = 2.5 * max(preset.jitter[1], float(preset.fwhm_th(49.0)) / 28) * (high - low) / 10
    order = np.argsort(x)
    x, weight = x[order], weight[order]
    first, end = np.searchsorted(x, x - reach), np.searchsorted(x, x + reach, "right")
    mass, moment = (np.concatenate([[0], np.cumsum(values)]) for values in (weight, weight * x))
    density = mass[end] - mass[first]
    found: list[tuple[float, ...]] = []
    centre, free = (moment[end] - moment[first]) / density, density.copy()
    while len(found) < _POOLED_PEAKS and free[top := int(free.argmax())] > 0.005 * density.max():
        found.append((centre[top], density[top] ** 2, 0, reach if preset.jitter[1] > 1e-3 else 0, 0))
        free[np.abs(x - centre[top]) <= 2 * reach] = free[top] = 0
    return np.array(found, RAW_PEAK)


def _guesses_from_ion_pairs(pooled: Array, calibrator: Calibrator, preset: Preset) -> list[Axis]:
    """Take each two strong peaks for each two frequent ions, and keep the axes that suit the other peaks best."""
    index = calibrator.index
    weight = np.bincount(
        index.leads["line"], index.leads["share_of_family"] * index.family_counts[index.leads["family"]]
    )
    ions_u, anchors = (
        np.sort(index.lines["u"][np.argsort(-weight)[:_ANCHOR_IONS]]),
        np.unique(pooled["x"][:_ANCHOR_PEAKS]),
    )
    light, heavy = (ions_u[side][:, None] for side in np.triu_indices(len(ions_u), 1))
    early, late = (anchors[side] for side in np.triu_indices(len(anchors), 1))
    k = (late - early) / np.maximum(heavy - light, 1e-3)
    k, t0 = k.ravel(), (early - k * light).ravel()

    finest = index.instrument["finest_step"][0]
    level = int(np.clip(2 * np.log2(max(0.7 * preset.jitter[1], 0.002) / finest), 0, LEVELS - 1))
    table = index.score_tables[index.table_start[level] : index.table_start[level + 1]]
    u = (pooled["x"] - t0[:, None]) / k[:, None]
    cells = np.clip(np.round(u / (finest * 2 ** (level / 2))), 0, len(table) - 1).astype(np.int64)
    score = (table[cells] + _log_density_per_x(u, k[:, None])) @ (1 / np.sqrt(1 + np.arange(len(pooled))))
    middle_u = u[:, :_ANCHOR_PEAKS].mean(axis=1)
    guesses: list[Axis] = []
    while len(guesses) < _GUESSES and len(score) and score[top := int(score.argmax())] > -np.inf:
        guesses.append(Axis(float(t0[top]), float(k[top])))
        score[(np.abs(k / k[top] - 1) < preset.staleness[0]) & (np.abs(middle_u - middle_u[top]) < 0.02)] = -np.inf
    return guesses


def _log_density_per_x(u: Floats, k: Floats | float) -> Floats:
    """Likelihoods are ratios to the background, whose own density depends on the axis. This puts axes on a par."""
    return np.log(np.where(u > 0.5, 2 * np.abs(u) * (1 / 600 + np.exp(-u * u / 80) / 160), 1e-3) / k) - np.maximum(
        u - 25, 0
    )


def _try(axis: Axis, spectra: Sequence[Array], calibrator: Calibrator, preset: Preset) -> _Trial:
    batch = new_batch(np.concatenate(spectra), [len(peaks) for peaks in spectra], MAX_MARKERS)
    batch.spectra["t0"], batch.spectra["k"] = axis.t0, axis.k
    evidence = calibrator.calibrate(new_prior(preset), batch, np.arange(len(spectra)))
    likelihood = evidence + float(_log_density_per_x((batch.raw["x"] - axis.t0) / axis.k, axis.k).sum())
    good = batch.spectra[batch.spectra["status"] == CALIBRATED]
    if len(good):
        k = 1 / np.sqrt(good["c2"])
        middle = np.median(batch.raw["x"])
        middle_u = np.median((middle + good["c1"] / (2 * good["c2"])) / k)
        axis = Axis(float(middle - np.median(k) * middle_u), float(np.median(k)))
    return _Trial(likelihood, evidence, len(good) / len(spectra), axis)


def _distinct(trials: list[_Trial], probes: Floats) -> list[_Trial]:
    """Best first, without those that read within half a Th of a better one, or that calibrate nothing."""
    kept: list[_Trial] = []
    for trial in sorted(trials, key=lambda trial: -trial.log_likelihood):
        readings = [((probes - t.axis.t0) / t.axis.k) ** 2 for t in (trial, *kept)]
        if trial.calibrated_share > 0 and all(np.abs(readings[0] - other).max() > 0.5 for other in readings[1:]):
            kept.append(trial)
    return kept
