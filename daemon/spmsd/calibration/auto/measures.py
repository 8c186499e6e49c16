"""How a calibrated spectrum's peaks lie around their ions and how wide they are: for its message, and for the prior."""

import math
from typing import Any

from spmsd._support.arrays import Array
from spmsd._support.compiled import inlined
from spmsd.calibration.auto import learning
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.densities import robust_weight
from spmsd.calibration.auto.fit import variance_at
from spmsd.calibration.auto.index import nominal_fwhm
from spmsd.calibration.auto.large_peaks import learn_bend, learn_clipped_gain
from spmsd.calibration.auto.neighbours import neighbour
from spmsd.calibration.auto.peaks import Peaks
from spmsd.calibration.auto.recurring import pool_residual
from spmsd.particle.layout import SHIFT_AT_MZ

_PARAMETERS_OF_AN_AXIS = 2
_PPM_PER_RELATIVE_U = 2e6


@inlined
def scatter_ppm(peaks: Peaks, lines: Array, axis: Any) -> float:
    """NaN where the axis has taken up all the freedom."""
    count = squares = 0.0
    for i in peaks.order:
        peak = peaks.by_position[i]
        if peak.strength != par.SATURATED:
            count += _on_line(peak)
            squares += _on_line(peak) * _error_and_variance(peak, lines, axis)[1] / peak.u**2
    return _PPM_PER_RELATIVE_U * math.sqrt(squares / count) if count > _PARAMETERS_OF_AN_AXIS else math.nan


@inlined
def width_scale(peaks: Peaks, raw: Array, u_per_x: float, instrument: Any) -> float:
    """The widths of the clear ions over the preset's. NaN where none is known."""
    count = log_sum = 0.0
    for i in peaks.order:
        peak = peaks.by_position[i]
        if 0 < peak.strength < par.SATURATED and raw[peak.place].width > 0:
            count += _on_line(peak)
            log_sum += _on_line(peak) * math.log(raw[peak.place].width * u_per_x / nominal_fwhm(instrument, peak.u))
    return math.exp(log_sum / count) if count > 0 else math.nan


@inlined
def resolution(scale: float, instrument: Any) -> float:
    u = math.sqrt(SHIFT_AT_MZ)
    return u / (2 * scale * nominal_fwhm(instrument, u))


@inlined
def teach_peaks(prior: Any, peaks: Peaks, lines: Array, axis: Any) -> None:
    for i in peaks.order:
        peak = peaks.by_position[i]
        error, variance = _error_and_variance(peak, lines, axis)
        learning.learn_peak(prior, peak, _on_line(peak), error, variance)
        learn_bend(prior, peak, _on_line(peak), variance)
        if peak.name_chance > 0 and not peak.is_isotope and peak.strength != par.SATURATED:
            _teach_isotope(prior, peaks, i, lines, axis.stretch)
        if peak.is_isotope:
            _teach_clipped_gain(prior, peak, peaks.by_position[peak.parent], lines)
        elif peak.line >= 0 and peak.strength != par.SATURATED and peak.background_chance < par.TEACHING_CHANCE:
            pool_residual(prior, lines[peak.line].u, error, peak.variance)


@inlined
def _teach_isotope(prior: Any, peaks: Peaks, i: int, lines: Array, stretch: float) -> None:
    peak = peaks.by_position[i]
    own = lines[peak.line]
    if own.next_ratio * peak.area < par.CLEARLY_VISIBLE_FLOORS * peak.surely_visible:
        return
    other = lines[own.first_of_ion + 1 if peak.line == own.first_of_ion else own.first_of_ion]
    j = neighbour(peaks.by_position, i, other.mz - own.mz, stretch)
    expected_log_area = peak.log_area + other.log_ratio - own.log_ratio
    surplus = peaks.by_position[j].log_area - expected_log_area if j >= 0 else 0.0
    learning.learn_isotope(prior, j >= 0, surplus)


@inlined
def _teach_clipped_gain(prior: Any, isotope: Any, parent: Any, lines: Array) -> None:
    if parent.strength == par.SATURATED and isotope.strength != par.SATURATED and isotope.name_chance > 0:
        log_ratio = lines[isotope.line].log_ratio - lines[parent.line].log_ratio
        learn_clipped_gain(prior, parent.clip_depth, isotope.log_area - parent.log_area - log_ratio)


@inlined
def _on_line(peak: Any) -> float:
    return float(peak.line_chance) if peak.line_chance > par.TEACHING_CHANCE else 0.0


@inlined
def _error_and_variance(peak: Any, lines: Array, axis: Any) -> tuple[float, float]:
    """How far the peak lies above its ion, and the robust square of that with what the fit has taken up."""
    if peak.line < 0:
        return 0.0, 0.0
    error = axis.stretch * peak.u + axis.offset - lines[peak.line].u
    return error, error * error * robust_weight(error * error / peak.variance) + variance_at(axis, peak.u)
