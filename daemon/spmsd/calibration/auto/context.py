"""What the whole spectrum says of each of its peaks, as the last sweep left it."""

from typing import Any, NamedTuple

from spmsd._support.compiled import inlined
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.peaks import Peaks


class Context(NamedTuple):
    """Sums over the peaks."""

    ions: float
    unknown_organic: float
    unknown_inorganic: float
    carbon_area: float


@inlined
def context_of(peaks: Peaks) -> Context:
    ions = organic = inorganic = carbon_area = 0.0
    for i in peaks.order:
        peak = peaks.by_position[i]
        ions += _ion_chance(peak)
        organic += peak.organic_chance
        inorganic += peak.inorganic_chance
        carbon_area += peak.carbon_chance * peak.area
    return Context(ions, organic, inorganic, carbon_area)


@inlined
def unknown_shares(context: Context, peak: Any) -> tuple[float, float]:
    """Of organic and of inorganic ions that the library lacks, as the other peaks show them."""
    others = par.UNKNOWN_SHARE_WEIGHT + context.ions - _ion_chance(peak)
    organic = par.UNKNOWN_SHARE_WEIGHT * par.UNKNOWN_SHARE + context.unknown_organic - peak.organic_chance
    inorganic = par.UNKNOWN_SHARE_WEIGHT * par.INORGANIC_SHARE + context.unknown_inorganic - peak.inorganic_chance
    weight = par.CLIPPED_UNKNOWN_WEIGHT if peak.strength == par.SATURATED else 1.0
    return weight * organic / others, weight * inorganic / others


@inlined
def fragment_chance(context: Context, peak: Any, floor: float) -> float:
    """That a hydrocarbon fragment is as large as this peak, beside the spectrum's other ions of carbon.

    Such fragments come as a series, so a large peak without one is something else.
    """
    company_area = max(context.carbon_area - peak.carbon_chance * peak.area, 0.0)
    size = peak.area / (par.FRAGMENT_PER_COMPANY * company_area + par.LONE_FRAGMENT_FLOORS * floor)
    accompanied = (company_area + par.LONE_FRAGMENT_CHANCE * floor) / (company_area + floor)
    return float(max(accompanied / (1.0 + size * size), par.LEAST_FRAGMENT_CHANCE))


@inlined
def _ion_chance(peak: Any) -> float:
    return float(peak.known_chance + peak.organic_chance + peak.inorganic_chance)
