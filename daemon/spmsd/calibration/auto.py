"""`--method auto`: the likeliest axis under the learned prior, and the chance that it is right."""

import math
from typing import Any

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd._support.compiled import inner, kernel
from spmsd.calibration import learning
from spmsd.calibration.batch import SpectrumBatch
from spmsd.calibration.density import robust_weight
from spmsd.calibration.index import IonIndex
from spmsd.calibration.labels import label_peaks
from spmsd.calibration.posterior import Scratch, best_axis, new_scratch, normal_of, sweep_with, variance_at, variance_of
from spmsd.calibration.prior import SATURATED
from spmsd.calibration.workspace import FITTED_PEAKS, WORK, load_peaks, nominal_fwhm
from spmsd.particle import AMBIGUOUS, CALIBRATED, EMPTY, SHIFT_AT_MZ
from spmsd_client.wire.limits import MAX_PEAKS


class Calibrator:
    """For one polarity of one library. Holds working memory, so it serves one thread."""

    def __init__(self, index: IonIndex) -> None:
        peaks = (np.zeros(MAX_PEAKS, WORK), np.zeros(MAX_PEAKS, np.int64), np.zeros(MAX_PEAKS))
        self.index = index
        self._arrays = (tuple(index), tuple(new_scratch(len(index.family_counts))), *peaks)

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
    index, scratch = IonIndex(*index_arrays), Scratch(*scratch_arrays)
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
                best, gain = best_axis(index, scratch, prior, work, order[:FITTED_PEAKS], floor, spectrum)
                axis, evidence = axes[best], evidence + gain
            if spectrum.status <= AMBIGUOUS:
                _set_coefficients(spectrum, axis.stretch, axis.offset)
            else:
                _set_coefficients(spectrum, prior.stretch, prior.offset)
        for i in range(len(own_raw)):
            own_peaks[i].mz = max(_mz_at(spectrum, own_raw[i].x), 1e-9)
        if n > 0 and spectrum.status <= AMBIGUOUS:
            # The fit's last sweep serves for the labels, unless it left peaks out or the axis is itself in doubt.
            swept = n <= FITTED_PEAKS and variance_of(axis) < 0.5 * work[order[n // 2]].variance
            for turn in range(0 if axes_are_given else 2 if swept else 1, 2):
                sweep_with(index, scratch, work, order, floor, axis.stretch, axis.offset, variance_of(axis), turn == 1)
            label_peaks(work, lines, axis.stretch, floor, own_peaks, marker_area[s // 2], spectrum.status == CALIBRATED)
            teach = spectrum.status == CALIBRATED and not axes_are_given
            _measure_peaks(work, order[:FITTED_PEAKS], own_raw, lines, axis, prior, instrument, spectrum, teach)
        if n > 0 and not axes_are_given:
            learning.learn_areas(prior, work[order[n - 1]].area, work[order[0]].area)
            learning.learn_axis(prior, normal_of(axis), spectrum.confidence, axis.is_stray > 0)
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
    """Set the spectrum's scatter and resolution and, if `teach`, let the prior learn how peaks err."""
    fitted = squares = widths = log_width = 0.0
    for i in order:
        peak, error, variance = work[i], 0.0, 0.0
        if peak.line >= 0:
            error = axis.stretch * peak.u + axis.offset - lines[peak.line].u
            variance = error * error * robust_weight(error * error / peak.variance) + variance_at(axis, peak.u)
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
