"""A measured peak, before calibration."""

import math

import numpy as np

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
AREA_PER_HEIGHT_AND_FWHM = math.sqrt(2 * math.pi) / FWHM_PER_SIGMA

# `x` is a flight time or the root of a coarse m/z, and `width` a FWHM in the same unit. What is unknown is 0.
RAW_PEAK = np.dtype([("x", "f8"), ("area", "f8"), ("height", "f8"), ("width", "f8"), ("saturated", "f8")])

# The same in samples, as the picker works on it.
FOUND_PEAK = np.dtype(
    [
        *RAW_PEAK.descr,
        ("top", "i8"),  # the highest sample
        ("first_top", "i8"),  # the outermost maxima of a split peak
        ("last_top", "i8"),
        ("first", "i8"),
        ("last", "i8"),
        ("pedestal", "f8"),  # the height of the hump that it stands on
        ("highest_hump", "f8"),  # that the peaks before it can leave
    ]
)
