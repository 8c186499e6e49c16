"""How a prior is read and taught, spectrum by spectrum."""

import math
from typing import Any

from spmsd._support.compiled import inner
from spmsd.calibration.prior import PIVOT_U, SATURATED, STRAYS_KEPT

_MEAN_MEMORY, _SPREAD_MEMORY, _PEAK_MEMORY = 64.0, 300.0, 2000.0
_STUDENT_DEGREES = 8.0

# A normal distribution of (stretch, offset): both means, then var_stretch, covariance, var_offset.
Normal = tuple[float, float, float, float, float]


@inner
def jitter_of(prior: Any) -> Normal:
    doubt = 1.0 + 2.0 / (1.0 + prior.since_lock)
    return prior.stretch, prior.offset, doubt * prior.var_stretch, doubt * prior.covariance, doubt * prior.var_offset


@inner
def staleness_of(prior: Any, instrument: Any) -> Normal:
    """Where an axis may be after a step. After a long blank, every other look is around the coarse axis itself."""
    home = prior.misses > 20 and int(prior.seen) % 2 == 1
    var_stretch = instrument.stale_stretch**2
    return (
        1.0 if home else prior.stretch,
        0.0 if home else prior.offset,
        var_stretch + prior.var_stretch,
        -PIVOT_U * var_stretch + prior.covariance,
        instrument.stale_shift**2 + PIVOT_U**2 * var_stretch + prior.var_offset,
    )


@inner
def stray_chance(prior: Any) -> float:
    return 0.99 if prior.since_lock == 0 else float(min(0.9, max(prior.stray_share, 0.001)))


@inner
def distance_squared(normal: Normal, stretch: float, offset: float) -> float:
    da, db = stretch - normal[0], offset - normal[1]
    return (normal[4] * da * da - 2 * normal[3] * da * db + normal[2] * db * db) / determinant(normal)


@inner
def determinant(normal: Normal) -> float:
    return max(normal[2] * normal[4] - normal[3] * normal[3], 1e-60)


@inner
def log_density(normal: Normal, stretch: float, offset: float) -> float:
    """With Student's tails: now and then a particle sits far out."""
    tail = math.log1p(distance_squared(normal, stretch, offset) / _STUDENT_DEGREES)
    return -0.5 * (_STUDENT_DEGREES + 2.0) * tail - math.log(2 * math.pi * math.sqrt(determinant(normal)))


@inner
def rough_log_density(distance_squared: float) -> float:
    """The same but for its constant, with a Pade approximant for the logarithm. Good enough to rank by."""
    x = distance_squared / _STUDENT_DEGREES
    return -0.5 * (_STUDENT_DEGREES + 2.0) * x * (6.0 + x) / (6.0 + 4.0 * x)


@inner
def pull(normal: Normal, stretch: float, offset: float) -> float:
    """How much of a normal distribution's pull its Student counterpart has at this point."""
    return (_STUDENT_DEGREES + 2.0) / (_STUDENT_DEGREES + distance_squared(normal, stretch, offset))


@inner
def follow_coarse_axis(prior: Any, t0: float, k: float) -> None:
    """When the operator retypes the coarse axis the instrument has not moved, so the mean is restated."""
    if prior.since_lock > 0 and (t0 != prior.t0 or k != prior.k):
        stretch = prior.stretch * k / prior.k
        offset = prior.offset + prior.stretch * (t0 - prior.t0) / prior.k
        if abs(stretch - 1.0) < 0.05 and abs(offset) < 0.3:
            prior.stretch, prior.offset = stretch, offset
        else:
            prior.stretch, prior.offset, prior.since_lock = 1.0, 0.0, 0.0
    prior.t0, prior.k = t0, k


@inner
def learn_axis(prior: Any, fit: Normal, confidence: float, is_stray: bool) -> None:
    prior.misses = 0.0 if confidence > 0.9 else prior.misses + 1
    if confidence < 0.5:
        return
    prior.stray_share += 0.15 * ((1.0 if is_stray else 0.001) - prior.stray_share)
    if is_stray or prior.since_lock == 0:
        _note_stray(prior, fit)
    elif confidence > 0.8:
        _learn_jitter(prior, fit)


