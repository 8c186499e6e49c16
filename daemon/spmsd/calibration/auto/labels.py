"""From the last sweep's chances to ion names and marker calls."""

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.neighbours import neighbour
from spmsd.calibration.auto.peaks import Peaks


@inner
def label_peaks(peaks: Peaks, lines: Array, stretch: float, results: Array, marker_area: Floats, call: bool) -> None:
    """Name each peak's ion where one fits and, if `call`, note the markers."""
    for i in range(len(peaks.by_position)):
        peak = peaks.by_position[i]
        if peak.line < 0 or peak.known_chance < par.KNOWN_CHANCE or peak.line_chance < par.NAME_CHANCE:
            continue
        line = lines[peak.line]
        if line.marker >= 0:
            # Where position cannot tell two markers apart, the rest of the spectrum must.
            unresolved = line.rival_u < peak.fwhm or line.rival_u**2 < par.RESOLVED_SD**2 * peak.variance
            if unresolved and (peak.support < par.LEAST_SUPPORT or peak.line_chance < par.UNRESOLVED_MARKER_CHANCE):
                continue
            is_lone = peak.strength == 0 and peak.support < par.LEAST_SUPPORT
            sure = call and peak.line_chance >= (par.LONE_MARKER_CHANCE if is_lone else par.MARKER_CHANCE)
            if sure and (not line.by_isotope_pattern or _has_isotope_pattern(peaks, i, lines, stretch)):
                marker_area[line.marker] += peak.area
        results[peak.place].ion = line.name


@inner
def _has_isotope_pattern(peaks: Peaks, i: int, lines: Array, stretch: float) -> bool:
    peak = peaks.by_position[i]
    own = lines[peak.line]
    area_sum = ratio_sum = 0.0
    # Once to add up the isotopes that are there, and once to compare each one's share.
    for comparing in (False, True):
        matched = 0
        for other in range(own.first_of_ion, own.end_of_ion):
            ratio = lines[other].ratio
            if ratio < par.LEAST_PATTERN_RATIO:
                break
            j = neighbour(peaks.by_position, i, lines[other].mz - own.mz, stretch)
            if j < 0:
                if peak.area * ratio / own.ratio > par.SURELY_VISIBLE_FLOORS * peaks.floor:
                    return False
            elif comparing:
                if abs(peaks.by_position[j].area / area_sum - ratio / ratio_sum) > par.ISOTOPE_SHARE_TOLERANCE:
                    return False
                matched += 1
            else:
                area_sum += peaks.by_position[j].area
                ratio_sum += ratio
    return matched >= 2
