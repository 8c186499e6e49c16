"""What the stream has taught about one source and polarity. Importing this does not load numba.

The axis of a spectrum is sqrt(m/z) = stretch * u + offset, with u the root of the coarse m/z.
"""

from typing import Any

import numpy as np

from spmsd._support.arrays import Array
from spmsd.particle.instruments import Preset
from spmsd_client.wire import Axis

# Peaks are classed by strength, half a decade a class. The last class holds the saturated ones.
CLASSES = 6
SATURATED = CLASSES - 1
PIVOT_U = 6.0
STRAYS_KEPT = 7

PRIOR = np.dtype(
    [
        ("t0", "f8"),  # the coarse axis that stretch and offset refer to
        ("k", "f8"),
        ("stretch", "f8"),
        ("offset", "f8"),
        ("var_stretch", "f8"),
        ("covariance", "f8"),
        ("var_offset", "f8"),
        ("seen", "f8"),
        ("learned", "f8"),
        ("since_lock", "f8"),  # spectra behind the mean; 0 until several agree on one
        ("misses", "f8"),  # spectra in a row without a sure axis
        ("stray_share", "f8"),  # of recent axes, found far from the mean
        ("stray_count", "f8"),
        ("strays", "f8", (STRAYS_KEPT, 2)),
        ("noise_share", "f8"),  # of recent spectra, without any ion
        ("area_floor", "f8"),
        ("area_ceiling", "f8"),
        ("ceiling_hits", "f8"),
        ("width_scale", "f8"),  # measured FWHM over the preset's
        ("saturated_bias", "f8"),  # in FWHM
        ("variance", "f8", (CLASSES,)),  # of a peak's position, in FWHM squared
        ("background_share", "f8", (CLASSES,)),
        ("class_count", "f8", (CLASSES,)),
    ]
)


def new_prior(preset: Preset) -> Array:
    """One record, knowing only the preset."""
    prior = np.zeros(1, PRIOR)
    stretch_sd, shift_sd = preset.jitter
    prior["stretch"] = prior["width_scale"] = 1
    prior["var_stretch"] = stretch_sd**2
    prior["covariance"] = -PIVOT_U * stretch_sd**2
    prior["var_offset"] = shift_sd**2 + (PIVOT_U * stretch_sd) ** 2
    prior["noise_share"] = 0.15
    prior["variance"] = (preset.scatter * np.array([1.2, 1.0, 0.9, 0.8, 0.8, 1.5])) ** 2
    prior["background_share"] = [0.4, 0.2, 0.1, 0.05, 0.03, 0.02]
    return prior


def current_axis(prior: Any) -> Axis | None:
    """The coarse axis that would be right on average now, once there is one."""
    if prior["since_lock"] == 0:
        return None
    k = float(prior["k"] / prior["stretch"])
    return Axis(float(prior["t0"] - prior["offset"] * k), k)
