"""The peaks of a mean spectrum from a constrained Gaussian fit, each with its candidate formulas."""

from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.analysis.campaign import Campaign
from spmsd.analysis.populations import mean_spectrum
from spmsd.chemistry.candidates import Candidate, rank_candidates
from spmsd.chemistry.naming import IonNamer
from spmsd.monitor import grid
from spmsd_client.wire import POLARITIES

# Below this, traces mostly hold the trigger's noise.
_LEAST_MZ = 5.0


class FittedPeak(NamedTuple):
    mz: float
    area: float
    fwhm_th: float
    candidates: list[Candidate]  # the best first, each with `ion`, `error_ppm` and `score`


def mass_accuracy_th(campaign: Campaign, mz: float) -> float:
    """The standard error that a mean spectrum's peak is taken to have."""
    return float(max(campaign.preset.scatter / 4, 0.05) * campaign.preset.fwhm_th(mz))


def peak_table(campaign: Campaign, polarity: str = "pos", most: int = 80) -> list[FittedPeak]:
    """The `most` largest peaks, by m/z. Widths are tied to m/z and areas solved linearly (Junninen et al. 2010)."""
    from spmsd.spectra.picking import PeakPicker  # loads numba

    intensity, side, preset = mean_spectrum(campaign, polarity).intensity, POLARITIES.index(polarity), campaign.preset
    if not intensity.any():
        return []
    # The mean holds centroids. Given a width, they make the profile that the fit expects.
    profile = grid.broadened(np.pad(intensity, (0, 500)), lambda mz: 0.7 * preset.fwhm_th(mz))
    picker = PeakPicker()
    knots_mz = np.maximum(grid.mz_of(picker.block_centres(len(profile))), 1)
    fwhm_bins = np.clip(0.85 * preset.fwhm_th(knots_mz) / grid.bin_width_th(knots_mz), 1.5, 150)
    found = picker.pick(profile, fwhm_bins, np.zeros_like(fwhm_bins), True)
    mz, area, namer = grid.mz_of(found["x"]), found["area"], IonNamer(campaign.settings.load_library())

    def candidates(peak: int) -> list[Candidate]:
        sigma_th = mass_accuracy_th(campaign, mz[peak])

        def area_ratio_at(other_mz: float) -> float:
            near: Floats = area[np.abs(mz - other_mz) < preset.fwhm_th(other_mz)]
            return float(near.sum() / area[peak])

        listed = namer.near(side, mz[peak], sigma_th)
        return rank_candidates(float(mz[peak]), side, sigma_th, listed, area_ratio_at, preset.proton_transfer)[:3]

    largest = np.sort(np.argsort(-np.where(mz > _LEAST_MZ, area, 0))[:most])
    largest = largest[mz[largest] > _LEAST_MZ]
    widths_th = found["width"] * grid.bin_width_th(mz)
    return [FittedPeak(float(mz[i]), float(area[i]), float(widths_th[i]), candidates(i)) for i in largest.tolist()]
