"""The steps for each spectrum: load its peaks, find its axis, name them, and learn from it."""

import math
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd._support.compiled import inner, kernel
from spmsd.calibration.auto import learning, measures
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.axis_prior import normal_of
from spmsd.calibration.auto.coefficients import mz_at, publish_axis, set_coefficients, shift_ppm
from spmsd.calibration.auto.explanations import SweepRoom
from spmsd.calibration.auto.families import expect_clusters, expect_families, learn_families, note_metals
from spmsd.calibration.auto.fit import variance_of
from spmsd.calibration.auto.index import IonIndex
from spmsd.calibration.auto.labels import name_peaks, note_markers
from spmsd.calibration.auto.large_peaks import learn_shift_slope
from spmsd.calibration.auto.likelihood import sweep
from spmsd.calibration.auto.peaks import MODEL_PEAK, Peaks, load_peaks, strongest, typical_variance
from spmsd.calibration.auto.posterior import Room, best_axis, new_room
from spmsd.calibration.auto.readings import Trial
from spmsd.calibration.auto.search import SearchRoom
from spmsd.calibration.batch import SpectrumBatch
from spmsd.calibration.prior import GAMMA, NU
from spmsd.particle.layout import AMBIGUOUS, CALIBRATED, EMPTY, FAILED
from spmsd_client.wire.limits import MAX_PEAKS

_LEAST_MZ = 1e-9


class _PeakRoom(NamedTuple):
    peaks: Array
    order: Ints
    u: Floats


class Calibrator:
    """For one polarity of one library. Holds working memory, so it serves one thread."""

    def __init__(self, index: IonIndex) -> None:
        self.index = index
        room = new_room(len(index.family_votes))
        peak_room = (np.zeros(MAX_PEAKS, MODEL_PEAK), np.zeros(MAX_PEAKS, np.int64), np.zeros(MAX_PEAKS))
        # numba is slow to take a named tuple from Python, so the kernel puts the names back.
        self._arrays = (tuple(index), tuple(room.sweep), tuple(room.search), room.axes, peak_room)

    def calibrate(self, prior: Array, batch: SpectrumBatch, chosen: Ints, axes_are_given: bool = False) -> float:
        """Calibrate the `chosen` spectra, which are of one source, in order, teaching `prior` on the way.

        With `axes_are_given` the spectra's status and coefficients stand, and peaks are only labelled.
        Returns the summed log evidence for ions against noise.
        """
        return _calibrate(self._arrays, tuple(batch), prior, chosen, axes_are_given)


@kernel
def _calibrate(arrays: Any, batch_arrays: Any, priors: Array, chosen: Ints, axes_are_given: bool) -> float:
    index_arrays, sweep_arrays, search_arrays, axes, peak_arrays = arrays
    index = IonIndex(*index_arrays)
    room = Room(SweepRoom(*sweep_arrays), SearchRoom(*search_arrays), axes)
    batch = SpectrumBatch(*batch_arrays)
    peak_room = _PeakRoom(*peak_arrays)
    prior = priors[0]
    axis = room.axes[-1]
    log_evidence = 0.0
    for number in chosen:
        spectrum = batch.spectra[number]
        raw = batch.raw[batch.first_peak[number] : batch.first_peak[number + 1]]
        peaks = _load(raw, spectrum, prior, index.instrument[0], peak_room, axes_are_given)
        _expect(index, prior, batch, number, room.sweep.first_votes)
        _reset(axis)
        if not axes_are_given:
            log_evidence += _find_axis(index, room, prior, peaks, spectrum)
        has_axis = len(peaks.order) > 0 and spectrum.status <= AMBIGUOUS
        if has_axis:
            _sweep_for_names(index, room.sweep, peaks, prior, axis, axes_are_given)
        _give_results(batch, number, index.lines, peaks, prior, axis, has_axis, axes_are_given)
        if has_axis:
            _measure(index, peaks, raw, axis, prior, spectrum, spectrum.status == CALIBRATED and not axes_are_given)
        if len(peaks.order) > 0 and not axes_are_given:
            _learn(prior, peaks, axis, spectrum.confidence)
    return log_evidence


