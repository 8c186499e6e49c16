"""`--method grid`: the exhaustive search of Shi et al. 2024, with its 0/1 value function (eqs. 2 to 4)."""

import numpy as np

from spmsd._support.arrays import Floats, Ints
from spmsd._support.compiled import inner, kernel
from spmsd.calibration.published.line_fit import LineFit
from spmsd.chemistry.traits import Trait
from spmsd.particle.instruments import Preset

# These are the paper's. Either step moves a peak at 50 Th by 0.025 Th.
SLOPES = 1 + 0.0005 * np.arange(-20, 21)
INTERCEPTS_TH = 0.025 * np.arange(-4, 5)
RATIO_TOLERANCE = 0.05
# Traits are looked for a little past the nearest one's tolerance, as theirs may be wider.
_LOOKUP_TOLERANCES = 1.5


class GridSearch:
    """For one polarity. A trait's peak matches within half the instrument's FWHM."""

    failure = "no trait of the library matches at any point of the grid"

    def __init__(self, traits: list[Trait], preset: Preset) -> None:
        traits = sorted(traits, key=lambda trait: trait.mz[0])
        mz = np.array([mz for trait in traits for mz in trait.mz])
        ratios = np.array([ratio for trait in traits for ratio in trait.ratios or [np.nan] * len(trait.mz)])
        first = np.cumsum([0, *(len(trait.mz) for trait in traits)])
        self._traits = (first, mz[first[:-1]], mz, ratios, preset.fwhm_th(mz) / 2)

    def values(self, coarse_mz: Floats, area: Floats) -> Ints:
        """The value function at every slope (rows) and intercept."""
        order = np.flatnonzero(area > 0)
        order = order[np.argsort(coarse_mz[order])]
        values = np.zeros((len(SLOPES), len(INTERCEPTS_TH)), np.int64)
        counted_at = np.full(len(self._traits[1]), -1)
        _fill_values(coarse_mz[order], area[order], SLOPES, INTERCEPTS_TH, *self._traits, counted_at, values)
        return values

    def fit(self, coarse_mz: Floats, area: Floats) -> LineFit | None:
        values = self.values(coarse_mz, area)
        if values.max() == 0:
            return None
        # The paper keeps the first of equal values, in no stated order. The middle one is the least biased.
        tied = np.argwhere(values == values.max())
        slope, intercept = tied[np.abs(tied - np.median(tied, axis=0)).sum(axis=1).argmin()]
        return LineFit(SLOPES[slope], INTERCEPTS_TH[intercept])


@inner
def _first_at_least(values: Floats, least: float) -> int:
    low = 0
    high = len(values)
    while low < high:
        middle = (low + high) // 2
        if values[middle] < least:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _fill_values(
    coarse_mz: Floats,
    area: Floats,
    slopes: Floats,
    intercepts: Floats,
    first: Ints,
    first_mz: Floats,
    mz: Floats,
    ratios: Floats,
    tolerance: Floats,
    counted_at: Ints,
    values: Ints,
) -> None:
    for point in range(values.size):
        row, column = divmod(point, len(intercepts))
        slope = slopes[row]
        intercept = intercepts[column]
        for peak in range(len(coarse_mz)):
            here = slope * coarse_mz[peak] + intercept
            nearest = min(_first_at_least(first_mz, here), len(first_mz) - 1)
            reach = _LOOKUP_TOLERANCES * tolerance[first[nearest]]
            for trait in range(_first_at_least(first_mz, here - reach), len(first_mz)):
                if first_mz[trait] > here + reach:
                    break
                matches = counted_at[trait] != point and abs(first_mz[trait] - here) <= tolerance[first[trait]]
                for part in range(first[trait] + 1, first[trait + 1]):
                    if not matches:
                        break
                    other = _first_at_least(coarse_mz, (mz[part] - tolerance[part] - intercept) / slope)
                    matches = (
                        other < len(coarse_mz) and slope * coarse_mz[other] + intercept <= mz[part] + tolerance[part]
                    )
                    # A chemical pattern's ratio is NaN, which is never too far off.
                    matches = matches and not abs(area[other] / area[peak] - ratios[part]) > RATIO_TOLERANCE
                if matches:
                    counted_at[trait] = point
                    values[row, column] += first[trait + 1] - first[trait]
