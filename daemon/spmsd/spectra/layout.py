"""A measured peak, before calibration."""

import math

import numpy as np

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
AREA_PER_HEIGHT_AND_FWHM = math.sqrt(2 * math.pi) / FWHM_PER_SIGMA

# `x` is a flight time or the root of a coarse m/z, and `width` a FWHM in the same unit. What is unknown is 0.
RAW_PEAK = np.dtype([("x", "f8"), ("area", "f8"), ("height", "f8"), ("width", "f8"), ("saturated", "f8")])

# The same in samples, with the peak's highest, first and last sample.
FOUND_PEAK = np.dtype([*RAW_PEAK.descr, ("top", "i8"), ("first", "i8"), ("last", "i8")])
