"""From a fitted axis to the `coef` that is published, and to each peak's place on it.

A real analyser is not quite linear in flight time: a peak comes late by gamma * q(u), with q a parabola. Like what
large peaks do, gamma is learned from spectra whose peaks have widths.
"""

import math
from typing import Any

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.large_peaks import delay_behind
from spmsd.calibration.prior import GAMMA
from spmsd.particle.layout import SHIFT_AT_MZ

_INVERSION_ROUNDS = 3


@inner
def undo_curvature(by_position: Array, prior: Any) -> None:
    for peak in by_position:
        peak.levers[GAMMA] = par.CURVATURE_UNIT * (peak.measured_u - par.CURVATURE_AT_U) ** 2
        peak.u -= prior.shift_slopes[GAMMA] * peak.levers[GAMMA]


@inner
def set_coefficients(spectrum: Any, stretch: float, offset: float, bow: float) -> None:
    """m/z = (stretch * u + offset)^2 - bow * (u - CURVATURE_AT_U)^2, with u = (x - t0) / k."""
    slope = stretch / spectrum.k
    intercept = offset - slope * spectrum.t0
    bow_at_x = spectrum.t0 + par.CURVATURE_AT_U * spectrum.k
    bow_per_x2 = bow / (spectrum.k * spectrum.k)
    spectrum.c0 = intercept * intercept - bow_per_x2 * bow_at_x * bow_at_x
    spectrum.c1 = 2 * (slope * intercept + bow_per_x2 * bow_at_x)
    spectrum.c2 = slope * slope - bow_per_x2


@inner
def publish_axis(spectrum: Any, axis: Any, by_position: Array, prior: Any, corrections: Floats) -> None:
    """Set the coefficients that hold behind the last ion that is named, and note what brings each peak on to them."""
    delay_u = bow = 0.0
    for peak in by_position:
        if peak.name_chance >= par.NAME_CHANCE:
            delay_u = delay_behind(peak, prior)
    if by_position[0].levers[GAMMA] > 0:
        bow = 2 * par.CURVATURE_AT_U * par.CURVATURE_UNIT * prior.shift_slopes[GAMMA]
    offset = axis.offset - axis.stretch * delay_u
    set_coefficients(spectrum, axis.stretch, offset, bow)
    for peak in by_position:
        u = peak.u + delay_u
        if bow != 0:
            mz = (axis.stretch * peak.u + axis.offset) ** 2
            for _ in range(_INVERSION_ROUNDS):
                u = (math.sqrt(max(mz + bow * (u - par.CURVATURE_AT_U) ** 2, 0.0)) - offset) / axis.stretch
        corrections[peak.place] = (u - peak.measured_u) * spectrum.k


@inlined
def mz_at(spectrum: Any, x: float) -> float:
    return float(spectrum.c0 + x * (spectrum.c1 + x * spectrum.c2))


@inlined
def shift_ppm(axis: Any) -> float:
    coarse_mz = ((math.sqrt(SHIFT_AT_MZ) - axis.offset) / axis.stretch) ** 2
    return float(1e6 * (coarse_mz / SHIFT_AT_MZ - 1.0))
