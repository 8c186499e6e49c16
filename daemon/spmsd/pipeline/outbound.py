"""A calibrated batch as the messages that are published."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec import Raw, Struct

from spmsd._support.arrays import Array
from spmsd.calibration.batch import SpectrumBatch
from spmsd.particle import ABSENT, STATUSES
from spmsd_client import wire
from spmsd_client.wire import Axis, Particle, Spectrum

_REASONS = (
    None,
    "the peaks are too few, or fit another axis almost as well",
    "no axis puts the peaks on known ions",
    "no peaks",
)


class _SpectrumOut(Struct, gc=False, omit_defaults=True):
    status: str
    method: str
    confidence: float
    coef: tuple[float, float, float] | None
    mz: list[float]
    area: list[float]
    ion: list[str | None]
    reason: str | None = None
    axis: Axis | None = None
    shift_ppm: float | None = None
    scatter_ppm: float | None = None
    resolution: float | None = None
    height: list[float] | None = None
    width: list[float] | None = None
    saturated: list[bool] | None = None
    co_added: int | None = None
    trace: list[float] | None = None


class _ParticleOut(Struct, gc=False, omit_defaults=True):
    v: int
    source: str
    run: str
    seq: int
    time: float
    markers: dict[str, float]
    size_nm: float | None = None
    meta: Raw | None = None
    pos: _SpectrumOut | None = None
    neg: _SpectrumOut | None = None


class MessageWriter:
    def __init__(self, method: str, ion_names: Sequence[str], marker_names: Sequence[str]) -> None:
        self._method, self._marker_names = method, marker_names
        self._ion_names = np.array([*ion_names, None], object)
        self._encode = msgspec.msgpack.Encoder().encode

    def messages(
        self,
        particles: list[Particle],
        batch: SpectrumBatch,
        axes: list[Axis | None],
        extras: dict[int, dict[str, Any]],
        with_peaks: bool,
    ) -> list[bytes]:
        """`axes` and `extras`, further fields, are by spectrum."""
        peaks = batch.peaks if with_peaks else batch.peaks[:0]
        mz, area = peaks["mz"].tolist(), peaks["area"].tolist()
        ion = self._ion_names[peaks["ion"]].tolist()
        spectra: list[_SpectrumOut | None] = []
        end = 0
        for row, axis in zip(batch.spectra.tolist(), axes, strict=True):
            status, count, confidence, c0, c1, c2, _, _, shift_ppm, scatter_ppm, resolution = row
            if status == ABSENT:
                spectra.append(None)
                continue
            first, end = end, end + count
            # x == x is false for NaN, and quicker than a call.
            spectra.append(
                _SpectrumOut(
                    STATUSES[status],
                    self._method,
                    confidence,
                    (c0, c1, c2) if c2 == c2 else None,
                    mz[first:end],
                    area[first:end],
                    ion[first:end],
                    _REASONS[status],
                    axis,
                    shift_ppm if shift_ppm == shift_ppm else None,
                    scatter_ppm if scatter_ppm == scatter_ppm else None,
                    resolution if resolution == resolution else None,
                )
            )
        for spectrum, fields in extras.items():
            for name, value in fields.items():
                setattr(spectra[spectrum], name, value)
        markers: list[dict[str, float]] = [{} for _ in particles]
        rows, columns = batch.marker_area.nonzero()
        for row, column, found in zip(
            rows.tolist(), columns.tolist(), batch.marker_area[rows, columns].tolist(), strict=True
        ):
            markers[row][self._marker_names[column]] = found
        return [
            self._encode(_ParticleOut(p.v, p.source, p.run, p.seq, p.time, found, p.size_nm, p.meta, pos, neg))
            for p, found, pos, neg in zip(particles, markers, spectra[::2], spectra[1::2], strict=True)
        ]


def peak_shapes(batch: SpectrumBatch, spectrum: int) -> dict[str, Any]:
    """The fields that only a trace's peaks have. Widths are in Th."""
    raw, row = batch.raw[batch.span(spectrum)], batch.spectra[spectrum]
    th_per_x = math.nan if np.isnan(row["c2"]) else np.abs(row["c1"] + 2 * row["c2"] * raw["x"])
    width = raw["width"] * th_per_x
    return {"height": raw["height"].tolist(), "width": width.tolist(), "saturated": (raw["saturated"] > 0).tolist()}


def as_peak_list(particle: Particle, picked: Sequence[Array | None]) -> bytes:
    """An input message again, with the RAW_PEAK records of each polarity in place of its trace."""
    spectra = []
    for sent, raw in zip((particle.pos, particle.neg), picked, strict=True):
        if sent is None or raw is None:
            spectra.append(sent)
            continue
        x, width = raw["x"], raw["width"]
        spectrum = Spectrum(
            area=raw["area"], height=raw["height"].astype("f4"), saturated=raw["saturated"].astype("u1")
        )
        if sent.mz is None:
            spectrum.tof, spectrum.width, spectrum.axis = x, width.astype("f4"), sent.axis
        else:
            spectrum.mz, spectrum.width = x * x, (2 * x * width).astype("f4")
        spectra.append(spectrum)
    return wire.encode(msgspec.structs.replace(particle, pos=spectra[0], neg=spectra[1]))
