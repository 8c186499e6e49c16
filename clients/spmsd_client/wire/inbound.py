"""The messages that senders send, decoded and checked.

Decoding is typed, so unknown keys are skipped without being built: a small message cannot unfold into a large object.
"""

import re
import zlib
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Raw, Struct

from spmsd_client.wire import limits
from spmsd_client.wire.codec import decode
from spmsd_client.wire.legacy import respell

REASONS = ("too_large", "not_msgpack", "version", "field", "array", "axis", "topic")

# NaN fails these bounds too.
Number = Annotated[float, Meta(ge=-limits.MAX_MAGNITUDE, le=limits.MAX_MAGNITUDE)]
Name = Annotated[str, Meta(max_length=limits.MAX_NAME_CHARACTERS)]
_NUMBER_TYPE = re.compile(r"[<>=|]?(?:[iu][1248]|f[248])|u?int(?:8|16|32|64)|float(?:16|32|64)")
_NIL = b"\xc0"
_T = TypeVar("_T")


class BadMessage(ValueError):
    """A message that is refused. `reason` is one of REASONS."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail[:300])
        self.reason, self.detail = reason, detail[:300]

    def __str__(self) -> str:
        return self.detail


class Axis(Struct, frozen=True, gc=False):
    """A mass axis: m/z = ((t - t0) / k)^2."""

    t0: Number
    k: Number


class _Packed(Struct, gc=False):
    dtype: str
    data: bytes


class _SpectrumFields(Struct, gc=False):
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


class _Identity(Struct, gc=False):
    v: int
    source: Name
    run: Name
    seq: Annotated[int, Meta(ge=0, le=limits.MAX_SEQ)]


class Heartbeat(Struct, gc=False):
    """A sender's sign of life. `seq` is the last one sent: nil or -1 before the first."""

    v: int
    source: Name
    run: Name
    seq: Annotated[int, Meta(ge=-1, le=limits.MAX_SEQ)] | None = None


class _ParticleFields(_Identity, gc=False):
    time: Number
    size_nm: float | None = None
    meta: Raw = Raw(_NIL)
    pos: _SpectrumFields | None = None
    neg: _SpectrumFields | None = None


class Particle(Struct, gc=False, omit_defaults=True):
    """A checked particle. `meta` stays packed, so that it is passed on untouched."""

    v: int
    source: str
    run: str
    seq: int
    time: float
    size_nm: float | None = None
    meta: Raw | None = None
    pos: Spectrum | None = None
    neg: Spectrum | None = None


class SpectrumHeader(Struct, gc=False):
    mz: Raw = Raw(_NIL)
    axis: Raw = Raw(_NIL)

    @property
    def by_flight_time(self) -> bool:
        return len(self.mz) == 1 and bytes(self.mz) == _NIL

    @property
    def has_axis(self) -> bool:
        return len(self.axis) > 1


class Header(_Identity, gc=False):
    """What a particle says of itself, with its arrays unread."""

    time: Number
    pos: SpectrumHeader | None = None
    neg: SpectrumHeader | None = None


class _Version(Struct, gc=False):
    v: int = limits.VERSION


_PARTICLE = msgspec.msgpack.Decoder(_ParticleFields)
_pack_numbers = msgspec.msgpack.Encoder().encode
_HEADER = msgspec.msgpack.Decoder(Header)
_HEARTBEAT = msgspec.msgpack.Decoder(Heartbeat)


def peek(body: bytes) -> Header:
    """The header of a particle, at a fraction of the cost of `decode_particle`. Raises BadMessage."""
    return _decode(_HEADER, body)


def decode_heartbeat(body: bytes) -> Heartbeat:
    """Raises BadMessage."""
    return _decode(_HEARTBEAT, body)


def decode_particle(body: bytes) -> Particle:
    """Raises BadMessage."""
    fields = _decode(_PARTICLE, body)
    return Particle(
        fields.v,
        fields.source,
        fields.run,
        fields.seq,
        fields.time,
        fields.size_nm,
        _checked_meta(fields.meta) if len(fields.meta) > 1 or bytes(fields.meta) != _NIL else None,
        None if fields.pos is None else _checked_spectrum("pos", fields.pos),
        None if fields.neg is None else _checked_spectrum("neg", fields.neg),
    )


