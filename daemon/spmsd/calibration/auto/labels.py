"""From the last sweep's chances to ion names, their confidence, and markers."""

from typing import Any

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.neighbours import crowding, neighbour
from spmsd.calibration.auto.peaks import Peaks


@inner
def name_peaks(peaks: Peaks, lines: Array, stretch: float, axis_chance: float, most: float, results: Array) -> None:
    """Each ion names one peak at most. No confidence is above `most`."""
    for i in peaks.order:
        peak = peaks.by_position[i]
        if peak.line_chance < par.NAME_CHANCE or _has_larger_twin(peaks.by_position, i):
            continue
        line = lines[peak.line]
        chance = _tempered_chance(peak, line)
        if line.by_isotope_pattern:
            chance *= _pattern_proof(peaks, i, lines, stretch)
        if peak.is_isotope:
            chance = min(chance, _parents_chance(peaks.by_position[peak.parent], line, lines))
        peak.name_chance = chance
        if chance >= par.NAME_CHANCE:
            results[peak.place].ion = line.name
            results[peak.place].ion_confidence = min(chance * axis_chance, most)


@inner
def note_markers(peaks: Peaks, lines: Array, results: Array, marker_area: Floats) -> None:
    """A marker is a name that is sure enough, and nothing else."""
    for peak in peaks.by_position:
        if results[peak.place].ion_confidence >= par.MARKER_CONFIDENCE and lines[peak.line].marker >= 0:
            marker_area[lines[peak.line].marker] = peak.area


@inlined
def _tempered_chance(peak: Any, line: Any) -> float:
    """The model's chance, less what trials against known truth show it to claim too much."""
    for_name = peak.line_chance * (par.RARE_NAME_WEIGHT if line.is_rare and not peak.is_isotope else 1.0)
    against = 1.0 - peak.line_chance
    if peak.strength == 0:
        against += (par.FAINT_DOUBT - 1.0) * peak.background_chance
    return float((1.0 - par.UNFORESEEN_SHARE) * for_name / (for_name + against))


@inlined
def _has_larger_twin(by_position: Array, i: int) -> bool:
    """Whether a larger peak nearby has the same name, as the parts of a split peak in a list do."""
    peak = by_position[i]
    for j in range(max(i - par.TWIN_REACH, 0), min(i + par.TWIN_REACH + 1, len(by_position))):
        other = by_position[j]
        if other.line == peak.line and other.name_chance >= par.NAME_CHANCE:
            return True
    return False


@inlined
def _parents_chance(parent: Any, line: Any, lines: Array) -> float:
    """An isotope is no surer than the peak that it belongs to."""
    is_same_ion = parent.line >= 0 and lines[parent.line].first_of_ion == line.first_of_ion
    return float(parent.name_chance) if is_same_ion else 0.0


@inner
def _pattern_proof(peaks: Peaks, i: int, lines: Array, stretch: float) -> float:
    """For a trace element: its isotopes must be there in their natural shares, and not as spikes of a crowd."""
    peak = peaks.by_position[i]
    own = lines[peak.line]
    end = own.first_of_ion
    while end < own.end_of_ion and lines[end].ratio >= par.LEAST_PATTERN_RATIO:
        end += 1
    found = 0
    area_sum = ratio_sum = 0.0
    coincidence = 1.0
    for line in lines[own.first_of_ion : end]:
        j = neighbour(peaks.by_position, i, line.mz - own.mz, stretch)
        if j >= 0:
            found += 1
            area_sum += peaks.by_position[j].true_area
            ratio_sum += line.ratio
            coincidence *= min(par.COINCIDENCE_PLACES * crowding(peaks.by_position, j), 1.0)
        elif peak.area * line.ratio / own.ratio > par.SURELY_VISIBLE_FLOORS * peak.surely_visible:
            return par.UNPROVEN_ELEMENT_CHANCE
    if found < par.FEWEST_PATTERN_PEAKS:
        return par.UNPROVEN_ELEMENT_CHANCE
    for line in lines[own.first_of_ion : end]:
        j = neighbour(peaks.by_position, i, line.mz - own.mz, stretch)
        if j < 0:
            continue
        miss = peaks.by_position[j].true_area / area_sum - line.ratio / ratio_sum
        if abs(miss) > par.ISOTOPE_SHARE_TOLERANCE:
            return par.UNPROVEN_ELEMENT_CHANCE
    return 1.0 - coincidence * (1.0 - par.UNPROVEN_ELEMENT_CHANCE)
