"""What the stream has taught about one source and polarity. Importing this does not load numba.

The axis of a spectrum is sqrt(m/z) = stretch * u + offset, with u the root of the coarse m/z.
"""

from typing import Any

import numpy as np

from spmsd._support.arrays import Array
from spmsd.calibration.auto import parameters as par
from spmsd.particle.instruments import Preset
from spmsd_client.wire import Axis

# The columns of `far_axes`.
STRETCH = 0
OFFSET = 1
# The places in `shift_slopes`.
KAPPA = 0
LAMBDA = 1
NU = 2
GAMMA = 3
UNCLIPPED_KAPPA = 4
UNCLIPPED_LAMBDA = 5
SHIFT_SLOPES = 6
# Saved priors may hold a field under its former name.
RENAMED_FIELDS = {"stray_share": "far_share", "stray_count": "far_count", "strays": "far_axes"}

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
        ("far_share", "f8"),  # of recent axes, found far from the mean
        ("far_count", "f8"),
        ("far_axes", "f8", (par.FAR_AXES_KEPT, 2)),  # the latest of those
        ("noise_share", "f8"),  # of recent spectra, without any ion
        ("area_floor", "f8"),
        ("area_ceiling", "f8"),
        ("ceiling_hits", "f8"),
        ("width_scale", "f8"),  # measured FWHM over the preset's
        ("saturated_bias", "f8"),  # in FWHM
        ("shift_slopes", "f8", (SHIFT_SLOPES,)),  # how large peaks move themselves and others, and the axis's curvature
        ("shift_information", "f8", (SHIFT_SLOPES,)),  # one over their variances
        ("bend_sd", "f8"),  # how far that leaves every peak off the axis
        ("clipped_gain", "f8"),  # g: a clipped peak's true area grows as this power of its width
        ("isotope_variance", "f8"),  # of the logarithm of an isotope's area over its expected one
        ("isotope_miss_share", "f8"),  # of large isotopes, those that are not found
        ("gain_count", "f8"),
        ("variance", "f8", (par.CLASSES,)),  # of a peak's position, in FWHM squared
        ("background_share", "f8", (par.CLASSES,)),
        ("class_count", "f8", (par.CLASSES,)),
        ("family_votes", "f8", (par.LEARNED_FAMILIES,)),  # of recent spectra
        # By whole mass: the line that is named most, and how far above it its peaks lie, in u and in their scatter.
        ("pooled_line_u", "f4", (par.POOLED_MASSES,)),
        ("pooled_count", "f4", (par.POOLED_MASSES,)),
        ("pooled_miss_u", "f4", (par.POOLED_MASSES,)),
        ("pooled_miss_sd", "f4", (par.POOLED_MASSES,)),
        ("pooled_spread", "f4", (par.POOLED_MASSES,)),  # the variance of the latter
    ]
)


def new_prior(preset: Preset) -> Array:
    """One record, knowing only the preset."""
    prior = np.zeros(1, PRIOR)
    stretch_sd, shift_sd = preset.jitter
    prior["stretch"] = prior["width_scale"] = 1
    prior["var_stretch"] = stretch_sd**2
    prior["covariance"] = -par.PIVOT_U * stretch_sd**2
    prior["var_offset"] = shift_sd**2 + (par.PIVOT_U * stretch_sd) ** 2
    prior["shift_slopes"] = par.FIRST_SHIFT_SLOPES
    prior["shift_information"] = np.array(par.FIRST_SHIFT_SLOPE_SDS) ** -2
    prior["bend_sd"] = par.FIRST_BEND_SD
    prior["isotope_variance"] = par.LOG_RATIO_SD**2
    prior["clipped_gain"] = par.FIRST_CLIPPED_GAIN
    prior["noise_share"] = par.LEAST_NOISE_SHARE
    prior["variance"] = (preset.scatter * np.array(par.FIRST_SCATTER)) ** 2
    prior["background_share"] = par.FIRST_BACKGROUND_SHARE
    return prior


def current_axis(prior: Any) -> Axis | None:
    """The coarse axis that would be right on average now, once there is one."""
    if prior["since_lock"] == 0:
        return None
    k = float(prior["k"] / prior["stretch"])
    return Axis(float(prior["t0"] - prior["offset"] * k), k)
