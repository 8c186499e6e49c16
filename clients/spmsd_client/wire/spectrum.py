"""One polarity of a particle as it is sent, and the checks on its arrays."""

import re
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from spmsd_client.wire import limits
from spmsd_client.wire.errors import BadMessage

# NaN fails these bounds too.
Number = Annotated[float, Meta(ge=-limits.MAX_MAGNITUDE, le=limits.MAX_MAGNITUDE)]
_NUMBER_TYPE = re.compile(r"[<>=|]?(?:[iu][1248]|f[248])|u?int(?:8|16|32|64)|float(?:16|32|64)")


class Axis(Struct, frozen=True, gc=False):
    """A mass axis: m/z = ((t - t0) / k)^2."""

    t0: Number
    k: Number


class _Packed(Struct, gc=False):
    dtype: str
    data: bytes


class SpectrumFields(Struct, gc=False):
    tof: list[Number] | _Packed | None = None
    mz: list[Number] | _Packed | None = None
    area: list[Number] | _Packed | None = None
    height: list[Number] | _Packed | None = None
    width: list[Number] | _Packed | None = None
    saturated: list[bool | Number] | _Packed | None = None
    trace: list[Number] | _Packed | None = None
    start: Number | None = None
    step: Number | None = None
    axis: Axis | None = None


class Spectrum(Struct, gc=False, omit_defaults=True):
    """One polarity. Arrays are lists or NumPy vectors of finite numbers; `width` is a FWHM in the unit of position."""

    tof: Any = None
    mz: Any = None
    area: Any = None
    height: Any = None
    width: Any = None
    saturated: Any = None
    trace: Any = None
    start: Any = None
    step: Any = None
    axis: Axis | None = None


def checked_spectrum(polarity: str, fields: SpectrumFields) -> Spectrum:
    if fields.axis is not None and not fields.axis.k > 1 / limits.MAX_MAGNITUDE:
        raise BadMessage("axis", f"{polarity}.axis.k is {fields.axis.k}; it must be above 0")
    if fields.trace is not None:
        return _checked_trace(polarity, fields)
    if (fields.tof is None and fields.mz is None) or fields.area is None:
        raise BadMessage("field", f"{polarity} needs either trace, or area with tof or mz")
    area = _vector(polarity, "area", fields.area, limits.MAX_PEAKS)
    spectrum = Spectrum(area=area)
    if fields.mz is None or (fields.tof is not None and fields.axis is not None):
        spectrum.tof = _beside(polarity, "tof", fields.tof, len(area))
        spectrum.axis = fields.axis
    else:
        spectrum.mz = _beside(polarity, "mz", fields.mz, len(area))
    if fields.height is not None:
        spectrum.height = _beside(polarity, "height", fields.height, len(area))
    if fields.width is not None:
        spectrum.width = _beside(polarity, "width", fields.width, len(area))
    if fields.saturated is not None:
        spectrum.saturated = _beside(polarity, "saturated", fields.saturated, len(area))
    return spectrum


def _checked_trace(polarity: str, fields: SpectrumFields) -> Spectrum:
    trace = np.asarray(_vector(polarity, "trace", fields.trace, limits.MAX_SAMPLES))
    if fields.mz is not None:
        return Spectrum(trace=trace, mz=np.asarray(_beside(polarity, "mz", fields.mz, len(trace))))
    step = 1.0 if fields.step is None else fields.step
    if not step > 0:
        raise BadMessage("axis", f"{polarity}.step is {step}; it must be above 0")
    return Spectrum(trace=trace, start=fields.start or 0.0, step=step, axis=fields.axis)


def _beside(polarity: str, key: str, values: Any, length: int) -> Any:
    vector = _vector(polarity, key, values, limits.MAX_SAMPLES)
    if len(vector) != length:
        raise BadMessage("array", f"{polarity}.{key} has {len(vector)} values, the intensities {length}")
    return vector


def _vector(polarity: str, key: str, values: Any, most: int) -> Any:
    if type(values) is _Packed:
        values = _unpacked(f"{polarity}.{key}", values)
    if len(values) > most:
        raise BadMessage("too_large", f"{polarity}.{key} has {len(values):,} values; the limit is {most:,}")
    return values


def _unpacked(name: str, packed: _Packed) -> Any:
    if not _NUMBER_TYPE.fullmatch(packed.dtype):
        raise BadMessage("array", f"{name}.dtype is {packed.dtype[:20]!r}; it must be a number type such as '<i2'")
    dtype = np.dtype(packed.dtype)
    if len(packed.data) % dtype.itemsize:
        raise BadMessage("array", f"{name}.data has {len(packed.data)} bytes, which is no whole number of {dtype}")
    values = np.frombuffer(packed.data, dtype)
    if dtype.kind == "f" and not float(np.abs(values).max(initial=0)) <= limits.MAX_MAGNITUDE:
        raise BadMessage("array", f"{name} holds NaN, infinity or a number past {limits.MAX_MAGNITUDE:g}")
    return values
