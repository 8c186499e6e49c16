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

# ---- Maxima

FEWEST_SAMPLES = 3  # derived: a maximum has two neighbours
THRESHOLD_SD = 4.5  # tuned
VALLEY = 0.7  # tuned: a maximum ends where the trace falls to this share of it, and by this share of the threshold
HALF_WINDOW_FWHM = 0.35  # tuned: of the moving mean
HALF_WINDOW_ROUNDING = 0.3  # tuned
MOST_HALF_WINDOW = 64  # bound
NARROWEST_SAMPLES = 1.5  # bound: of the expected width
WIDEST_SAMPLES = 150.0  # bound
GUESSED_SAMPLES = 4.0  # tuned: the width that is tried first where there is no axis
WIDTH_GIVING_PEAKS = 8  # tuned: the largest, whose width is taken then
RISE_SAMPLES = 16  # tuned: exports round m/z, so its rise is taken over this many samples to each side

# ---- Split peaks

ONE_ION_TH = 0.5  # derived: a maximum this near to a larger peak's flank has the same whole mass
TWO_IONS_TH = 0.8  # derived: tall maxima that are about 1 Th apart are two ions
JOINED_VALLEY = 0.2  # tuned: between the parts of one peak the trace stays above this share of the lower
WIDEST_CLOUD_TH = 1.5  # tuned: on real ATOFMS sea spray, whose Na+ and Cl- spread over 1.3 Th
SPLIT_TOP_SHARE = 0.4  # tuned: of full scale; between the parts of a clipped peak the trace stays above it
NEAR_FULL_SCALE = 0.9  # tuned

# ---- Measuring

FOOT_SHARE = 0.004  # tuned: of a peak's height, where it ends
TAIL_WIDTHS = 1.5  # tuned: past the half height, where it ends at the latest
CENTROID_ABOVE = 0.3  # tuned: of its height
LEAST_UNSMOOTHED_SHARE = 0.5  # bound: of the smoothed width
CLIP_BAND = 0.015  # tuned: below the trace's highest sample
CLIPPED_WIDTH_SHARE = 0.25  # derived: a Gaussian stays in that band for 0.15 of its width
FEWEST_CLIPPED_SAMPLES = 3.0  # tuned

# ---- Humps and ringing

HUMP_RATIO = 0.06  # tuned: the most that a hump reaches of its peak's height; real sea spray has half of this
HUMP_REACH_TH = 20.0  # tuned
LOUDER_SHARE = 0.5  # tuned: a later peak of this share of the height starts the hump anew
FLANK_TH = 0.3  # derived: the hump is measured between whole masses, from here to twice as far
FLANK_FWHM = 1.2  # tuned: but clear of the peak itself
FLANK_PROBES = 7  # tuned
HUMP_RIPPLE = 0.5  # tuned: a lower maximum, against the hump under it, is part of the hump
HUMP_FWHM = 3.0  # tuned: so is a wider one that is no higher than a hump
TROUGH_REACH_WIDTHS = 2.5  # tuned
TROUGH_SD = 2.5  # tuned: a shallower trough is noise
ION_PER_TROUGH = 2.5  # tuned: an ion in ringing stands this much higher than the troughs are deep
ION_PER_CUT_OFF_TROUGH = 5.0  # tuned: a trough that the digitiser cut off was deeper
CUT_OFF_SHARE = 0.9  # tuned: of the trace's lowest sample
ECHO_REACH_TH = 0.65  # tuned
ECHO_REACH_FWHM = 2.0  # tuned
ECHO_RATIO = 0.15  # tuned: of height
UNPARTED_ECHO_RATIO = 0.5  # tuned: where whole masses cannot be parted, no second ion can be told there
COMB_TEETH = 4  # tuned
WIDEST_TOOTH_TH = 0.62  # tuned
EVEN_SPACING = 0.35  # tuned: how far a comb's spacings may differ
TOWERING_RATIO = 2.0  # tuned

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