@inner
def _expect(index: IonIndex, prior: Any, batch: SpectrumBatch, number: int, first_votes: Floats) -> None:
    expect_families(prior, index.family_votes, first_votes)
    is_negative = number % 2 == 1
    if is_negative and batch.spectra[number - 1].status == CALIBRATED:
        expect_clusters(index.cluster_families, batch.shown_metals[number // 2], first_votes)


@inner
def _give_results(
    batch: SpectrumBatch, number: int, lines: Array, peaks: Peaks, prior: Any, axis: Any, has_axis: bool, is_given: bool
) -> None:
    """Each peak's name and m/z, the particle's markers and, unless the axis is given, the spectrum's coefficients."""
    spectrum = batch.spectra[number]
    first = batch.first_peak[number]
    results = batch.peaks[first : first + spectrum.peak_count]
    for result in results:
        result.ion = -1
        result.ion_confidence = 0.0
    if has_axis:
        most = 1.0 if spectrum.status == CALIBRATED else par.MOST_AMBIGUOUS_CONFIDENCE
        name_peaks(peaks, lines, axis.stretch, 1.0 if is_given else spectrum.confidence, most, results)
        note_markers(peaks, lines, results, batch.marker_area[number // 2])
        note_metals(peaks, lines, batch.shown_metals[number // 2])
        if not is_given:
            publish_axis(spectrum, axis, peaks.by_position, prior, batch.corrections[first : first + len(results)])
    for i in range(len(results)):
        results[i].mz = max(mz_at(spectrum, batch.raw[first + i].x), _LEAST_MZ)


@inner
def _load(raw: Array, spectrum: Any, prior: Any, instrument: Any, room: _PeakRoom, axis_is_given: bool) -> Peaks:
    for i in range(len(raw)):
        if axis_is_given:
            room.u[i] = math.sqrt(max(mz_at(spectrum, raw[i].x), 0.0))
        else:
            room.u[i] = (raw[i].x - spectrum.t0) / spectrum.k
    return load_peaks(raw, room.u, 1.0 / spectrum.k, prior, instrument, room.peaks, room.order)


@inner
def _reset(axis: Any) -> None:
    axis.stretch = 1.0
    axis.offset = axis.var_stretch = axis.covariance = axis.var_offset = 0.0


@inner
def _find_axis(index: IonIndex, room: Room, prior: Any, peaks: Peaks, spectrum: Any) -> float:
    """Set the spectrum's status, confidence and coefficients. Returns its evidence against noise.

    The axis is left in the last place of `room.axes`.
    """
    learning.follow_coarse_axis(prior, spectrum.t0, spectrum.k)
    set_coefficients(spectrum, prior.stretch, prior.offset, 0.0)
    spectrum.shift_ppm = shift_ppm(prior)
    if len(peaks.order) == 0:
        spectrum.status = EMPTY
        spectrum.confidence = 0.0
        return 0.0
    verdict = best_axis(index, room, prior, strongest(peaks, par.FITTED_PEAKS))
    prior.noise_share += par.NOISE_SHARE_RATE * (max(verdict.noise_chance, par.LEAST_NOISE_SHARE) - prior.noise_share)
    room.axes[-1] = room.axes[verdict.best]
    axis = room.axes[-1]
    spectrum.confidence = verdict.confidence
    spectrum.status = FAILED
    if verdict.confidence >= par.HOPELESS:
        spectrum.status = CALIBRATED if verdict.confidence >= par.SURE else AMBIGUOUS
        spectrum.shift_ppm = shift_ppm(axis)
    return verdict.log_evidence


@inner
def _sweep_for_names(
    index: IonIndex, room: SweepRoom, peaks: Peaks, prior: Any, axis: Any, axis_is_given: bool
) -> None:
    """The fit's last sweep serves, unless there was none, it left peaks out, or the axis is itself in doubt."""
    variance = variance_of(axis)
    is_whole = len(peaks.order) <= par.FITTED_PEAKS
    if axis_is_given or not is_whole:
        sweep(index, room, peaks, prior, Trial(axis.stretch, axis.offset, variance, False))
    if axis_is_given or not (is_whole and variance < par.NEGLIGIBLE_AXIS_VARIANCE * typical_variance(peaks)):
        sweep(index, room, peaks, prior, Trial(axis.stretch, axis.offset, variance, True))


@inner
def _measure(index: IonIndex, peaks: Peaks, raw: Array, axis: Any, prior: Any, spectrum: Any, teach: bool) -> None:
    fitted = strongest(peaks, par.FITTED_PEAKS)
    spectrum.scatter_ppm = measures.scatter_ppm(fitted, index.lines, axis)
    width_scale = measures.width_scale(fitted, raw, 1.0 / spectrum.k, index.instrument[0])
    spectrum.resolution = measures.resolution(width_scale, index.instrument[0])
    if teach:
        learn_families(prior, fitted)
        measures.teach_peaks(prior, fitted, index.lines, axis)
        if width_scale > 0:
            learning.learn_width(prior, width_scale)
            # What is left of a cloud's delay would pass for curvature.
            has_clouds = peaks.shared_variance > 0
            for which in range(len(prior.shift_slopes)):
                if which == NU or has_clouds != (which == GAMMA):
                    learn_shift_slope(prior, which, peaks.by_position, index.lines, axis)


@inner
def _learn(prior: Any, peaks: Peaks, axis: Any, confidence: float) -> None:
    learning.learn_areas(prior, peaks.by_position[peaks.order[-1]].area, peaks.by_position[peaks.order[0]].area)
    learning.learn_axis(prior, normal_of(axis), confidence, axis.is_far > 0)
    prior.seen += 1
