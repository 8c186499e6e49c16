"""The peaks of a mean spectrum from a constrained Gaussian fit, each with its names and other candidate formulas."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.analysis.campaign import Campaign
from spmsd.analysis.named_peaks import Shares, exact_mz, shares_of_names
from spmsd.analysis.sample_peaks import SamplePeaks
from spmsd.chemistry.candidates import Candidate, Evidence, candidates_for, elements_of
from spmsd.chemistry.formula import parse_ion
from spmsd.monitor import grid
from spmsd.particle.instruments import Preset
from spmsd_client.wire import POLARITIES

# Below this, traces mostly hold the trigger's noise.
LEAST_MZ = 5.0
_CANDIDATES = 3
# A name that holds less of a peak is an accident of a few particles.
_LEAST_NAME_SHARE = 0.05
# The mean holds centroids. Spread by the first share of a peak's width, they make peaks of about the second.
_SPREAD_FWHM = 0.7
_FITTED_FWHM = 0.85


class FittedPeak(NamedTuple):
    mz: float
    area: float
    fwhm_th: float
    candidates: list[Candidate]  # the best first, each with `ion`, `error_ppm` and `score`


def mass_accuracy_th(campaign: Campaign, mz: float) -> float:
    """The standard error that a mean spectrum's peak is taken to have."""
    return float(max(campaign.preset.scatter / 4, 0.05) * campaign.preset.fwhm_th(mz))


def peak_table(campaign: Campaign, polarity: str = "pos", most: int = 80) -> list[FittedPeak]:
    """The `most` largest peaks, by m/z. Widths are tied to m/z and areas solved linearly (Junninen et al. 2010).

    The candidates start with the names that the particles gave the peak, by their shares of its area.
    """
    return [peak for peak, _ in peaks_with_shares(campaign, polarity, most)]


def peaks_with_shares(campaign: Campaign, polarity: str, most: int = 80) -> list[tuple[FittedPeak, Shares]]:
    summed = campaign.calibrated
    intensity = summed.mean(polarity).intensity
    if not intensity.any():
        return []
    mz, area, fwhm_th = _fit(intensity, campaign.preset)
    all_shares = shares_of_names(mz, area, summed.ion_area(polarity), campaign.preset)
    elements = element_shares([summed.ion_area(side) for side in POLARITIES])
    heavy = np.flatnonzero(mz > LEAST_MZ)
    largest = heavy[np.argsort(-area[heavy])[:most]]
    single_peaks = SamplePeaks(campaign.sample, polarity)
    rows = []
    for peak in np.sort(largest).tolist():
        shares = {name: share for name, share in all_shares[peak].items() if share >= _LEAST_NAME_SHARE}
        ratio_at = area_ratios(mz, area / area[peak], campaign.preset)
        evidence = evidence_of(campaign, single_peaks, float(mz[peak]), ratio_at, elements)
        candidates = _names_first(campaign, evidence, shares)
        rows.append((FittedPeak(evidence.mz, float(area[peak]), float(fwhm_th[peak]), candidates), shares))
    return rows


def evidence_of(
    campaign: Campaign, peaks: SamplePeaks, mz: float, ratio_at: Callable[[float], float], elements: dict[str, float]
) -> Evidence:
    preset = campaign.preset
    noise_ratio = peaks.noise_ratio(mz, float(preset.fwhm_th(mz)))
    sigma_th = mass_accuracy_th(campaign, mz)
    return Evidence(mz, peaks.side, sigma_th, ratio_at, elements, preset.proton_transfer, noise_ratio)


def ranked_candidates(campaign: Campaign, peak: Evidence) -> list[Candidate]:
    return candidates_for(peak, campaign.library_lines.near(peak.polarity, peak.mz, peak.sigma_th))


def area_ratios(mz: Floats, ratio: Floats, preset: Preset) -> Callable[[float], float]:
    """A function that sums `ratio` within a peak's width of any m/z."""
    return lambda other_mz: float(ratio[np.abs(mz - other_mz) < preset.fwhm_th(other_mz)].sum())


def element_shares(ion_areas: Iterable[Mapping[str, float]]) -> dict[str, float]:
    """The share of the named area in ions that have each element, in the polarity where it is larger."""
    shares: dict[str, float] = {}
    for ion_area in ion_areas:
        own: defaultdict[str, float] = defaultdict(float)
        for name, area in ion_area.items():
            for element in elements_of(name) if exact_mz(name) > 0 else ():
                own[element] += area
        total = sum(ion_area.values())
        shares |= {element: max(area / total, shares.get(element, 0)) for element, area in own.items()}
    return shares


def _names_first(campaign: Campaign, peak: Evidence, shares: Shares) -> list[Candidate]:
    given = {parse_ion(name).composition for name in shares}
    others = [other for other in ranked_candidates(campaign, peak) if parse_ion(other.ion).composition not in given]
    return [*map(peak.candidate, shares), *others][:_CANDIDATES]


def _fit(intensity: Floats, preset: Preset) -> tuple[Floats, Floats, Floats]:
    """Each peak's m/z, area and FWHM in Th."""
    from spmsd.spectra.picking import PeakPicker  # loads numba

    profile = grid.broadened(np.pad(intensity, (0, 500)), lambda mz: _SPREAD_FWHM * preset.fwhm_th(mz))
    picker = PeakPicker()
    knots_mz = np.maximum(grid.mz_of(picker.block_centres(len(profile))), 1)
    fwhm_bins = np.clip(_FITTED_FWHM * preset.fwhm_th(knots_mz) / grid.bin_width_th(knots_mz), 1.5, 150)
    found = picker.pick(profile, fwhm_bins, np.zeros_like(fwhm_bins), preset.parts_whole_masses)
    found = found[np.argsort(found["x"])]
    mz = grid.mz_of(found["x"])
    return mz, found["area"], found["width"] * grid.bin_width_th(mz)
