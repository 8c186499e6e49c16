"""Every number of the `auto` model, with its meaning and its origin. Importing this does not load numba.

derived  follows from mathematics, or from other numbers here
paper    taken from the paper named
tuned    chosen by trial on simulated HP-SPAMS peak lists and real ATOFMS sea spray, unless other data are named
bound    keeps time, memory or a quotient finite; results hardly depend on it

u is the root of m/z. A nat is a unit of log likelihood. The floor is the smallest area that a source reports.
"""

from typing import NamedTuple

# ---- The scatter of a peak around its ion

POSITION_DEGREES = 7.0  # tuned: of Student's t, whose tails allow for blends and split peaks
STUDENT_PEAK = 0.385  # derived: that density at its centre
FIT_DEGREES = 20.0  # tuned: of the fit's weights; mild, as most outliers count as background already
REACH_SD = 5.0  # bound: ions further from a peak are not looked at
FITTED_PEAKS = 64  # bound: the axis comes from this many of the strongest peaks
WIDEST_PEAK = 20.0  # bound: in expected widths
LEAST_U = 0.5  # derived: no ion is lighter than H+
MOST_U = 1e3  # bound

# ---- Classes of peak strength, each with a learned scatter and share of background

CLASSES = 6  # tuned
SATURATED = CLASSES - 1  # derived: the last class holds the clipped peaks
CLASSES_PER_DECADE = 2.0  # tuned: of area above the floor
FIRST_SCATTER = (1.2, 1.0, 0.9, 0.8, 0.8, 1.5)  # tuned: by class, times the preset's
FIRST_BACKGROUND_SHARE = (0.4, 0.2, 0.1, 0.05, 0.03, 0.02)  # tuned: by class
LEAST_EXTRAPOLATED_VARIANCE = 0.5  # bound: below the middle of the weakest class, as a share of that class's

# ---- Background: peaks that are no ion

BACKGROUND_FLAT_TH = 300.0  # tuned: half lie evenly, at one over this density in m/z
BACKGROUND_FALL_TH = 80.0  # tuned: half fall off as ions do, so that being light is no evidence
TRIGGER_NOISE_U = 2.2  # tuned: the laser and the extraction pulse disturb a trace up to about m/z 5
RINGING_REACH_U = 0.06  # tuned: behind a larger peak
RINGING_RATIO = 0.03  # tuned: of area; a smaller peak within that reach is suspect
SUSPECT_BACKGROUND_SHARE = 0.9  # tuned: of peaks in trigger noise or ringing
BACKGROUND_RUN_RATE = 0.25  # tuned: how quickly a run of background peaks is noticed
BACKGROUND_RUN_WEIGHT = 0.9  # tuned: how far such a run goes on

# ---- Large peaks

ORDINARY_WIDTH = 1.6  # tuned: in expected widths; a cloud's excess is what it has beyond
CURVATURE_AT_U = 8.0  # derived: the middle of a usual spectrum, where `coef` follows the curvature exactly
CURVATURE_UNIT = 2e-4  # bound: so that the largest gamma moves m/z 250 by 0.6 Th
# These three are for kappa, lambda, nu, gamma, and the kappa and lambda of a cloud that is not clipped.
FIRST_SHIFT_SLOPES = (
    0.25,
    0.25,
    0.0,
    0.0,
    0.25,
    0.25,
)  # derived: midway between no delay and one by half of a cloud's excess
FIRST_SHIFT_SLOPE_SDS = (0.3, 0.3, 0.02, 0.2, 0.15, 0.1)  # tuned
SHIFT_SCATTER = (0.1, 0.07, 0.02, 0.2, 0.25, 0.35)  # tuned: from particle to particle
MOST_SHIFT_SLOPE = 1.5  # bound
SHIFT_MEMORY = 100.0  # tuned: in spectra that show it clearly
FIRST_BEND_SD = 0.05  # tuned: of every peak, as a share of all excess, as a delay fades with distance
LEAST_BEND_SD = 0.01  # bound
MOST_BEND_SD = 0.3  # bound
BEND_RATE = 0.01  # tuned: for each peak
FIRST_CLIPPED_GAIN = 1.5  # derived: a clipped Gaussian's area grows as about this power of its width
MOST_CLIPPED_GAIN = 4.0  # bound
LEAST_CLIPPED_WIDTH = 1.1  # bound: in expected widths
USUAL_CLIPPED_WIDTH = 1.4  # derived: of a Gaussian of twice the full scale; for lists without widths
CLIPPED_AREA_SD = 0.2  # tuned: of the logarithm of a true area
CLIPPED_GAIN_DOUBT = 0.4  # tuned: and this share of the logarithm of the gain
PRESET_GAIN_WEIGHT = 5.0  # tuned: in isotopes
GAIN_MEMORY = 200.0  # tuned: in isotopes
LONGEST_GAIN_STEP = 2.0  # bound

