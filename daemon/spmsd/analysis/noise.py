"""Noise and detection limit, after Junninen et al. 2010, section 2.2."""

from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.analysis.campaign import Campaign
from spmsd.analysis.populations import unit_mass_series
from spmsd.analysis.time_bins import GAP_TH

# Lighter masses hold the trigger's noise.
_LEAST_MASS = 10
_LEAST_STEPS = 3
_LEAST_FITTED_MASSES = 5


class Noise(NamedTuple):
    """In mean area a spectrum and Th, over one step of `step_s`. `c` and `d` are NaN if there is too little noise."""

    mz: Floats
    mean: Floats
    three_sd: Floats
    c: float
    d: float
    step_s: float


def detection_limit(mz: Floats | float, c: float, d: float, transmission: Floats | float = 1.0) -> Floats:
    """Eq. 1: c * (m/z)^d / transmission."""
    return np.asarray(c * np.asarray(mz, float) ** d / transmission)


def noise(campaign: Campaign, polarity: str = "pos") -> Noise:
    """The paper measures a blank. Here the peaks half-way between whole masses, where no ion lies, stand in for one."""
    series = unit_mass_series(campaign, polarity, in_gaps=True)
    step_s = campaign.time_bins.step_s
    if len(series) < _LEAST_STEPS:
        return Noise(np.zeros(0), np.zeros(0), np.zeros(0), np.nan, np.nan, step_s)
    per_th = 1 / (GAP_TH[1] - GAP_TH[0])
    # Independent noise adds in variance over a wider window.
    three_sd = 3 * series.std(axis=0, ddof=1) * per_th**0.5
    masses = _LEAST_MASS + np.flatnonzero(three_sd[_LEAST_MASS:] > 0)
    mz = masses + 0.5
    d = log_c = np.nan
    if len(masses) >= _LEAST_FITTED_MASSES:
        d, log_c = np.polyfit(np.log(mz), np.log(three_sd[masses]), 1)
    return Noise(mz, series.mean(axis=0)[masses] * per_th, three_sd[masses], float(np.exp(log_c)), float(d), step_s)
