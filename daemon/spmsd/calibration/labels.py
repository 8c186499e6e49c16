"""From the last sweep's chances to ion names and marker calls."""

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner
from spmsd.calibration.workspace import neighbour

_MARKER_CHANCE = 0.7
_UNRESOLVED_MARKER_CHANCE = 0.9
# For a peak near the threshold with none of its family: stray peaks outnumber such ions.
_LONE_MARKER_CHANCE = 0.85
# Shi et al. allow each isotope's share to be off by this much.
_ISOTOPE_SHARE_TOLERANCE = 0.15


@inner
def label_peaks(
    work: Array, lines: Array, stretch: float, floor: float, peaks: Array, marker_area: Floats, call: bool
) -> None:
    """Name each peak's ion where one fits and, if `call`, note the markers."""
    for i in range(len(work)):
        peak = work[i]
        if peak.line < 0 or peak.known_chance < 0.5 or peak.line_chance < 0.3:
            continue
        line = lines[peak.line]
        if line.marker >= 0:
            # Where position cannot tell two markers apart, the rest of the spectrum must.
            unresolved = line.rival_u < peak.fwhm or line.rival_u**2 < 9.0 * peak.variance
            if unresolved and (peak.support < 0.5 or peak.line_chance < _UNRESOLVED_MARKER_CHANCE):
                continue
            is_lone = peak.strength == 0 and peak.support < 0.5
            sure = call and peak.line_chance >= (_LONE_MARKER_CHANCE if is_lone else _MARKER_CHANCE)
            if sure and (not line.by_isotope_pattern or _has_isotope_pattern(work, i, lines, stretch, floor)):
                marker_area[line.marker] += peak.area
        peaks[peak.place].ion = line.name


@inner
def _has_isotope_pattern(work: Array, i: int, lines: Array, stretch: float, floor: float) -> bool:
    peak = work[i]
    own = lines[peak.line]
    area_sum = ratio_sum = 0.0
    # Once to add up the isotopes that are there, and once to compare each one's share.
    for comparing in (False, True):
        matched = 0
        for other in range(own.first_of_ion, own.end_of_ion):
            ratio = lines[other].ratio
            if ratio < 0.09:
                break
            j = neighbour(work, i, lines[other].mz - own.mz, stretch)
            if j < 0:
                if peak.area * ratio / own.ratio > 2.0 * floor:
                    return False
            elif comparing:
                if abs(work[j].area / area_sum - ratio / ratio_sum) > _ISOTOPE_SHARE_TOLERANCE:
                    return False
                matched += 1
            else:
                area_sum += work[j].area
                ratio_sum += ratio
    return matched >= 2