@inner
def _learn_jitter(prior: Any, fit: Normal) -> None:
    prior.since_lock += 1
    prior.learned += 1
    # Clipping keeps one wrong axis from dragging the mean or swelling the spread.
    clip = min(1.0, 4.0 / math.sqrt(distance_squared(jitter_of(prior), fit[0], fit[1]) + 1e-9))
    da, db = clip * (fit[0] - prior.stretch), clip * (fit[1] - prior.offset)
    rate = 1.0 / min(prior.since_lock, _MEAN_MEMORY)
    prior.stretch += rate * da
    prior.offset += rate * db
    rate = 1.0 / min(prior.learned + 8.0, _SPREAD_MEMORY)
    prior.var_stretch += rate * (da * da + fit[2] - prior.var_stretch)
    prior.covariance += rate * (da * db + fit[3] - prior.covariance)
    prior.var_offset += rate * (db * db + fit[4] - prior.var_offset)


@inner
def _note_stray(prior: Any, fit: Normal) -> None:
    """Move the mean only when most of the latest far axes agree, so that it cannot lock on to one mistake."""
    place = int(prior.stray_count) % STRAYS_KEPT
    prior.strays[place, 0], prior.strays[place, 1] = fit[0], fit[1]
    prior.stray_count += 1
    around = (
        fit[0],
        fit[1],
        2 * prior.var_stretch + fit[2],
        2 * prior.covariance + fit[3],
        2 * prior.var_offset + fit[4],
    )
    agreeing, stretch, offset = 0, 0.0, 0.0
    for other in range(min(int(prior.stray_count), STRAYS_KEPT)):
        if distance_squared(around, prior.strays[other, 0], prior.strays[other, 1]) < 12.0:
            agreeing += 1
            stretch += prior.strays[other, 0]
            offset += prior.strays[other, 1]
    if agreeing >= 4 and (prior.since_lock == 0 or prior.stray_share > 0.4):
        prior.stretch, prior.offset, prior.since_lock = stretch / agreeing, offset / agreeing, agreeing
        prior.stray_count, prior.stray_share = 0.0, 0.1
    elif prior.stray_count >= 3 * STRAYS_KEPT and prior.since_lock == 0 and prior.var_stretch < 1e-5:
        # Sure axes that never agree: the instrument jitters more than its preset says.
        prior.var_stretch *= 1.2
        prior.covariance *= 1.2
        prior.var_offset *= 1.2


@inner
def learn_peak(prior: Any, strength: int, background: float, on_line: float, error: float, variance: float) -> None:
    """`error` is how far a peak lies above its ion and `variance` its robust square, both in FWHM."""
    prior.class_count[strength] += 1
    rate = 1.0 / min(prior.class_count[strength] + 30.0, _PEAK_MEMORY)
    share = prior.background_share[strength]
    prior.background_share[strength] = min(max(share + rate * (background - share), 0.005), 0.9)
    old = prior.variance[strength]
    prior.variance[strength] = min(max(old + rate * on_line * (variance - old), 0.02**2), 1.5**2)
    if strength == SATURATED:
        prior.saturated_bias = min(max(prior.saturated_bias + rate * on_line * error, -1.0), 1.0)


@inner
def learn_areas(prior: Any, least: float, most: float) -> None:
    """Follow the sender's threshold, and notice a top area that recurs: in a peak list that is saturation."""
    if prior.area_floor <= 0:
        prior.area_floor = least
    step = 1.0 / min(prior.seen + 2.0, 50.0)
    prior.area_floor *= math.exp(step if least > prior.area_floor else -2.0 * step)
    if abs(most - prior.area_ceiling) <= 1e-6 * most:
        prior.ceiling_hits = min(prior.ceiling_hits + 1, 100.0)
    elif most > prior.area_ceiling:
        prior.area_ceiling, prior.ceiling_hits = most, 0.0
