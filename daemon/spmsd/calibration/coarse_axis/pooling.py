"""The places where the peaks of many spectra gather."""

from collections.abc import Sequence

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd.calibration.coarse_axis import parameters as par
from spmsd.particle.instruments import Preset
from spmsd.spectra.layout import RAW_PEAK


def pool(spectra: Sequence[Array], preset: Preset) -> Array:
    """RAW_PEAK records, most important first. Each spectrum has its largest peak first."""
    if len(spectra) == 1:
        return spectra[0]
    x = np.concatenate([peaks["x"] for peaks in spectra])
    weight = np.concatenate([np.sqrt(peaks["area"] / peaks["area"][0]) for peaks in spectra])
    reach = _reach(x, preset)
    order = np.argsort(x)
    x = x[order]
    density = _sum_within(x, weight[order], reach)
    centre = _sum_within(x, weight[order] * x, reach) / density
    free = density.copy()
    tops: list[int] = []
    while len(tops) < par.POOLED_PEAKS and free.max() > par.LEAST_POOL_SHARE * density.max():
        tops.append(int(free.argmax()))
        free[np.abs(x - centre[tops[-1]]) <= 2 * reach] = 0
        free[tops[-1]] = 0
    pooled = np.zeros(len(tops), RAW_PEAK)
    pooled["x"] = centre[tops]
    pooled["area"] = density[tops] ** 2
    pooled["width"] = reach if preset.jitter[1] > par.JITTERY_SHIFT_U else 0
    return pooled


def _reach(x: Floats, preset: Preset) -> float:
    low, high = np.quantile(x, par.SPAN_QUANTILES)
    fwhm_u = float(preset.fwhm_th(par.POOL_WIDTH_AT_MZ)) / (2 * par.POOL_WIDTH_AT_MZ**0.5)
    return float(par.POOL_REACH_SD * max(preset.jitter[1], fwhm_u / 2) * (high - low) / par.TYPICAL_SPAN_U)


def _sum_within(ascending_x: Floats, values: Floats, reach: float) -> Floats:
    running = np.concatenate([[0], np.cumsum(values)])
    first = np.searchsorted(ascending_x, ascending_x - reach)
    end = np.searchsorted(ascending_x, ascending_x + reach, "right")
    return np.asarray(running[end] - running[first])
