"""The numbers of the search for a coarse axis, with their origins as in auto/parameters.py."""

# ---- Pooling the first spectra

POOLED_PEAKS = 200  # bound
LEAST_POOLED_PEAKS = 4  # derived: two for the axis, and two to judge it by
TYPICAL_SPAN_U = 10.0  # tuned: of a spectrum's peaks; it puts the preset's jitter into units of flight time
SPAN_QUANTILES = (0.02, 0.98)  # tuned
POOL_REACH_SD = 2.5  # tuned
POOL_WIDTH_AT_MZ = 49.0  # tuned: a steady instrument's peaks are pooled within their half width here
LEAST_POOL_SHARE = 0.005  # tuned: of the largest pool
JITTERY_SHIFT_U = 1e-3  # tuned: with more jitter, a pool is as wide as its reach

# ---- Guesses from pairs of ions

ANCHOR_PEAKS = 8  # tuned
ANCHOR_IONS = 50  # tuned
LEAST_ION_GAP_U = 1e-3  # bound
GUESS_CELL_JITTERS = 0.7  # tuned
FINEST_GUESS_CELL_U = 0.002  # tuned
GUESSES = 40  # tuned
SAME_GUESS_U = 0.02  # tuned
BEFORE_H_DENSITY = 1e-3  # tuned: of peaks that an axis puts below any ion
HEAVIEST_LIKELY_U = 25.0  # tuned: each further unit costs a nat

# ---- Guesses from whole masses

LEAST_SPACED_PEAKS = 10  # tuned: fewer say nothing by their spacing
STEP_1_MAX_MZ = 300.0  # paper: Junninen et al. 2010, section 3.1
STEP_2_MIN_MZ = 10  # paper: the same
STEP_2_MAX_MZ = 800.0  # paper: the same
GAP_TH = (0.3, 0.7)  # paper: the same; above each whole mass
T0_REACH_U = 4.0  # tuned: the paper starts from t0 = 0, but digitisers start late or early
T0_STEP_U = 0.04  # tuned
K_REACH = 0.03  # tuned
K_STEP = 2e-4  # tuned
LEAST_WHOLE_MASSES = 3  # derived: one more than an axis has parameters
REFITS = 3  # bound
LEAST_GAPS = 10  # tuned
FIRST_T0_MOVE_U = 0.003  # tuned: the first steps of the simplex
FIRST_K_MOVE = 0.0003  # tuned

# ---- Judging the guesses

JUDGED_PEAKS = 30  # tuned
FINALISTS = 6  # tuned
TRIED_SPECTRA = 60  # bound
PROBE_QUANTILES = (0.2, 0.8)  # tuned: of the peaks, at which two axes are compared
SAME_AXIS_TH = 0.5  # derived: they agree on whole masses
SURE_NATS = 20.0  # tuned: by which the winner must beat noise and every other axis
LEAST_CALIBRATED_SHARE = 0.4  # tuned
