"""The peaks of a mean spectrum, under the names that its particles gave them."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Floats, Ints
from spmsd.chemistry.formula import parse_ion
from spmsd.monitor import grid
from spmsd.particle.instruments import Preset
from spmsd_client._support.errors import UserError

# Centroids are spread by this share of a peak's width, so that those of a few particles join into one peak.
_SPREAD_FWHM = 0.7
# Two tops are one peak unless the valley between them falls below this share of the lower.
_VALLEY_SHARE = 0.75
# Signal farther than this from a top is background, and no part of the peak's area.
_REACH_FWHM = 2.0
# How far a peak may lie from the ion whose name it bears, as a standard deviation and in such deviations.
_NAME_SD_FWHM = 0.5
_MOST_NAME_SD = 2.0
# The axis of the lightest ions is extrapolated, so they scatter as widely as those at this m/z do.
_WIDTH_HELD_BELOW_MZ = 12.0
# A peak off its ion's mass is taken for that ion only if their areas agree within this factor.
_ALIKE_FACTOR = 2.0
_PADDING_BINS = 500
# A label needs this share of its peak's area, and a second name beside it needs a little less.
_LEAST_LABEL_SHARE = 1 / 3
_LEAST_SECOND_SHARE = 0.2

# Names with their shares of a peak's area, the largest first.
Shares = dict[str, float]


class NamedPeaks(NamedTuple):
    mz: Floats
    area: Floats  # mean area a spectrum
    shares: list[Shares]
    profile: Floats  # by bin of the grid; each peak is as tall as its area, whatever its width


def named_peaks(intensity: Floats, ion_area: Mapping[str, float], preset: Preset) -> NamedPeaks:
    """`intensity` is the mean area by bin, and `ion_area` the mean area under each name, both of one polarity."""
    padded = np.pad(intensity, (0, _PADDING_BINS))
    smooth = grid.broadened(padded, lambda mz: _SPREAD_FWHM * width_th(mz, preset))
    tops, valleys = _tops_and_valleys(smooth)
    if not len(tops):
        return NamedPeaks(np.zeros(0), np.zeros(0), [], smooth)
    mz = grid.mz_of(tops)
    fwhm_bins = width_th(mz, preset) / grid.bin_width_th(np.maximum(mz, 1))
    reach = np.ceil(_REACH_FWHM * fwhm_bins).astype(np.int64)
    first = np.maximum(tops - reach, np.append(0, valleys))
    end = np.minimum(tops + reach + 1, np.append(valleys, len(smooth)))
    summed = np.append(0, padded.cumsum())
    area = summed[end] - summed[first]
    scale = np.interp(np.arange(len(smooth)), tops, area / smooth[tops])
    return NamedPeaks(mz, area, shares_of_names(mz, area, ion_area, preset), smooth * scale)


def shares_of_names(mz: Floats, area: Floats, ion_area: Mapping[str, float], preset: Preset) -> list[Shares]:
    """For each of some peaks, in rising m/z, the names whose area it holds."""
    shares: list[Shares] = [{} for _ in mz]
    for name in sorted(ion_area, key=lambda name: -ion_area[name]):
        exact = exact_mz(name)
        if math.isnan(exact) or not ion_area[name] > 0:
            continue
        peak = _peak_of(exact, ion_area[name], mz, area, float(width_th(exact, preset)))
        if peak is not None:
            shares[peak][name] = ion_area[name] / float(area[peak])
    # A name's area includes its peaks' tails, so the shares can add up to more than the whole.
    return [own and {name: share / max(sum(own.values()), 1) for name, share in own.items()} for own in shares]


def label_names(shares: Shares) -> list[str]:
    """The one or two names that may stand for a whole peak. There is none if the particles mostly gave it none."""
    names = [name for name, share in shares.items() if share >= _LEAST_SECOND_SHARE][:2]
    return names if sum(shares[name] for name in names) >= _LEAST_LABEL_SHARE else []


@lru_cache(maxsize=8192)
def exact_mz(name: str) -> float:
    """NaN for a name that is no formula, as a file from elsewhere may hold."""
    try:
        return parse_ion(name).mz
    except UserError:
        return math.nan


def width_th(mz: Floats | float, preset: Preset) -> Floats:
    """The FWHM of a peak in a mean spectrum."""
    return preset.fwhm_th(np.maximum(mz, _WIDTH_HELD_BELOW_MZ))


def _peak_of(exact: float, own_area: float, mz: Floats, area: Floats, fwhm_th: float) -> int | None:
    """The peak that holds an ion's area: one at its mass or, as a clipped peak reads off, one at its whole mass."""
    first, end = np.searchsorted(mz, [exact - 0.5, exact + 0.5]).tolist()
    held = np.minimum(area[first:end], own_area)
    if not held.any():
        return None
    distance = np.abs(mz[first:end] - exact) / (_NAME_SD_FWHM * fwhm_th)
    nearest = int((held * np.exp(-0.5 * np.minimum(distance, 30) ** 2)).argmax())
    largest = int(area[first:end].argmax())
    is_near = distance[nearest] < _MOST_NAME_SD
    is_accounted_for = is_near and held[nearest] > _LEAST_SECOND_SHARE * own_area
    if not is_accounted_for and 1 / _ALIKE_FACTOR < own_area / area[first + largest] < _ALIKE_FACTOR:
        return int(first + largest)
    return int(first + nearest) if is_near else None


def _tops_and_valleys(smooth: Floats) -> tuple[Ints, Ints]:
    """The bins of the peaks' tops, and of the lowest point between each two."""
    rises = np.append(smooth[1:] > smooth[:-1], False)
    turns = np.flatnonzero(rises != np.append(False, rises[:-1]))
    # Each rise starts at a low and ends at a high.
    points = list(zip(smooth[turns].tolist(), turns.tolist(), strict=True))
    tops = points[1:2]
    valleys = []
    lowest = (math.inf, 0)
    for low, high in zip(points[2::2], points[3::2], strict=True):
        lowest = min(lowest, low)
        if lowest[0] < _VALLEY_SHARE * min(high[0], tops[-1][0]):
            tops.append(high)
            valleys.append(lowest)
        elif high > tops[-1]:
            tops[-1] = high
        else:
            continue
        lowest = (math.inf, 0)
    return np.array([place for _, place in tops], np.int64), np.array([place for _, place in valleys], np.int64)