# ---- Ions that the library lacks

UNKNOWN_SHARE = 0.2  # tuned: of all ions, the organic ones
ORGANIC_EXCESS = 1.0004  # tuned: mass over whole mass; hydrogen lifts them
ORGANIC_SPREAD_TH = 0.01  # tuned
ORGANIC_SPREAD_PER_TH = 0.0003  # tuned
ORGANIC_MOST_SPREAD_TH = 0.3  # derived: the standard deviation of an even spread over 1 Th
ORGANIC_SCALE_TH = 250.0  # tuned: light ions are nearly all listed, and heavy ones are few
ORGANIC_NORM = 16.3  # derived: one over the integral of s^2 / (1 + s^2)^5
INORGANIC_SHARE = 0.02  # tuned: of all ions
INORGANIC_DEFICIT_PER_TH = 0.0008  # tuned: binding energy puts salts and oxides below the whole mass
INORGANIC_MOST_DEFICIT_TH = 0.1  # derived: the mass defect of the nuclides is deepest near tin
INORGANIC_ROUNDING_TH = 0.6  # derived: 0.5 plus that deficit
INORGANIC_SPREAD_TH = 0.005  # tuned
INORGANIC_SPREAD_PER_TH = 0.0002  # tuned
INORGANIC_SCALE_TH = 200.0  # tuned
INORGANIC_NORM = 6.0  # derived: one over the integral of s / (1 + s^2)^4

UNKNOWN_SHARE_WEIGHT = 10.0  # tuned: in peaks; against this, a spectrum shows its own shares of both
CLIPPED_UNKNOWN_WEIGHT = 0.2  # tuned: the few ions that are strong enough to clip are nearly all listed
CARBON_13_PER_TH = 0.0007  # derived: 1.1 % for each carbon atom, of which an organic ion has one in 15 Th
CARBON_13_STEP_TH = 1.00335  # derived

# ---- Unlisted ions that recur

POOLED_MASSES = 300  # bound
POOLED_MEMORY = 100.0  # tuned: in peaks
FEWEST_POOLED = 15.0  # tuned: fewer heavy organics agree by chance
OTHER_LINE_WEAR = 1.0  # tuned: how far a peak of another line lowers the count
POOLED_DOUBT_SD = 2.0  # tuned: standard errors that are taken off the mean miss
MOST_POOLED_SPREAD = 2.0  # tuned: one ion's peaks have a variance of about 1.4 in this unit
SUSPECT_MISS_SD = 0.8  # tuned: in a peak's scatter; real ions on an ATOFMS stay below this
CLEAR_MISS_SD = 1.5  # tuned
RECURRING_BOOST = (
    100.0  # tuned: over any unlisted ion of that whole mass; light ions, having no rivals, keep their names
)

# ---- Ions of the library, and their families

