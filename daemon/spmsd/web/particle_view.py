"""One particle as the pages draw it: as published, with each peak's raw and exact m/z, over its trace if known."""

from contextlib import suppress
from typing import Any

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.analysis.named_peaks import exact_mz
from spmsd.particle import ParticleTable
from spmsd.web.plotting import line_of
from spmsd_client import wire

_MOST_TRACE_POINTS = 32_000
# A name stands on the highest sample within this many peak widths of its peak, and within this many Th at the least.
_TOP_REACH_FWHM = 0.6
_LEAST_TOP_REACH_TH = 0.01


def particle_view(message: dict[str, Any], sent: bytes | None) -> dict[str, Any]:
    """`sent` is the message that the particle came in."""
    raw_mz = iter(ParticleTable.from_messages([message]).raw_mz().tolist())
    original = None
    with suppress(wire.BadMessage):
        original = wire.decode_particle(sent) if sent else None
    for polarity in wire.POLARITIES:
        if (spectrum := message.get(polarity)) is None:
            continue
        spectrum["raw_mz"] = [next(raw_mz) for _ in spectrum["mz"]]
        spectrum["exact_mz"] = [ion and exact_mz(ion) for ion in spectrum["ion"]]
        own = getattr(original, polarity, None)
        if own is not None and own.trace is not None and spectrum["coef"]:
            spectrum["drawn_trace"] = _drawn_trace(own, spectrum)
    return message


def _drawn_trace(sent: wire.Spectrum, spectrum: dict[str, Any]) -> dict[str, Any] | None:
    """Above its baseline, on the particle's own axis. `tops` has the trace's height at each peak."""
    trace = np.asarray(sent.trace, float)
    if sent.mz is None:
        x = (sent.start or 0) + (sent.step or 1) * np.arange(len(trace), dtype=float)
    else:
        x = np.sqrt(np.abs(np.asarray(sent.mz, float)))
    c0, c1, c2 = spectrum["coef"]
    # Before the axis's turning point no ion has arrived yet.
    used = np.flatnonzero(c1 + 2 * c2 * x > 0)
    if not len(used):
        return None
    used = used[np.argsort(x[used], kind="stable")]
    mz = c0 + c1 * x[used] + c2 * x[used] ** 2
    signal = trace[used] - np.median(trace)
    kept = _highest_of_stretches(signal)
    return line_of(mz[kept], signal[kept]) | {"tops": _tops(mz, signal, spectrum)}


def _highest_of_stretches(signal: Floats) -> Any:
    width = -(-len(signal) // _MOST_TRACE_POINTS)
    stretches = np.pad(signal, (0, -len(signal) % width), constant_values=-np.inf).reshape(-1, width)
    return np.arange(len(stretches)) * width + stretches.argmax(axis=1)


def _tops(mz: Floats, signal: Floats, spectrum: dict[str, Any]) -> list[float]:
    peaks_mz = np.array(spectrum["mz"], float)
    widths_th = np.array(spectrum.get("width") or np.zeros(len(peaks_mz)), float)
    reach_th = np.fmax(_TOP_REACH_FWHM * widths_th, _LEAST_TOP_REACH_TH)
    firsts = np.maximum(np.searchsorted(mz, peaks_mz - reach_th) - 1, 0).tolist()
    ends = (np.searchsorted(mz, peaks_mz + reach_th) + 1).tolist()
    return [float(signal[first:end].max(initial=0)) for first, end in zip(firsts, ends, strict=True)]