def fingerprint(particle: Particle) -> int:
    """Tells a particle that is sent again from another one under the same number. Journals store it."""
    checksum = zlib.crc32(_pack_numbers(particle.time))
    for spectrum in (particle.pos, particle.neg):
        if spectrum is not None:
            values = spectrum.area if spectrum.trace is None else spectrum.trace
            checksum = zlib.crc32(_pack_numbers(values) if type(values) is list else values, checksum)
    return checksum


def _decode(decoder: "msgspec.msgpack.Decoder[_T]", body: bytes) -> _T:
    if len(body) > limits.MAX_MESSAGE_BYTES:
        raise BadMessage("too_large", f"the message has {len(body):,} bytes; the limit is {limits.MAX_MESSAGE_BYTES:,}")
    try:
        try:
            message: Any = decoder.decode(body)
        except msgspec.ValidationError as error:
            if "got `bytes`" not in str(error) and "got `str`" not in str(error):
                raise
            message = decoder.decode(respell(body))
    except msgspec.ValidationError as error:
        _check_version(_version_of(body))
        raise BadMessage(
            "field", f"{error} (numbers must be finite)" if re.search("`float` [<>]", str(error)) else str(error)
        ) from None
    except (ValueError, RecursionError, MemoryError, msgspec.DecodeError) as error:
        raise BadMessage("not_msgpack", f"not a msgpack map: {error or type(error).__name__}") from None
    _check_version(message.v)
    return message  # type: ignore[no-any-return]


def _version_of(body: bytes) -> int:
    try:
        return msgspec.msgpack.decode(body, type=_Version).v
    except (ValueError, RecursionError, msgspec.DecodeError):
        return limits.VERSION


def _check_version(version: int) -> None:
    if version != limits.VERSION:
        raise BadMessage("version", f"v is {version}; this release reads v = {limits.VERSION}")


def _checked_meta(meta: Raw) -> Raw:
    if len(meta) > limits.MAX_META_BYTES:
        raise BadMessage("too_large", f"meta has {len(meta):,} bytes; the limit is {limits.MAX_META_BYTES:,}")
    try:
        level = [decode(bytes(meta))]
    except ValueError as error:
        raise BadMessage("field", f"meta is {error}") from None
    if not isinstance(level[0], dict):
        raise BadMessage("field", "meta must be a map")
    for _ in range(limits.MAX_META_DEPTH):
        inner = (value for outer in level for value in (outer.values() if isinstance(outer, dict) else outer))
        if not (level := [value for value in inner if isinstance(value, dict | list)]):
            return meta
    raise BadMessage("too_large", f"meta is nested more than {limits.MAX_META_DEPTH} deep")


def _checked_spectrum(polarity: str, fields: _SpectrumFields) -> Spectrum:
    if fields.axis is not None and not fields.axis.k > 1 / limits.MAX_MAGNITUDE:
        raise BadMessage("axis", f"{polarity}.axis.k is {fields.axis.k}; it must be above 0")
    if fields.trace is not None:
        return _checked_trace(polarity, fields)
    if (fields.tof is None and fields.mz is None) or fields.area is None:
        raise BadMessage("field", f"{polarity} needs either trace, or area with tof or mz")
    area = _vector(polarity, "area", fields.area, limits.MAX_PEAKS)
    spectrum = Spectrum(area=area)
    if fields.mz is None or (fields.tof is not None and fields.axis is not None):
        spectrum.tof, spectrum.axis = _beside(polarity, "tof", fields.tof, len(area)), fields.axis
    else:
        spectrum.mz = _beside(polarity, "mz", fields.mz, len(area))
    if fields.height is not None:
        spectrum.height = _beside(polarity, "height", fields.height, len(area))
    if fields.width is not None:
        spectrum.width = _beside(polarity, "width", fields.width, len(area))
    if fields.saturated is not None:
        spectrum.saturated = _beside(polarity, "saturated", fields.saturated, len(area))
    return spectrum


def _checked_trace(polarity: str, fields: _SpectrumFields) -> Spectrum:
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
