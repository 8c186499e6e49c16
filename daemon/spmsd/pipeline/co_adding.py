"""Weak traces of an instrument whose axis holds from one to the next, added up until they can be calibrated."""

import msgspec
import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd.calibration.auto.calibrator import Calibrator
from spmsd.calibration.batch import SpectrumBatch, new_batch
from spmsd.particle import CALIBRATED, EMPTY
from spmsd.pipeline.jobs import TraceSum
from spmsd.spectra.parameters import FEWEST_SAMPLES
from spmsd.spectra.traces import TraceReader
from spmsd_client.wire import Axis, Spectrum

_MEMORY_TRACES = 60
_FIELDS_OF_AN_AXIS = ("status", "confidence", "c0", "c1", "c2", "shift_ppm")


def added(earlier: TraceSum | None, trace: Array) -> TraceSum:
    """A trace of another length starts a new sum."""
    if earlier is None or len(earlier.total) != len(trace):
        return TraceSum(trace.astype(np.float32), 1)
    faded = (1 - 1 / _MEMORY_TRACES) * earlier.total
    return TraceSum(faded + trace.astype(np.float32), min(earlier.traces + 1, _MEMORY_TRACES))


def take_axis_of_sum(
    batch: SpectrumBatch, number: int, summed: Spectrum, traces: TraceReader, calibrator: Calibrator, prior: Array
) -> bool:
    """Give a spectrum of the batch the axis of a sum that it is part of, if that is sure."""
    row = batch.spectra[number]
    raw = traces.peaks(summed, Axis(row["t0"], row["k"]), prior["width_scale"][0])
    alone = new_batch(raw, [len(raw)], batch.marker_area.shape[1])
    alone.spectra["t0"] = row["t0"]
    alone.spectra["k"] = row["k"]
    calibrator.calibrate(prior, alone, np.zeros(1, np.int64))
    if alone.spectra["status"][0] != CALIBRATED or row["status"] == EMPTY:
        return False
    for field in _FIELDS_OF_AN_AXIS:
        row[field] = alone.spectra[field][0]
    return True


def with_trace(spectrum: Spectrum, trace: Array) -> Spectrum:
    return msgspec.structs.replace(spectrum, trace=trace)


def sum_of_traces(spectra: list[Spectrum]) -> tuple[Floats, Floats] | None:
    """Times and sum, if all are traces by flight time that are sampled alike."""
    if any(spectrum.trace is None or spectrum.mz is not None for spectrum in spectra):
        return None
    samplings = {(len(spectrum.trace), spectrum.start, spectrum.step) for spectrum in spectra}
    if len(samplings) != 1 or len(spectra[0].trace) < FEWEST_SAMPLES:
        return None
    total = np.zeros(len(spectra[0].trace))
    for spectrum in spectra:
        total += spectrum.trace
    return spectra[0].start + spectra[0].step * np.arange(len(total)), total
