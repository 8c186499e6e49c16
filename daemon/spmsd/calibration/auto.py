"""`--method auto`: the likeliest axis under the learned prior, and the chance that it is right."""

import math
from typing import Any, NamedTuple

import numpy as np

from spmsd.arrays import Array, Floats, Ints
from spmsd.calibration import learning
from spmsd.calibration.batch import SpectrumBatch
from spmsd.calibration.density import robust_weight
from spmsd.calibration.index import IonIndex
from spmsd.calibration.labels import label_peaks
from spmsd.calibration.learning import Normal
from spmsd.calibration.likelihood import SUMS, new_scratch, sweep
from spmsd.calibration.prior import SATURATED
from spmsd.calibration.search import new_search_scratch, search
from spmsd.calibration.workspace import FITTED_PEAKS, WORK, forget_neighbours, load_peaks, nominal_fwhm
from spmsd.compiled import inner, kernel
from spmsd.results import AMBIGUOUS, CALIBRATED, EMPTY, FAILED, SHIFT_AT_MZ
from spmsd.wire.limits import MAX_PEAKS

SURE = 0.85
_HOPELESS = 0.1
_NEAR_STARTS, _FAR_STARTS = 5, 12
# Even a healthy stream is searched widely now and then, in case the prior is locked on to a mistake.
_AUDIT_EVERY = 128
_MOST_ROUNDS = 6
_SETTLED_NATS = 0.03
_BENT_ODDS = 0.002

_AXIS = np.dtype(
    [
        ("stretch", "f8"),
        ("offset", "f8"),
        ("var_stretch", "f8"),
        ("covariance", "f8"),
        ("var_offset", "f8"),
        ("log_evidence", "f8"),
        ("is_stray", "i8"),
        ("explained", "f8"),  # share of the strongest peaks that are ions of the library
        ("bent_odds", "f8"),  # that no straight axis fits: one part of the spectrum sits right, the rest does not
        ("mean_u", "f8"),  # of the peaks that are ions
        ("spread_u", "f8"),
    ]
)


class _Scratch(NamedTuple):
    shares: Floats
    lead_density: Floats
    sums: Array
    row: Array
    maxima: Floats
    starts: Floats
    axes: Array


class Calibrator:
    """For one polarity of one library. Holds working memory, so it serves one thread."""

    def __init__(self, index: IonIndex) -> None:
        axes = np.zeros(_NEAR_STARTS + _FAR_STARTS + 1, _AXIS)
        scratch = (*new_scratch(len(index.family_counts)), np.zeros(1, SUMS), *new_search_scratch())
        peaks = (np.zeros(MAX_PEAKS, WORK), np.zeros(MAX_PEAKS, np.int64), np.zeros(MAX_PEAKS))
        self.index = index
        self._arrays = (tuple(index), (*scratch, np.zeros((_FAR_STARTS, 2)), axes), *peaks)

    def calibrate(self, prior: Array, batch: SpectrumBatch, chosen: Ints, axes_are_given: bool = False) -> float:
        """Calibrate the `chosen` spectra, which are of one source, in order, teaching `prior` on the way.

        With `axes_are_given` the spectra's status and coefficients stand, and peaks are only labelled.
        Returns the summed log evidence for ions against noise.
        """
        return _calibrate(*self._arrays, prior, *batch, chosen, axes_are_given)


