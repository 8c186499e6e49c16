"""The columns of a ParticleTable."""

import numpy as np

STATUSES = ("calibrated", "ambiguous", "failed", "empty")
CALIBRATED, AMBIGUOUS, FAILED, EMPTY = range(4)
ABSENT = -1
SHIFT_AT_MZ = 100.0

PARTICLE = np.dtype([("seq", "i8"), ("time", "f8"), ("size_nm", "f8")])

# Values that are unknown are NaN.
SPECTRUM = np.dtype(
    [
        ("status", "i8"),  # index into STATUSES, or ABSENT
        ("peak_count", "i8"),
        ("confidence", "f8"),
        ("c0", "f8"),  # m/z = c0 + c1*x + c2*x^2
        ("c1", "f8"),
        ("c2", "f8"),
        ("t0", "f8"),  # coarse m/z = ((x - t0) / k)^2; 0 and 1 where coarse m/z was sent
        ("k", "f8"),
        ("shift_ppm", "f8"),  # how much too high the coarse axis reads at SHIFT_AT_MZ
        ("scatter_ppm", "f8"),  # typical distance of the fitted peaks from their ions
        ("resolution", "f8"),  # m/z over FWHM, where peak widths are known
    ]
)

# `ion` is an index into the table's ion names, or -1.
PEAK = np.dtype([("mz", "f8"), ("area", "f8"), ("ion", "i8")])
