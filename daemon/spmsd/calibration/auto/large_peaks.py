"""What large peaks do, as learned from the stream: they move themselves and others, and are larger than their area.

A cloud is a peak that is clipped, or a spectrum's largest. Its excess e is how much wider it is than a peak may be
anyway. An ion comes late by kappa * E - lambda * e - nu * s, with E the summed excess of the clouds up to and with
itself. kappa is the delay behind a cloud, and lambda how far the cloud's own centre is ahead of that. nu is how far
any larger peak is ahead of a smaller one, and s its grade above the spectrum's typical one, times its width.
"""

import math
from typing import Any

from spmsd._support.arrays import Array
from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.axis_prior import inverse
from spmsd.calibration.auto.densities import robust_weight
from spmsd.calibration.prior import KAPPA, LAMBDA, NU

_NEARLY_FLAT = 1e-3


@inlined
def describe_cloud(peak: Any, expected_fwhm: float) -> None:
    """Its further width is no further scatter, so more signal does not make its position less sure."""
    widest_ordinary = par.ORDINARY_WIDTH * expected_fwhm
    peak.excess = max(peak.fwhm - widest_ordinary, 0.0)
    peak.fwhm = min(peak.fwhm, widest_ordinary)


@inlined
def restore_clipped_area(peak: Any, width_ratio: float, prior: Any) -> None:
    """True area = area * (width / expected width)^g. `width_ratio` is 0 where no width was sent."""
    peak.clip_depth = math.log(
        max(width_ratio, par.LEAST_CLIPPED_WIDTH) if width_ratio > 0 else par.USUAL_CLIPPED_WIDTH
    )
    gain = prior.clipped_gain * peak.clip_depth
    peak.log_area += gain
    peak.true_area = math.exp(peak.log_area)
    peak.log_area_variance = (par.CLIPPED_AREA_SD + par.CLIPPED_GAIN_DOUBT * gain) ** 2


@inner
def undo_size_shifts(by_position: Array, prior: Any) -> None:
    """For a trace. The axis is then that of the peaks which hold most of the signal."""
    area_sum = weighted_grade = 0.0
    for peak in by_position:
        if peak.strength != par.SATURATED:
            area_sum += peak.area
            weighted_grade += peak.area * peak.grade
    for peak in by_position:
        if peak.strength != par.SATURATED:
            peak.levers[NU] = -(peak.grade - weighted_grade / area_sum) * peak.fwhm
            peak.u -= prior.shift_slopes[NU] * peak.levers[NU]


@inner
def undo_delays(by_position: Array, prior: Any) -> float:
    """Move each peak to where it would be without any cloud. Returns the variance that all peaks share."""
    summed_excess = weight_sum = weighted_excess = 0.0
    for peak in by_position:
        summed_excess += peak.excess
        peak.levers[KAPPA] = summed_excess
        peak.levers[LAMBDA] = -peak.excess
        weight_sum += 1.0 + peak.strength
        weighted_excess += (1.0 + peak.strength) * summed_excess
    if summed_excess == 0:
        return 0.0
    typical_excess = weighted_excess / weight_sum
    kappa_variance = 1.0 / prior.shift_information[KAPPA] + par.SHIFT_SCATTER[KAPPA] ** 2
    lambda_variance = 1.0 / prior.shift_information[LAMBDA] + par.SHIFT_SCATTER[LAMBDA] ** 2
    for peak in by_position:
        peak.bend_variance = (prior.bend_sd * summed_excess) ** 2
        peak.variance += peak.bend_variance
        peak.u -= prior.shift_slopes[KAPPA] * peak.levers[KAPPA] + prior.shift_slopes[LAMBDA] * peak.levers[LAMBDA]
        peak.variance += kappa_variance * (peak.levers[KAPPA] - typical_excess) ** 2 + lambda_variance * peak.excess**2
    return float(kappa_variance * typical_excess**2)


@inner
def learn_shift_slope(prior: Any, which: int, by_position: Array, lines: Array, axis: Any) -> None:
    """One Newton step in kappa, lambda or nu, with the information that the axis does not take up."""
    # The axis's prior is left out: a cloud may also move the whole spectrum, and that is no bend.
    aa = bb = _NEARLY_FLAT
    ab = 0.0
    slope = information = with_stretch = with_offset = 0.0
    for peak in by_position:
        if peak.line_chance < par.TEACHING_CHANCE or peak.rank >= par.FITTED_PEAKS:
            continue
        lever = peak.levers[which]
        error = axis.stretch * peak.u + axis.offset - lines[peak.line].u
        weight = peak.line_chance * robust_weight(error * error / peak.variance) / peak.variance
        aa += weight * peak.u * peak.u
        ab += weight * peak.u
        bb += weight
        slope += weight * lever * error
        information += weight * lever * lever
        with_stretch += weight * lever * peak.u
        with_offset += weight * lever
    aa, ab, bb = inverse(aa, ab, bb)
    information -= aa * with_stretch**2 + 2 * ab * with_stretch * with_offset + bb * with_offset**2
    if information <= 0:
        return
    # However many peaks it has, one spectrum shows only its own clouds.
    most_of_one = par.SHIFT_SCATTER[which] ** -2
    share = min(most_of_one / information, 1.0)
    known = min(prior.shift_information[which] + share * information, par.SHIFT_MEMORY * most_of_one)
    learned = prior.shift_slopes[which] + share * slope / known
    prior.shift_information[which] = known
    prior.shift_slopes[which] = min(max(learned, -par.MOST_SHIFT_SLOPE), par.MOST_SHIFT_SLOPE)


@inlined
def learn_bend(prior: Any, peak: Any, on_line: float, variance: float) -> None:
    """`variance` is the peak's robust squared error. It counts as far as the bend is what makes the peak scatter."""
    change = par.BEND_RATE * on_line * peak.bend_variance / peak.variance * (variance / peak.variance - 1.0)
    prior.bend_sd = min(max(prior.bend_sd * (1.0 + change), par.LEAST_BEND_SD), par.MOST_BEND_SD)


@inlined
def learn_clipped_gain(prior: Any, clip_depth: float, log_surplus: float) -> None:
    """From a clipped peak whose isotope, not clipped itself, is larger than expected by `log_surplus`."""
    prior.gain_count += 1
    rate = 1.0 / min(prior.gain_count + par.PRESET_GAIN_WEIGHT, par.GAIN_MEMORY)
    step = min(max(log_surplus / clip_depth, -par.LONGEST_GAIN_STEP), par.LONGEST_GAIN_STEP)
    prior.clipped_gain = min(max(prior.clipped_gain + rate * step, 0.0), par.MOST_CLIPPED_GAIN)
