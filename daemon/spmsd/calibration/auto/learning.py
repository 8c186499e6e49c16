"""How a prior is taught, spectrum by spectrum."""

import math
from typing import Any

from spmsd._support.compiled import inlined, inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.axis_prior import AxisNormal, distance_squared, jitter_of
from spmsd.calibration.prior import OFFSET, STRETCH


@inlined
def follow_coarse_axis(prior: Any, t0: float, k: float) -> None:
    """When the operator retypes the coarse axis the instrument has not moved, so the mean is restated."""
    if prior.since_lock > 0 and (t0 != prior.t0 or k != prior.k):
        prior.offset += prior.stretch * (t0 - prior.t0) / prior.k
        prior.stretch = prior.stretch * k / prior.k
        if not (abs(prior.stretch - 1.0) < par.RETYPED_STRETCH and abs(prior.offset) < par.RETYPED_OFFSET_U):
            prior.stretch = 1.0
            prior.offset = prior.since_lock = 0.0
    prior.t0 = t0
    prior.k = k


@inner
def learn_axis(prior: Any, fit: AxisNormal, confidence: float, is_far: bool) -> None:
    prior.misses = 0.0 if confidence > par.FOUND_CONFIDENCE else prior.misses + 1
    if confidence < par.NOTED_CONFIDENCE:
        return
    prior.far_share += par.FAR_SHARE_RATE * ((1.0 if is_far else par.LEAST_FAR_CHANCE) - prior.far_share)
    if is_far or prior.since_lock == 0:
        _note_far_axis(prior, fit)
    elif confidence > par.TEACHING_CONFIDENCE:
        _learn_jitter(prior, fit)


@inlined
def _learn_jitter(prior: Any, fit: AxisNormal) -> None:
    prior.since_lock += 1
    prior.learned += 1
    distance_sd = math.sqrt(distance_squared(jitter_of(prior), fit.stretch, fit.offset))
    clip = par.CLIP_SD / max(distance_sd, par.CLIP_SD)
    da = clip * (fit.stretch - prior.stretch)
    db = clip * (fit.offset - prior.offset)
    rate = 1.0 / min(prior.since_lock, par.MEAN_MEMORY)
    prior.stretch += rate * da
    prior.offset += rate * db
    rate = 1.0 / min(prior.learned + par.PRESET_SPREAD_WEIGHT, par.SPREAD_MEMORY)
    prior.var_stretch += rate * (da * da + fit.var_stretch - prior.var_stretch)
    prior.covariance += rate * (da * db + fit.covariance - prior.covariance)
    prior.var_offset += rate * (db * db + fit.var_offset - prior.var_offset)


@inlined
def _note_far_axis(prior: Any, fit: AxisNormal) -> None:
    """Move the mean only when most of the latest far axes agree, so that it cannot lock on to one mistake."""
    place = int(prior.far_count) % par.FAR_AXES_KEPT
    prior.far_axes[place, STRETCH] = fit.stretch
    prior.far_axes[place, OFFSET] = fit.offset
    prior.far_count += 1
    agreeing, stretch, offset = _mean_of_agreeing(prior, fit)
    is_unlocked = prior.since_lock == 0
    if agreeing >= par.FAR_AXES_AGREEING and (is_unlocked or prior.far_share > par.JUMPING_FAR_SHARE):
        prior.stretch = stretch
        prior.offset = offset
        prior.since_lock = agreeing
        prior.far_count = 0.0
        prior.far_share = par.FAR_SHARE_AFTER_JUMP
    elif is_unlocked and prior.far_count >= par.DISAGREEING_AXES and prior.var_stretch < par.MOST_GROWN_VAR_STRETCH:
        prior.var_stretch *= par.JITTER_GROWTH
        prior.covariance *= par.JITTER_GROWTH
        prior.var_offset *= par.JITTER_GROWTH