@kernel
def _calibrate(
    index_arrays: Any,
    scratch_arrays: Any,
    all_work: Array,
    all_order: Ints,
    u: Floats,
    prior_record: Array,
    raw: Array,
    first_peak: Ints,
    spectra: Array,
    peaks: Array,
    marker_area: Floats,
    chosen: Ints,
    axes_are_given: bool,
) -> float:
    index, scratch = IonIndex(*index_arrays), _Scratch(*scratch_arrays)
    prior, instrument, lines, axes, evidence = prior_record[0], index.instrument[0], index.lines, scratch.axes, 0.0
    for s in chosen:
        spectrum, first = spectra[s], first_peak[s]
        own_raw, own_peaks = raw[first : first + spectrum.peak_count], peaks[first : first + spectrum.peak_count]
        for i in range(len(own_raw)):
            x = own_raw[i].x
            own_peaks[i].ion = -1
            u[i] = math.sqrt(max(_mz_at(spectrum, x), 0.0)) if axes_are_given else (x - spectrum.t0) / spectrum.k
        n, floor = load_peaks(own_raw, u, 1.0 / spectrum.k, prior, instrument, all_work, all_order)
        work, order = all_work[:n], all_order[:n]
        axis = axes[-1]
        axis.stretch, axis.offset, axis.var_stretch, axis.covariance, axis.var_offset = 1.0, 0.0, 0.0, 0.0, 0.0
        if not axes_are_given:
            learning.follow_coarse_axis(prior, spectrum.t0, spectrum.k)
            spectrum.status, spectrum.confidence = EMPTY, 0.0
            if n > 0:
                best, gain = _find_axis(index, scratch, prior, work, order[:FITTED_PEAKS], floor, spectrum)
                axis, evidence = axes[best], evidence + gain
            if spectrum.status <= AMBIGUOUS:
                _set_coefficients(spectrum, axis.stretch, axis.offset)
            else:
                _set_coefficients(spectrum, prior.stretch, prior.offset)
        for i in range(len(own_raw)):
            own_peaks[i].mz = max(_mz_at(spectrum, own_raw[i].x), 1e-9)
        if n > 0 and spectrum.status <= AMBIGUOUS:
            for turn in range(0 if axes_are_given else 1, 2):
                _sweep(index, scratch, work, order, floor, axis.stretch, axis.offset, _variance_of(axis), turn == 1)
            label_peaks(work, lines, axis.stretch, floor, own_peaks, marker_area[s // 2], spectrum.status == CALIBRATED)
            teach = spectrum.status == CALIBRATED and not axes_are_given
            _measure_peaks(work, order[:FITTED_PEAKS], own_raw, lines, axis, prior, instrument, spectrum, teach)
        if n > 0 and not axes_are_given:
            learning.learn_areas(prior, work[order[n - 1]].area, work[order[0]].area)
            learning.learn_axis(prior, _normal_of(axis), spectrum.confidence, axis.is_stray > 0)
            prior.seen += 1
    return evidence


@inner
def _mz_at(spectrum: Any, x: float) -> float:
    return float(spectrum.c0 + x * (spectrum.c1 + x * spectrum.c2))


@inner
def _set_coefficients(spectrum: Any, stretch: float, offset: float) -> None:
    slope = stretch / spectrum.k
    intercept = offset - slope * spectrum.t0
    spectrum.c0, spectrum.c1, spectrum.c2 = intercept * intercept, 2 * slope * intercept, slope * slope
    spectrum.shift_ppm = 1e6 * (((math.sqrt(SHIFT_AT_MZ) - offset) / stretch) ** 2 / SHIFT_AT_MZ - 1.0)


@inner
def _normal_of(axis: Any) -> Normal:
    return axis.stretch, axis.offset, axis.var_stretch, axis.covariance, axis.var_offset


@inner
def _variance_at(axis: Any, u: float) -> float:
    return float(max(axis.var_offset + u * (2 * axis.covariance + u * axis.var_stretch), 0.0))


@inner
def _variance_of(axis: Any) -> float:
    """Of the axis, over the span of its peaks."""
    return float(_variance_at(axis, axis.mean_u) + axis.var_stretch * axis.spread_u**2)


@inner
def _sweep(
    index: IonIndex,
    scratch: _Scratch,
    work: Array,
    order: Ints,
    floor: float,
    stretch: float,
    offset: float,
    blur: float,
    with_hindsight: bool,
) -> None:
    library = (index.lines, index.leads, index.first_lead, index.family_counts)
    trial = (floor, stretch, offset, blur, with_hindsight)
    sweep(work, order, *library, scratch.shares, scratch.lead_density, *trial, scratch.sums)


@inner
def _find_axis(
    index: IonIndex, scratch: _Scratch, prior: Any, work: Array, order: Ints, floor: float, spectrum: Any
) -> tuple[int, float]:
    """Set the spectrum's status and confidence. Returns the best of `scratch.axes`, and its evidence against noise."""
    instrument, axes = index.instrument[0], scratch.axes
    near, far = learning.jitter_of(prior), learning.staleness_of(prior, instrument)
    stray_chance = learning.stray_chance(prior)
    count = best = last = np.int64(0)
    confidence = noise = log_total = 0.0
    for wide in (False, True):
        starts = scratch.starts[: _FAR_STARTS if wide else _NEAR_STARTS]
        region, reach_sd = (far, 3.5) if wide else (near, 4.5)
        tables = (index.score_tables, index.table_start, instrument)
        found, step = search(work, order, *tables, region, reach_sd, scratch.row, scratch.maxima, starts)
        # The best start comes last, because a fit goes on from the last sweep.
        for start in range(found - 1, -1, -1):
            if wide:
                forget_neighbours(work)
            axes[count].stretch, axes[count].offset = starts[start, 0], starts[start, 1]
            _climb(index, scratch, work, order, floor, axes[count], step, near, far, stray_chance)
            last, count = count, count + _is_new(axes, count)
        best, confidence, noise, log_total = _judge(axes[:count], work, order, prior, instrument)
        healthy = stray_chance < 0.03 and int(prior.seen) % _AUDIT_EVERY != 0
        if healthy and confidence > SURE and axes[best].explained > 0.6:
            break
    prior.noise_share += 0.03 * (max(noise, 0.003) - prior.noise_share)
    spectrum.confidence = confidence
    spectrum.status = CALIBRATED if confidence >= SURE else AMBIGUOUS if confidence >= _HOPELESS else FAILED
    if spectrum.status != FAILED:
        axis = axes[best]
        if wide:
            forget_neighbours(work)
        swept_last = axes[last].offset == axis.offset and axes[last].stretch == axis.stretch
        for turn in range(1 if swept_last else 0, _MOST_ROUNDS):
            _sweep(index, scratch, work, order, floor, axis.stretch, axis.offset, 0.0, turn > 0)
            if _step(axis, scratch.sums[0], far if axis.is_stray else near) < _SETTLED_NATS and turn > 0:
                break
    return best, log_total


@inner
def _climb(
    index: IonIndex,
    scratch: _Scratch,
    work: Array,
    order: Ints,
    floor: float,
    axis: Any,
    step: float,
    near: Normal,
    far: Normal,
    stray_chance: float,
) -> None:
    """Move a start to the nearest maximum, and weigh that by Laplace's method."""
    blur, finest = 0.2 * step * step, work[order[len(order) // 2]].variance
    rounds = 1
    while True:
        log_near = math.log(1.0 - stray_chance) + learning.log_density(near, axis.stretch, axis.offset)
        log_far = math.log(stray_chance) + learning.log_density(far, axis.stretch, axis.offset)
        axis.is_stray = log_far > log_near
        _sweep(index, scratch, work, order, floor, axis.stretch, axis.offset, blur, np.bool_(False))
        gain = _step(axis, scratch.sums[0], far if axis.is_stray else near)
        if (blur < 0.5 * finest and gain < 2.0) or rounds == _MOST_ROUNDS:
            break
        blur, rounds = blur / 5.0, rounds + 1
    volume = 2 * math.pi * math.sqrt(learning.determinant(_normal_of(axis)))
    log_prior = max(log_near, log_far) + math.log1p(math.exp(-abs(log_near - log_far)))
    axis.log_evidence = scratch.sums[0].log_ratio + gain + log_prior + math.log(volume)
    ions = sum_u = sum_uu = explained = 0.0
    axis.bent_odds = _BENT_ODDS
    for rank in range(len(order)):
        peak = work[order[rank]]
        chance = 1.001 - peak.background_chance
        ions, sum_u, sum_uu = ions + chance, sum_u + chance * peak.u, sum_uu + chance * peak.u**2
        explained += peak.known_chance if rank < 6 else 0.0
        if rank < 12:
            expected = max(peak.background_share, 0.1)
            if_bent = max(expected, 0.6)
            axis.bent_odds *= (1.001 - chance) * if_bent / expected + chance * (1.0 - if_bent) / (1.0 - expected)
    axis.explained, axis.mean_u = explained / min(len(order), 6), sum_u / ions
    axis.spread_u = math.sqrt(max(sum_uu / ions - axis.mean_u**2, 0.0))


@inner
def _step(axis: Any, sums: Any, normal: Normal) -> float:
    """One round of reweighted least squares with the prior. Returns the rise in log posterior that it promises."""
    hold = learning.pull(normal, axis.stretch, axis.offset) / learning.determinant(normal)
    p_aa, p_ab, p_bb = hold * normal[4], -hold * normal[3], hold * normal[2]
    da, db = normal[0] - axis.stretch, normal[1] - axis.offset
    g_a, g_b = sums.pull_u + p_aa * da + p_ab * db, sums.pull + p_ab * da + p_bb * db
    h_aa, h_ab, h_bb = p_aa + sums.weight_uu, p_ab + sums.weight_u, p_bb + sums.weight
    determinant = h_aa * h_bb - h_ab * h_ab
    da, db = (h_bb * g_a - h_ab * g_b) / determinant, (h_aa * g_b - h_ab * g_a) / determinant
    axis.stretch += da
    axis.offset += db
    sure = 0.9 * sums.sureness  # tails cost a peak some of its information
    h_aa, h_ab, h_bb = p_aa + sure * sums.weight_uu, p_ab + sure * sums.weight_u, p_bb + sure * sums.weight
    determinant = h_aa * h_bb - h_ab * h_ab
    axis.var_stretch, axis.covariance, axis.var_offset = h_bb / determinant, -h_ab / determinant, h_aa / determinant
    return float(0.5 * (g_a * da + g_b * db))


@inner
def _is_new(axes: Array, count: int) -> int:
    """0 if `axes[count]` climbed to a maximum that is known already; the higher of the two is kept."""
    new = axes[count]
    if not (math.isfinite(new.log_evidence) and 0.5 < new.stretch < 2.0):
        return 0
    for i in range(count):
        if learning.distance_squared(_normal_of(axes[i]), new.stretch, new.offset) < 6.0:
            if new.log_evidence > axes[i].log_evidence:
                axes[i] = new
            return 0
    return 1


@inner
def _judge(axes: Array, work: Array, order: Ints, prior: Any, instrument: Any) -> tuple[int, float, float, float]:
    """The best axis, the chance that it is right, the chance of pure noise, and the log evidence against noise."""
    if len(axes) == 0:
        return 0, 0.0, 1.0, 0.0
    best = 0
    for i in range(len(axes)):
        best = i if axes[i].log_evidence > axes[best].log_evidence else best
    top, all_background, variance = axes[best], 1.0, 0.0
    for i in order:
        all_background *= work[i].background_share
        variance += 1.0 / (work[i].variance * len(order))
    tolerance = max(0.8 * nominal_fwhm(instrument, top.mean_u) * prior.width_scale, 3.0 / math.sqrt(variance))
    total = right = 0.0
    for axis in axes:
        chance = math.exp(axis.log_evidence - top.log_evidence)
        da = axis.stretch - top.stretch
        apart = math.hypot(da * top.mean_u + axis.offset - top.offset, 0.7 * da * top.spread_u)
        scale = math.sqrt(2 * _variance_of(axis)) + 1e-12
        total += chance
        right += chance * 0.5 * (math.erf((tolerance - apart) / scale) + math.erf((tolerance + apart) / scale))
    # Noise, and ions that happen to show only background, fit every axis alike.
    unit = math.exp(min(-top.log_evidence, 200.0))
    noise = unit * prior.noise_share / (1.0 - min(prior.noise_share, 0.999))
    everything = total + noise + unit * all_background
    # A bent spectrum looks like a straight one that is full of junk, so it halves the confidence at most.
    straight = 0.5 + 0.5 / (1.0 + top.bent_odds)
    return best, straight * right / everything, noise / everything, math.log(0.5 + 0.5 * total / max(unit, 1e-300))


@inner
def _measure_peaks(
    work: Array,
    order: Ints,
    raw: Array,
    lines: Array,
    axis: Any,
    prior: Any,
    instrument: Any,
    spectrum: Any,
    teach: bool,
) -> None:
    """Set the spectrum's scatter and resolution and, if `teach`, let the prior learn how this instrument's peaks err."""
    fitted = squares = widths = log_width = 0.0
    for i in order:
        peak, error, variance = work[i], 0.0, 0.0
        if peak.line >= 0:
            error = axis.stretch * peak.u + axis.offset - lines[peak.line].u
            variance = error * error * robust_weight(error * error / peak.variance) + _variance_at(axis, peak.u)
        on_line = peak.line_chance if peak.line_chance > 0.5 else 0.0
        if peak.strength != SATURATED:
            fitted += on_line
            squares += on_line * variance / peak.u**2
            if raw[peak.place].width > 0 and peak.strength > 0:
                widths += on_line
                log_width += on_line * math.log(raw[peak.place].width / spectrum.k / nominal_fwhm(instrument, peak.u))
        if teach:
            learning.learn_peak(
                prior, peak.strength, peak.background_chance, on_line, error / peak.fwhm, variance / peak.fwhm**2
            )
    if fitted > 2:
        spectrum.scatter_ppm = 2e6 * math.sqrt(squares / fitted)
    if widths > 0:
        scale, at_u = math.exp(log_width / widths), math.sqrt(SHIFT_AT_MZ)
        spectrum.resolution = at_u / (2 * scale * nominal_fwhm(instrument, at_u))
        if teach:
            rate = 1.0 / min(prior.seen + 2.0, 100.0)
            prior.width_scale = min(max(prior.width_scale * (scale / prior.width_scale) ** rate, 0.1), 10.0)