CANDIDATE_RATIO = 0.3  # tuned: noise can make an isotope this abundant the tallest of its pattern
FAMILY_VOTES = 3.0  # tuned: how many peaks' worth of evidence the library's own family shares are
LEARNED_FAMILY_SHARE = 0.6  # tuned: of those, the part that follows the source
FAMILY_MEMORY = 300.0  # tuned: in spectra
YOUNG_FAMILY_VOTES = 100.0  # tuned: with this many votes learned, they get half of that part
LEARNED_FAMILIES = 64  # bound: further families keep the library's share
LEAST_VOTE = 0.02  # bound: a smaller chance is not counted for a family
FAMILIES_OF_A_PEAK = 8  # bound
MOST_CANDIDATES = 256  # bound: for one peak
NEGLIGIBLE_CANDIDATE = 2e-3  # bound: as a share of a peak's whole density
NEGLIGIBLE_FOR_NAMES = 5e-4  # bound: the same with the full context, where isotopes can lift a candidate
CLUSTER_VOTE = 0.3  # tuned: a metal's ion votes this much for the metal's clusters
SHOWN_METAL_CHANCE = 0.3  # tuned
ANION_CLUSTER_VOTE = 0.05  # tuned: and this much for them in the particle's negative spectrum
CLUSTERS_WITHOUT_METAL = 0.05  # tuned: on the first votes there, if the positive spectrum lacks the metal
FRAGMENT_PER_COMPANY = 1.5  # tuned: a hydrocarbon fragment is seldom larger, against all other ions of carbon
LONE_FRAGMENT_FLOORS = 10.0  # tuned: but one this small may show alone
LONE_FRAGMENT_CHANCE = 0.3  # tuned: and even so it seldom does
LEAST_FRAGMENT_CHANCE = 0.01  # tuned
CROWDED_TH = 0.005  # tuned: a peak that scatters more is always near some rare ion, and is fitted as unknown
LEAST_SURE_CURVATURE = 0.1  # bound: the share of a peak's weight that doubt between ions leaves
INFORMATION_SHARE = 0.9  # tuned: what the tails leave of a peak's information

# ---- Isotopes

LOG_RATIO_SD = 0.25  # tuned: of an isotope's area over its expected one
MOST_LOG_RATIO_SD = 0.6  # bound: where the stream shows more
ISOTOPE_CLIP_SD = 2.0  # tuned
ISOTOPE_MEMORY = 300.0  # tuned: in isotopes
CLEARLY_VISIBLE_FLOORS = 3.0  # tuned: a smaller isotope teaches neither its scatter nor its loss
LISTED_NOISE_FLOORS = 0.2  # tuned: the noise of an area in a peak list
TRACE_NOISE_FLOORS = 0.4  # tuned: and in a trace, where it can lift a peak over the threshold
MOST_NOISE_LOG_SD = 1.0  # bound
LEAST_VISIBLE_FLOORS = 0.5  # tuned: a smaller isotope is not looked for
LEAST_VISIBLE_TRACE_FLOORS = 0.2  # tuned
SHADOW_RATIO = 0.01  # tuned: of a peak's area, what its ringing and hump may add to a peak behind it
HUMP_SHADOW_RATIO = 0.003  # tuned: of a clipped peak's area, what its hump may hide further behind
SHADOW_REACH_TH = 3.5  # tuned
LEAST_MISS_CHANCE = 0.05  # tuned: that a large isotope is not found in a clean spectrum
MISS_CHANCE_PER_BACKGROUND = 2.0  # tuned: where strong peaks are often junk, true ones are often lost in it
MISS_CHANCE_CLASS = 2  # tuned: the class whose background share tells that
MOST_MISS_CHANCE = 0.5  # bound
TOO_SMALL_PER_MISS = 1.5  # tuned: an isotope is too small somewhat more often than it is missing
SIMILAR_AREA_RATIO = 1.6  # derived: two areas within this ratio match as isotopes would, at about 2 LOG_RATIO_SD
SIMILAR_AREA_SHARE = 0.25  # derived: of an ion's areas, which span about two decades, those within that ratio
CROWD_REACH_TH = 15.0  # tuned: to each side, for the rate of similar peaks
MOST_CROWD_PEAKS = 64  # bound: to each side
EMPTY_CROWD = 0.5  # tuned: in peaks; what is assumed where none is seen
LEAST_PATTERN_CHANCE = 0.005  # bound: however wrong the isotopes are
LEAST_PARENT_CHANCE = 0.03  # bound: a less likely ion claims no isotopes
MOST_ISOTOPE_CHANCE = 0.95  # tuned
NEIGHBOUR_REACH_SD = 4.0  # tuned: how far from its place an isotope may lie
WHOLE_STEP_TH = 0.02  # derived: isotopes lie a whole step apart to within this

# ---- The search over all axes


class Stage(NamedTuple):
    starts: int  # separate maxima that get a full likelihood
    reach_sd: float  # around the prior's mean
    margin_nats: float  # below the best, as the tables know no isotopes or families
    enough_confidence: float  # with both of these, a healthy stream needs no further stage
    enough_explained: float