@inlined
def _mean_of_agreeing(prior: Any, fit: AxisNormal) -> tuple[int, float, float]:
    """The count, mean stretch and mean offset of the far axes near this one, which is among them."""
    # Two axes differ by the jitter of both.
    around = AxisNormal(
        fit.stretch,
        fit.offset,
        2 * prior.var_stretch + fit.var_stretch,
        2 * prior.covariance + fit.covariance,
        2 * prior.var_offset + fit.var_offset,
    )
    count = 0
    stretch_sum = offset_sum = 0.0
    for other in range(min(int(prior.far_count), par.FAR_AXES_KEPT)):
        stretch = prior.far_axes[other, STRETCH]
        offset = prior.far_axes[other, OFFSET]
        if distance_squared(around, stretch, offset) < par.AGREEING_SD2:
            count += 1
            stretch_sum += stretch
            offset_sum += offset
    return count, stretch_sum / max(count, 1), offset_sum / max(count, 1)


@inlined
def learn_peak(prior: Any, peak: Any, on_line: float, error: float, variance: float) -> None:
    """`error` is how far a peak lies above its ion and `variance` its robust square, both in u."""
    strength = peak.strength
    prior.class_count[strength] += 1
    rate = 1.0 / min(prior.class_count[strength] + par.PRESET_PEAK_WEIGHT, par.PEAK_MEMORY)
    share = prior.background_share[strength]
    share += rate * (peak.background_chance - share)
    prior.background_share[strength] = clamp(share, par.LEAST_BACKGROUND_SHARE, par.MOST_BACKGROUND_SHARE)
    scatter = prior.variance[strength]
    # Where a cloud adds to a peak's variance, its error says that much less of its class.
    own_share = peak.class_variance / peak.variance
    scatter += rate * on_line * own_share * (own_share * variance / peak.fwhm**2 - scatter)
    prior.variance[strength] = clamp(scatter, par.LEAST_SCATTER_FWHM**2, par.MOST_SCATTER_FWHM**2)
    if strength == par.SATURATED:
        bias = prior.saturated_bias + rate * on_line * own_share * error / peak.fwhm
        prior.saturated_bias = clamp(bias, -par.MOST_CLIPPED_BIAS_FWHM, par.MOST_CLIPPED_BIAS_FWHM)


@inlined
def learn_width(prior: Any, width_scale: float) -> None:
    rate = 1.0 / min(prior.seen + 2.0, par.WIDTH_MEMORY)
    learned = prior.width_scale * (width_scale / prior.width_scale) ** rate
    prior.width_scale = clamp(learned, 1.0 / par.MOST_WIDTH_SCALE, par.MOST_WIDTH_SCALE)


@inlined
def learn_areas(prior: Any, least: float, most: float) -> None:
    """Follow the sender's threshold, and notice a top area that recurs: in a peak list that is saturation."""
    if prior.area_floor <= 0:
        prior.area_floor = least
    step = 1.0 / min(prior.seen + 2.0, par.FLOOR_MEMORY)
    prior.area_floor *= math.exp(step if least > prior.area_floor else -par.FLOOR_FALL * step)
    if abs(most - prior.area_ceiling) <= par.SAME_AREA * most:
        prior.ceiling_hits = min(prior.ceiling_hits + 1, par.MOST_CEILING_HITS)
    elif most > prior.area_ceiling:
        prior.area_ceiling = most
        prior.ceiling_hits = 0.0


@inlined
def clamp(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


@inlined
def learn_isotope(prior: Any, is_found: bool, log_surplus: float) -> None:
    """From an isotope that a sure ion should show clearly."""
    prior.isotope_miss_share += ((0.0 if is_found else 1.0) - prior.isotope_miss_share) / par.ISOTOPE_MEMORY
    if is_found:
        # Another ion in the same place makes an outlier, which must not count in full.
        square = min(log_surplus * log_surplus, par.ISOTOPE_CLIP_SD**2 * prior.isotope_variance)
        variance = prior.isotope_variance + (square - prior.isotope_variance) / par.ISOTOPE_MEMORY
        prior.isotope_variance = clamp(variance, par.LOG_RATIO_SD**2, par.MOST_LOG_RATIO_SD**2)
