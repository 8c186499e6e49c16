"""Each peak under a trial axis: where it lies, and all that does not depend on the stronger peaks' turns.

No peak depends on another here, so the processor works on several at once. In the sweep it cannot.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array
from spmsd._support.compiled import inlined
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.context import Context, context_of, fragment_chance, unknown_shares
from spmsd.calibration.auto.densities import (
    inorganic_share,
    organic_comb,
    position_density,
    unknown_inorganic_density,
    unknown_organic_density,
)
from spmsd.calibration.auto.index import IonIndex, candidates_around
from spmsd.calibration.auto.peaks import Peaks
from spmsd.calibration.auto.recurring import recurring_ion

READING = np.dtype(
    [
        ("i", "i8"),  # the peak's place by position
        ("stretch", "f8"),
        ("full_context", "?"),
        ("u", "f8"),
        ("variance", "f8"),  # sigma^2
        ("sigma", "f8"),
        ("precision", "f8"),  # 1 / sigma^2
        ("organic_density", "f8"),  # O(u)
        ("comb_u", "f8"),  # the middle of the nearest unlisted organic ions
        ("comb_variance", "f8"),  # of the peak about that
        ("inorganic_density", "f8"),  # M(u)
        ("recurring_u", "f8"),
        ("recurring_density", "f8"),
        ("first_candidate", "i8"),
        ("end_candidate", "i8"),
        ("organic_share", "f8"),  # omega: of all ions, the unlisted organic ones
        ("inorganic_share", "f8"),  # mu
        ("fragment_chance", "f8"),  # F
        ("background_share", "f8"),  # beta, which the sweep sets
    ],
    align=True,
)


class Trial(NamedTuple):
    stretch: float
    offset: float
    variance: float  # of the axis itself, added to every position's
    # Whether the weaker peaks count too, as the last sweep left them.
    # That is better for names and the fit, but only without it is `log_ratio` a likelihood.
    full_context: bool


@inlined
def read_peaks(index: IonIndex, peaks: Peaks, prior: Any, trial: Trial, readings: Array) -> None:
    """Fill `readings`, by rank."""
    for rank in range(len(peaks.order)):
        readings[rank].i = peaks.order[rank]
        _place(readings[rank], peaks.by_position[peaks.order[rank]], index, trial)
    context = context_of(peaks) if trial.full_context else Context(0.0, 0.0, 0.0, 0.0)
    for reading in readings[: len(peaks.order)]:
        reading.recurring_u, clearness = recurring_ion(prior, reading.u)
        reading.recurring_density = _recurring_density(reading, clearness) if clearness > 0 else 0.0
        if trial.full_context:
            peak = peaks.by_position[reading.i]
            reading.organic_share, reading.inorganic_share = unknown_shares(context, peak)
            reading.fragment_chance = fragment_chance(context, peak, peaks.floor)
        else:
            reading.organic_share = par.UNKNOWN_SHARE
            reading.inorganic_share = par.INORGANIC_SHARE
            reading.fragment_chance = 1.0


@inlined
def _place(reading: Any, peak: Any, index: IonIndex, trial: Trial) -> None:
    reading.stretch = trial.stretch
    reading.full_context = trial.full_context
    u = reading.u = trial.stretch * peak.u + trial.offset
    variance = reading.variance = peak.variance + trial.variance
    reading.sigma = math.sqrt(variance)
    reading.precision = 1.0 / variance
    reading.first_candidate, reading.end_candidate = candidates_around(index, u, par.REACH_SD * reading.sigma)
    reading.comb_u, own_variance, _ = organic_comb(u)
    reading.comb_variance = own_variance + variance
    reading.organic_density = unknown_organic_density(u, variance)
    reading.inorganic_density = unknown_inorganic_density(u, variance)


@inlined
def _recurring_density(reading: Any, clearness: float) -> float:
    """clearness * RECURRING_BOOST * (unlisted ions' share at this whole mass) * t(u - u_ion; sigma)."""
    organic = par.UNKNOWN_SHARE * organic_comb(reading.u)[2]
    inorganic = par.INORGANIC_SHARE * inorganic_share(reading.u**2)
    share = clearness * par.RECURRING_BOOST * (organic + inorganic)
    return share * position_density(reading.recurring_u - reading.u, reading.variance)