# tuned: a glance near the prior, a closer look, and then far around it
STAGES = (Stage(4, 4.2, 6.0, 0.97, 0.7), Stage(10, 5.0, 14.0, 0.85, 0.5), Stage(12, 3.5, 9.0, 0.85, 0.5))
HEALTHY_FAR_CHANCE = 0.03  # tuned: a stream with fewer far axes is healthy
AUDIT_EVERY = 128  # tuned: spectra between wide searches, in case the prior is locked on to a mistake
SEARCHED_PEAKS = 16  # tuned
TABLE_LEVELS = 16  # bound: each level's cells are wider by the root of 2
FINEST_CELL_SD = 0.5  # tuned: in a peak's scatter at FINEST_CELL_AT_MZ
FINEST_CELL_AT_MZ = 50.0  # tuned
MOST_TABLE_CELLS = 250_000  # bound
TABLE_SD_CELLS = 1.1  # tuned: the width of a line in a table
TABLE_REACH_CELLS = 7  # bound: to each side of a line
TABLE_BACKGROUND_SHARE = 0.1  # tuned
TABLE_FLATTENING = 0.6  # tuned: tables know no context, in which a rare ion may be a likely one
TABLE_ISOTOPE_WEIGHT = 0.8  # tuned: of an isotope, against its ion's main line
TABLE_FULL_ISOTOPE_RATIO = 0.25  # tuned: a rarer isotope gets less in proportion
TABLE_DISTRUST = 0.7  # tuned: how far a peak's share of background lowers its say
LEVEL_ROUNDING = 0.3  # tuned: a cell may be this many levels finer than wanted
MOST_SEARCHED_CELLS = 25_000  # bound
MOST_ROWS = 2000  # bound: to each side
LEAST_SPREAD_U = 0.1  # bound: of the searched peaks
ROW_STEP_CELLS = 1.5  # tuned: how far the next row moves a typical peak
ROW_STEP_SHIFT_SD = 1.8  # tuned: and how far it may move the row's middle
FINEST_ROW_STEP_CELLS = 0.125  # bound
SEPARATE_CELLS = 3.0  # tuned: maxima that are closer count as one
MARGIN_SHRINK = 0.7  # bound: when there are too many maxima to keep
LEAST_MARGIN_NATS = 0.1  # bound

# ---- The fit

MOST_ROUNDS = 6  # bound
START_VARIANCE_CELLS = 0.2  # tuned: of a start's error, in cells squared
START_VARIANCE_FALL = 5.0  # tuned: from round to round
NEGLIGIBLE_AXIS_VARIANCE = 0.5  # tuned: against a typical peak's
CLIMBED_NATS = 2.0  # tuned: a smaller step ends the climb to a maximum
SETTLED_NATS = 0.03  # tuned: a smaller step ends the final fit
SAME_MAXIMUM_SD2 = 6.0  # tuned: squared distance within which two maxima are one
MOST_STRETCH = 2.0  # bound: either way
SPREAD_WEIGHT = 0.7  # tuned: of the peaks' spread, in the distance between two axes

# ---- The confidence of an axis

SURE = 0.85  # tuned: from here a spectrum is calibrated
HOPELESS = 0.1  # tuned: below here it has failed
RIGHT_WITHIN_FWHM = 0.8  # tuned: an axis is right if it puts the typical peak this near
RIGHT_WITHIN_SD = 3.0  # tuned: or this near, in the peaks' scatter
LEAST_NOISE_SHARE = 0.15  # tuned: however clean the stream, a spectrum must itself look more like ions than noise
NOISE_SHARE_RATE = 0.03  # tuned
EXPLAINED_PEAKS = 6  # tuned: the strongest peaks, whose share of library ions ends the search
BENT_ODDS = 0.002  # tuned: that no straight axis fits a spectrum
BENT_PEAKS = 12  # tuned: the strongest peaks, by which that is judged
BENT_BACKGROUND_SHARE = 0.6  # tuned: of the peaks of a bent spectrum, those that seem to be background
STRAIGHT_BACKGROUND_SHARE = 0.1  # tuned: the least that is expected of a straight one
BENT_COST = 0.5  # tuned: a bent spectrum looks like a straight one full of junk, so it loses this share at most

# ---- The prior of the axis, and how it learns

