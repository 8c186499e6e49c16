"""The numbers of peak picking, with their origins as in calibration/auto/parameters.py.

An SD is the noise's standard deviation, but a Gaussian's in the fit of overlaps.
"""

# ---- Baseline and noise

BLOCK = 256  # tuned: samples that share a baseline and a noise
BLOCK_PROBES = 11  # tuned: samples whose median is a block's first guess
MEDIAN_REACH_BLOCKS = 2  # tuned
FIRST_REACH_DEVIATIONS = 2.5  # tuned: in mean absolute deviations; further samples are signal
QUIET_SD = 3.0  # tuned: the same, once the spread is known
QUIET_ROUNDS = 3  # bound
CUT_TAILS_FACTOR = 1.05  # tuned: makes up for the tails that are cut off
SPARSE_SD_PER_DEVIATION = 3.0  # tuned: where most samples are equal
LAST_BIT_NOISE = 0.6  # tuned: in steps of the digitiser
FLOAT_NOISE = 1e-6  # derived: the precision of a 32-bit float

# ---- Overlapping peaks

MOST_PARTS = 4  # bound
FEWEST_FITTED_SAMPLES = 5  # derived: more than two parts have parameters
MOST_FITTED_SAMPLES = 512  # bound
NARROWEST_FITTED_SAMPLES = 2.0  # tuned: FWHM
TOUCHING_FWHM = 2.2  # tuned
WIDE_FWHM = 1.15  # tuned
WIDE_FWHM_BY_AREA = 1.1  # tuned
STRONG_SD = 15.0  # tuned: a weaker peak's width is too uncertain
EXPECTED_WIDTH_VOTES = 2  # derived: so that one doublet cannot set a trace's width
MOST_WIDTH_VOTES = 33  # bound
OVERSHOOT_WEIGHT = 2.0  # paper: Junninen et al. 2010, section 3.2.1
BETTER_MISFIT_SHARE = 0.3  # tuned: a further part must cut the misfit to this
BETTER_SD = 5.0  # tuned: and by this much
DISTINCT_FWHM = 0.6  # tuned
TAIL_RATIO = 0.12  # tuned: a new part this small, one width from another, is more likely its tail
FIT_ROUNDS = 8  # bound
SETTLED_SD = 0.01  # bound
SHAPE_REACH_SD = 5.0  # bound
LONGEST_MOVE_SD = 0.7  # tuned
HEIGHT_DAMPING = 1e-9  # bound
CENTRE_DAMPING = 0.01  # tuned
