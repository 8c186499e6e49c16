"""A coarse axis from nothing: guesses from the pooled peaks, then the library's likelihood decides."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd.calibration.auto.calibrator import Calibrator
from spmsd.calibration.batch import new_batch
from spmsd.calibration.coarse_axis import parameters as par
from spmsd.calibration.coarse_axis.ion_pairs import guesses_from_ion_pairs, log_background_per_x
from spmsd.calibration.coarse_axis.pooling import pool
from spmsd.calibration.coarse_axis.whole_masses import axis_from_baseline, axis_from_whole_masses
from spmsd.calibration.prior import new_prior
from spmsd.chemistry.library import MAX_MARKERS
from spmsd.particle.instruments import Preset
from spmsd.particle.layout import CALIBRATED
from spmsd_client.wire import Axis


class _Trial(NamedTuple):
    log_likelihood: float
    log_evidence: float  # against noise
    calibrated_share: float
    axis: Axis


def find_axis(
    spectra: Sequence[Array], calibrator: Calibrator, preset: Preset, summed: tuple[Floats, Floats] | None = None
) -> Axis | None:
    """The axis of some RAW_PEAK lists of one polarity, or None if it is not sure. `summed` is (times, trace)."""
    spectra = [_strongest(peaks) for peaks in spectra if (peaks["area"] > 0).any()]
    if not spectra:
        return None
    pooled = pool(spectra, preset)
    if len(pooled) < par.LEAST_POOLED_PEAKS:
        return None
    judged = pooled[: par.JUDGED_PEAKS]
    guesses = guesses_from_ion_pairs(judged, calibrator.index, preset)
    if len(pooled) >= par.LEAST_SPACED_PEAKS:
        guesses.append(axis_from_whole_masses(pooled["x"]))
        if summed is not None:
            guesses.append(axis_from_baseline(*summed, guesses[-1]))
    probes = np.quantile(judged["x"], par.PROBE_QUANTILES)
    trials = _distinct([_try(axis, [judged], calibrator, preset) for axis in guesses if axis.k > 0], probes)
    every = math.ceil(len(spectra) / par.TRIED_SPECTRA)
    sample = [peaks[: par.JUDGED_PEAKS] for peaks in spectra[::every]]
    return _winner(
        _distinct([_try(trial.axis, sample, calibrator, preset) for trial in trials[: par.FINALISTS]], probes)
    )


def _strongest(peaks: Array) -> Array:
    peaks = peaks[peaks["area"] > 0]
    return peaks[np.argsort(-peaks["area"], kind="stable")[: par.POOLED_PEAKS]]


def _try(axis: Axis, spectra: Sequence[Array], calibrator: Calibrator, preset: Preset) -> _Trial:
    batch = new_batch(np.concatenate(spectra), [len(peaks) for peaks in spectra], MAX_MARKERS)
    batch.spectra["t0"] = axis.t0
    batch.spectra["k"] = axis.k
    evidence = calibrator.calibrate(new_prior(preset), batch, np.arange(len(spectra)))
    background = float(log_background_per_x((batch.raw["x"] - axis.t0) / axis.k, axis.k).sum())
    calibrated = batch.spectra[batch.spectra["status"] == CALIBRATED]
    if len(calibrated):
        axis = _median_axis(calibrated, float(np.median(batch.raw["x"])))
    return _Trial(evidence + background, evidence, len(calibrated) / len(spectra), axis)


def _median_axis(spectra: Array, middle_x: float) -> Axis:
    k = 1 / np.sqrt(spectra["c2"])
    t0 = -spectra["c1"] / (2 * spectra["c2"])
    middle_u = np.median((middle_x - t0) / k)
    return Axis(float(middle_x - np.median(k) * middle_u), float(np.median(k)))


def _distinct(trials: list[_Trial], probes: Floats) -> list[_Trial]:
    """Best first, without those that read like a better one, or that calibrate nothing."""
    kept: list[_Trial] = []
    readings: list[Floats] = []
    for trial in sorted(trials, key=lambda trial: -trial.log_likelihood):
        mz = ((probes - trial.axis.t0) / trial.axis.k) ** 2
        if trial.calibrated_share > 0 and all(np.abs(mz - other).max() > par.SAME_AXIS_TH for other in readings):
            kept.append(trial)
            readings.append(mz)
    return kept


def _winner(finalists: list[_Trial]) -> Axis | None:
    if not finalists:
        return None
    best, *others = finalists
    margin_nats = min([best.log_evidence, *(best.log_likelihood - other.log_likelihood for other in others)])
    is_sure = margin_nats > par.SURE_NATS and best.calibrated_share >= par.LEAST_CALIBRATED_SHARE
    return best.axis if is_sure else None
