"""Peaks in a trace: the steps from its samples to their list."""

from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import kernel
from spmsd.spectra import parameters as par
from spmsd.spectra.baseline import subtract_baseline
from spmsd.spectra.joining import fold_forerunners, join_maxima
from spmsd.spectra.layout import FOUND_PEAK
from spmsd.spectra.maxima import find_maxima, half_window, smooth_loud_blocks
from spmsd.spectra.measuring import find_pedestals, measure
from spmsd.spectra.overlap import FitRoom, new_fit_room, split_overlaps
from spmsd.spectra.parameters import BLOCK
from spmsd.spectra.ringing import drop_combs, drop_echoes, drop_swings_and_humps
from spmsd_client.wire.limits import MAX_PEAKS

# Room for more maxima than are kept, and for the parts that the fit of overlaps adds.
_MOST_MAXIMA = 4 * MAX_PEAKS // 3
_MOST_FOUND = 2 * MAX_PEAKS


class _Levels(NamedTuple):
    bottom: float
    top: float
    last_bit: float


class _TraceRoom(NamedTuple):
    smooth: Array
    baseline: Floats  # by block
    noise: Floats
    spare: Floats
    few: Floats


class PeakPicker:
    """Holds working memory, so it serves one thread."""

    def __init__(self) -> None:
        self._found = np.zeros(_MOST_FOUND, FOUND_PEAK)
        self._fit_room = tuple(new_fit_room())

    @staticmethod
    def block_centres(sample_count: int) -> Floats:
        """The samples at which `pick` wants to know the expected width."""
        return np.arange(BLOCK / 2, sample_count + BLOCK / 2, BLOCK).clip(max=sample_count - 1.0)

    def pick(self, trace: Array, fwhm_samples: Floats, samples_per_th: Floats, parts_whole_masses: bool) -> Array:
        """FOUND_PEAK records, in samples and in order of position; past MAX_PEAKS, the largest.

        `samples_per_th` may be 0 where there is no axis; then no peaks are joined, and less ringing is recognised.
        """
        if len(trace) < par.FEWEST_SAMPLES:
            return self._found[:0].copy()
        signal = trace.astype(np.float32)
        room = (np.empty_like(signal), *np.empty((3, len(fwhm_samples))), np.empty(par.BLOCK_PROBES))
        levels = (float(trace.min()), float(trace.max()), 1.0 if trace.dtype.kind in "iu" else 0.0)
        scales = (fwhm_samples, samples_per_th)
        count = _pick(signal, levels, *scales, parts_whole_masses, self._found, room, self._fit_room)
        area = self._found["area"][:count]
        kept = np.flatnonzero(area > 0)
        if len(kept) > MAX_PEAKS:
            kept = kept[np.argsort(area[kept])[-MAX_PEAKS:]]
        return self._found.take(kept[np.argsort(self._found["x"][kept], kind="stable")])


@kernel
def _pick(
    signal: Array,
    level_values: Any,
    fwhm: Floats,
    samples_per_th: Floats,
    parts_whole_masses: bool,
    found: Array,
    trace_arrays: Any,
    fit_arrays: Any,
) -> int:
    levels = _Levels(*level_values)
    room = _TraceRoom(*trace_arrays)
    noise = room.noise
    subtract_baseline(signal, room.baseline, noise, room.spare, room.few)
    span = levels.top - levels.bottom
    for block in range(len(noise)):
        noise[block] = max(noise[block], par.LAST_BIT_NOISE * levels.last_bit, par.FLOAT_NOISE * span)
    smooth_loud_blocks(signal, fwhm, noise, room.spare, room.smooth)
    count = find_maxima(room.smooth, noise, room.spare, found[:_MOST_MAXIMA])
    # Where whole masses can be parted, only a clipped peak is joined: the trace stays near its full scale.
    least_valley = par.SPLIT_TOP_SHARE * span if parts_whole_masses else 0.0
    count = join_maxima(found[:count], room.smooth, samples_per_th, least_valley, span)
    peaks = found[:count]
    find_pedestals(peaks, room.smooth, noise, fwhm, samples_per_th, room.few)
    for i in range(count):
        left = peaks[i - 1].last_top if i > 0 else 0
        right = peaks[i + 1].first_top if i + 1 < count else len(signal) - 1
        block = peaks[i].top // BLOCK
        measure(peaks[i], signal, room.smooth, left, right, half_window(fwhm[block]), levels.top - room.baseline[block])
    drop_swings_and_humps(peaks, signal, noise, room.baseline, levels.bottom, fwhm)
    drop_combs(peaks, samples_per_th)
    drop_echoes(peaks, fwhm, samples_per_th, parts_whole_masses)
    if parts_whole_masses:
        return split_overlaps(found, count, signal, noise, fwhm, FitRoom(*fit_arrays))
    fold_forerunners(peaks, samples_per_th)
    return count
