"""The best of a spectrum's maxima, and the chance that it is right."""

import math
from typing import Any, NamedTuple

from spmsd._support.arrays import Array
from spmsd._support.compiled import inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.fit import distance_u, variance_of
from spmsd.calibration.auto.index import nominal_fwhm
from spmsd.calibration.auto.peaks import Peaks

# These keep exp() and quotients finite.
_MOST_NATS = 200.0
_MOST_NOISE_SHARE = 0.999
_TINY = 1e-300
_LEAST_SD_U = 1e-12


class Verdict(NamedTuple):
    best: int
    confidence: float
    noise_chance: float  # that the spectrum holds no ion at all
    log_evidence: float  # for ions, against noise


@inner
def judge(axes: Array, peaks: Peaks, prior: Any, instrument: Any) -> Verdict:
    if len(axes) == 0:
        return Verdict(0, 0.0, 1.0, 0.0)
    best = 0
    for i in range(len(axes)):
        if axes[i].log_evidence > axes[best].log_evidence:
            best = i
    top = axes[best]
    tolerance_u = _tolerance_u(peaks, nominal_fwhm(instrument, top.mean_u) * prior.width_scale)
    # Evidence is in units of the best axis's.
    any_axis = right_axis = 0.0
    for axis in axes:
        evidence = math.exp(axis.log_evidence - top.log_evidence)
        any_axis += evidence
        right_axis += evidence * _chance_within(tolerance_u, distance_u(top, axis.stretch, axis.offset), axis)
    # Noise, and ions that happen to show only background, fit every axis alike.
    no_axis = math.exp(min(-top.log_evidence, _MOST_NATS))
    noise = no_axis * prior.noise_share / (1.0 - min(prior.noise_share, _MOST_NOISE_SHARE))
    everything = any_axis + noise + no_axis * _all_background_chance(peaks)
    straight = 1.0 - par.BENT_COST + par.BENT_COST / (1.0 + top.bent_odds)
    log_evidence = math.log(0.5 + 0.5 * any_axis / max(no_axis, _TINY))
    return Verdict(best, straight * right_axis / everything, noise / everything, log_evidence)


@inner
def _tolerance_u(peaks: Peaks, fwhm: float) -> float:
    mean_precision = 0.0
    for i in peaks.order:
        mean_precision += 1.0 / (peaks.by_position[i].variance * len(peaks.order))
    return max(par.RIGHT_WITHIN_FWHM * fwhm, par.RIGHT_WITHIN_SD / math.sqrt(mean_precision))


@inner
def _chance_within(tolerance_u: float, apart_u: float, axis: Any) -> float:
    """That the truth is within the tolerance of the best axis, if it belongs to a maximum `apart_u` from that."""
    scale = math.sqrt(2 * variance_of(axis)) + _LEAST_SD_U
    return 0.5 * (math.erf((tolerance_u - apart_u) / scale) + math.erf((tolerance_u + apart_u) / scale))


@inner
def _all_background_chance(peaks: Peaks) -> float:
    chance = 1.0
    for i in peaks.order:
        chance *= peaks.by_position[i].background_share
    return chance
