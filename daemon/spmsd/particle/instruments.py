"""Instrument presets: starting values, which the daemon refines from the stream."""

from dataclasses import dataclass

import numpy as np

from spmsd._support.arrays import Floats


@dataclass(frozen=True)
class Preset:
    library: str
    max_mz: float
    # m/z over FWHM, as a polynomial in m/z (lowest term first) that is held at its maximum.
    resolution: tuple[float, float, float]
    # Standard deviation of a peak's position, in FWHM.
    scatter: float
    # Standard deviations of the stretch of sqrt(m/z), and of its shift near m/z 36: from particle to particle...
    jitter: tuple[float, float]
    # ...and of a coarse axis that has gone stale.
    staleness: tuple[float, float]
    # Whether peaks are narrow and Gaussian enough for ions of one whole mass to be told apart.
    parts_whole_masses: bool = True
    # Whether one spectrum's axis holds for the next, so that weak ones can be added up.
    co_add: bool = False
    proton_transfer: bool = False

    @property
    def best_resolved_mz(self) -> float:
        _, linear, square = self.resolution
        return -linear / (2 * square) if square < 0 else self.max_mz

    def fwhm_th(self, mz: Floats | float) -> Floats:
        held = np.minimum(mz, self.best_resolved_mz)
        constant, linear, square = self.resolution
        return np.asarray(mz / (constant + held * (linear + held * square)))


# Shi et al. 2024, eq. S1. It turns negative above m/z 513, hence the hold.
_DELAYED_EXTRACTION = (199.6, 22.98, -0.04549)

PRESETS = {
    "hp-spams": Preset("particles", 600.0, _DELAYED_EXTRACTION, 0.3, (0.001, 0.008), (0.008, 0.05)),
    "hr-spams": Preset("particles", 600.0, _DELAYED_EXTRACTION, 0.3, (0.0005, 0.004), (0.008, 0.05)),
    "atofms": Preset(
        "particles", 600.0, (150.0, 5.0, -0.0175), 0.4, (0.001, 0.01), (0.015, 0.06), parts_whole_masses=False
    ),
    "api-tof": Preset(
        "air", 2500.0, (3000.0, 0.0, 0.0), 0.08, (3e-5, 2e-4), (0.001, 0.008), co_add=True, proton_transfer=True
    ),
}
