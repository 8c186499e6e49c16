"""What is kept of a trace: its peaks' shapes in the result, and its peaks in place of it in the stored input."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from spmsd._support.arrays import Array
from spmsd.calibration.batch import SpectrumBatch
from spmsd_client import wire
from spmsd_client.wire import Particle, Spectrum


def peak_shapes(batch: SpectrumBatch, spectrum: int) -> dict[str, Any]:
    """The fields that only a trace's peaks have. Widths are in Th."""
    raw = batch.raw[batch.span(spectrum)]
    row = batch.spectra[spectrum]
    th_per_x = math.nan if np.isnan(row["c2"]) else np.abs(row["c1"] + 2 * row["c2"] * raw["x"])
    width = raw["width"] * th_per_x
    return {
        "height": raw["height"].tolist(),
        "width": width.tolist(),
        "saturated": (raw["saturated"] > 0).tolist(),
        "correction": batch.peaks["correction"][batch.span(spectrum)].tolist(),
    }


def as_peak_list(particle: Particle, picked: Sequence[Array | None]) -> bytes:
    """An input message again, with the RAW_PEAK records of each polarity in place of its trace."""
    pos, neg = (
        sent if sent is None or raw is None else _listed(sent, raw)
        for sent, raw in zip((particle.pos, particle.neg), picked, strict=True)
    )
    return wire.encode(msgspec.structs.replace(particle, pos=pos, neg=neg))


def _listed(sent: Spectrum, raw: Array) -> Spectrum:
    spectrum = Spectrum(area=raw["area"], height=raw["height"].astype("f4"), saturated=raw["saturated"].astype("u1"))
    if sent.mz is None:
        spectrum.tof = raw["x"]
        spectrum.width = raw["width"].astype("f4")
        spectrum.axis = sent.axis
    else:
        spectrum.mz = raw["x"] ** 2
        spectrum.width = (2 * raw["x"] * raw["width"]).astype("f4")
    return spectrum