PIVOT_U = 6.0  # tuned: near m/z 36, a preset's stretch and shift are independent
PRIOR_DEGREES = 8.0  # tuned: of Student's t; now and then a particle sits far out
YOUNG_MEAN_DOUBT = 2.0  # tuned: how much wider the prior is while few spectra are behind its mean
MEAN_MEMORY = 64.0  # tuned: in spectra
SPREAD_MEMORY = 300.0  # tuned: in spectra
PRESET_SPREAD_WEIGHT = 8.0  # tuned: in spectra
CLIP_SD = 4.0  # tuned: keeps one wrong axis from dragging the mean or swelling the spread
FOUND_CONFIDENCE = 0.9  # tuned: a less sure spectrum counts as a miss
TEACHING_CONFIDENCE = 0.8  # tuned: a less sure one does not teach the jitter
NOTED_CONFIDENCE = 0.5  # tuned: a less sure one teaches nothing
LONG_BLANK = 20  # tuned: after so many misses, every other wide search is around the coarse axis itself
UNLOCKED_FAR_CHANCE = 0.99  # tuned: that an axis is far from a mean that no spectra are behind
LEAST_FAR_CHANCE = 0.001  # tuned
MOST_FAR_CHANCE = 0.9  # bound
FAR_SHARE_RATE = 0.15  # tuned
FAR_AXES_KEPT = 7  # tuned
FAR_AXES_AGREEING = 4  # derived: most of those kept
AGREEING_SD2 = 12.0  # tuned: squared distance within which two far axes agree
JUMPING_FAR_SHARE = 0.4  # tuned: with fewer far axes the mean stays
FAR_SHARE_AFTER_JUMP = 0.04  # tuned: just above that of a healthy stream
DISAGREEING_AXES = 3 * FAR_AXES_KEPT  # tuned: so many sure axes that never agree show a jitter above the preset's
JITTER_GROWTH = 1.2  # tuned: of the variance, for each further one
MOST_GROWN_VAR_STRETCH = 1e-5  # bound
RETYPED_STRETCH = 0.05  # tuned: a retyped coarse axis that is further off than either is another instrument
RETYPED_OFFSET_U = 0.3  # tuned

# ---- What is learned of peaks

PEAK_MEMORY = 2000.0  # tuned: in peaks of a class
PRESET_PEAK_WEIGHT = 30.0  # tuned: in peaks
TEACHING_CHANCE = 0.5  # derived: a peak teaches its scatter if it is more likely its ion than not
LEAST_BACKGROUND_SHARE = 0.005  # bound
MOST_BACKGROUND_SHARE = 0.9  # bound
LEAST_SCATTER_FWHM = 0.02  # bound
MOST_SCATTER_FWHM = 1.5  # bound
MOST_CLIPPED_BIAS_FWHM = 1.0  # bound
WIDTH_MEMORY = 100.0  # tuned: in spectra
MOST_WIDTH_SCALE = 10.0  # bound: either way
FLOOR_MEMORY = 50.0  # tuned: in spectra
FLOOR_FALL = 2.0  # tuned: it falls this much faster than it rises, and so sits at the lower third of smallest areas
SAME_AREA = 1e-6  # bound: relative rounding
CEILING_HITS = 2  # tuned: a top area that recurs so often is the full scale
MOST_CEILING_HITS = 100.0  # bound

# ---- Names and markers

NAME_CHANCE = 0.5  # derived: a name is more likely right than not
MARKER_CONFIDENCE = 0.667  # tuned: twice as likely as not
MOST_AMBIGUOUS_CONFIDENCE = 0.666  # derived: a spectrum that is not calibrated has no markers
FAINT_DOUBT = 3.0  # tuned: on the weakest class's background, part of which the prior has learned as ions
RARE_NAME_WEIGHT = 0.4  # tuned: a long series lists more formulas than are there
UNFORESEEN_SHARE = 0.005  # tuned: of the surest names, those that are wrong in a way that the model does not know
TWIN_REACH = 8  # bound: in peaks to each side
UNPROVEN_ELEMENT_CHANCE = 0.55  # tuned: a trace element without its isotopes may be named, but is no marker
COINCIDENCE_PLACES = 5.0  # tuned: with so many trace elements, a crowd offers several places for a pattern
ISOTOPE_SHARE_TOLERANCE = 0.15  # paper: Shi et al. 2024, for each isotope of a trace element
LEAST_PATTERN_RATIO = 0.09  # tuned: rarer isotopes are not asked for
SURELY_VISIBLE_FLOORS = 2.0  # tuned
FEWEST_PATTERN_PEAKS = 2  # paper: Shi et al. 2024
