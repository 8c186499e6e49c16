"""The spectra of some particles, whatever their kind, gathered into one array of raw peaks."""

import struct
from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Ints, starts_of
from spmsd.spectra.layout import RAW_PEAK
from spmsd_client.wire import Spectrum


class RawPeaks(NamedTuple):
    records: Array  # RAW_PEAK
    counts: Ints  # by spectrum


def gather(spectra: Sequence[Spectrum | None], picked: dict[int, Array]) -> RawPeaks:
    """`picked` has the RAW_PEAK records of the spectra that are traces."""
    # Short Python lists joined once cost far less than an array for each spectrum.
    x: list[float] = []
    area: list[float] = []
    counts = []
    with_shapes = []
    for number, spectrum in enumerate(spectra):
        if spectrum is None or number in picked:
            counts.append(0 if spectrum is None else len(picked[number]))
            x += [0.0] * counts[-1]
            area += [0.0] * counts[-1]
            continue
        x += _listed(spectrum.tof) if spectrum.mz is None else [sqrt(abs(mz)) for mz in _listed(spectrum.mz)]
        area += _listed(spectrum.area)
        counts.append(len(spectrum.area))
        if spectrum.height is not None or spectrum.width is not None or spectrum.saturated is not None:
            with_shapes.append((number, spectrum))
    raw = np.zeros(len(x), RAW_PEAK)
    raw["x"] = _as_array(x)
    raw["area"] = _as_array(area)
    starts = starts_of(counts)
    for number, spectrum in with_shapes:
        _add_shapes(raw[starts[number] : starts[number + 1]], spectrum)
    for number, peaks in picked.items():
        raw[starts[number] : starts[number + 1]] = peaks
    return RawPeaks(raw, np.array(counts, np.int64))


def _as_array(numbers: list[float]) -> Array:
    # Twice as quick as np.array, which first looks at each number's type.
    return np.frombuffer(struct.pack(f"{len(numbers)}d", *numbers))


def _listed(values: list[float] | Array) -> list[float]:
    return values if isinstance(values, list) else values.tolist()


def _add_shapes(raw: Array, spectrum: Spectrum) -> None:
    for field in ("height", "width", "saturated"):
        if (values := getattr(spectrum, field)) is not None:
            raw[field] = values
    if spectrum.mz is not None and spectrum.width is not None:
        raw["width"] /= 2 * np.maximum(raw["x"], 0.5)
