"""What large peaks do, as learned from the stream: they move themselves and others, and are larger than their area.

A cloud is a peak that is clipped, or a spectrum's largest. Its excess e is how much wider it is than a peak may be
anyway. An ion comes late by kappa * E - lambda * e - nu * s, with E the summed excess of the clouds up to and with
itself. kappa is the delay behind a cloud, and lambda how far the cloud's own centre is ahead of that. nu is how far
any larger peak is ahead of a smaller one, and s its grade above the spectrum's typical one, times its width.
A clipped cloud hides part of its size, so those that are not clipped have a kappa and a lambda of their own.
"""

import math
from typing import Any

from spmsd._support.arrays import Array
from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.axis_prior import inverse
from spmsd.calibration.auto.densities import robust_weight
from spmsd.calibration.prior import KAPPA, LAMBDA, NU, UNCLIPPED_KAPPA, UNCLIPPED_LAMBDA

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
    shared_variance = 0.0
    for kappa, lambda_, is_clipped in ((KAPPA, LAMBDA, True), (UNCLIPPED_KAPPA, UNCLIPPED_LAMBDA, False)):
        summed_excess = 0.0
        for peak in by_position:
            excess = peak.excess if (peak.strength == par.SATURATED) == is_clipped else 0.0
            summed_excess += excess
            peak.levers[kappa] = summed_excess
            peak.levers[lambda_] = -excess
        if summed_excess > 0:
            shared_variance += _undo_delay(by_position, prior, kappa, lambda_)
    return shared_variance


@inner
def _undo_delay(by_position: Array, prior: Any, kappa: int, lambda_: int) -> float:
    weight_sum = weighted_excess = 0.0
    for peak in by_position:
        weight_sum += 1.0 + peak.strength
        weighted_excess += (1.0 + peak.strength) * peak.levers[kappa]
    typical_excess = weighted_excess / weight_sum
    bend_variance = (prior.bend_sd * by_position[-1].levers[kappa]) ** 2
    kappa_variance = 1.0 / prior.shift_information[kappa] + par.SHIFT_SCATTER[kappa] ** 2
    lambda_variance = 1.0 / prior.shift_information[lambda_] + par.SHIFT_SCATTER[lambda_] ** 2
    for peak in by_position:
        peak.u -= prior.shift_slopes[kappa] * peak.levers[kappa] + prior.shift_slopes[lambda_] * peak.levers[lambda_]
        peak.bend_variance += bend_variance
        peak.variance += bend_variance + lambda_variance * peak.levers[lambda_] ** 2
        peak.variance += kappa_variance * (peak.levers[kappa] - typical_excess) ** 2
    return float(kappa_variance * typical_excess**2)


@inlined
def delay_behind(peak: Any, prior: Any) -> float:
    """Of the ions right behind this peak."""
    clipped = prior.shift_slopes[KAPPA] * peak.levers[KAPPA]
    return float(clipped + prior.shift_slopes[UNCLIPPED_KAPPA] * peak.levers[UNCLIPPED_KAPPA])


@inner
def learn_shift_slope(prior: Any, which: int, by_position: Array, lines: Array, axis: Any) -> None:
    """One Newton step in one of the prior's slopes, with the information that the axis does not take up."""
    # The axis's prior is left out: a cloud may also move the whole spectrum, and that is no bend.
    aa = bb = _NEARLY_FLAT
    ab = 0.0
    slope = information = with_stretch = with_offset = stretch_slope = offset_slope = 0.0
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
        stretch_slope += weight * error * peak.u
        offset_slope += weight * error
    aa, ab, bb = inverse(aa, ab, bb)
    as_stretch = aa * with_stretch + ab * with_offset
    as_offset = ab * with_stretch + bb * with_offset
    information -= as_stretch * with_stretch + as_offset * with_offset
    slope -= as_stretch * stretch_slope + as_offset * offset_slope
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
