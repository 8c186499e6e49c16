"""The messages that senders send, decoded and checked.

Decoding is typed, so unknown keys are skipped without being built: a small message cannot unfold into a large object.
"""

import re
import zlib
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Raw, Struct, field

from spmsd_client.wire import limits
from spmsd_client.wire.codec import decode
from spmsd_client.wire.errors import REASONS as REASONS
from spmsd_client.wire.errors import BadMessage
from spmsd_client.wire.legacy import respell
from spmsd_client.wire.spectrum import Number, Spectrum, SpectrumFields, checked_spectrum

INSTRUMENTS = ("hp-spams", "hr-spams", "atofms", "api-tof")
# By the name in each spelling that msgpack has for a short text, so that no other value is ever unpacked.
_INSTRUMENT_PACKED_AS = {
    head + name.encode(): name
    for name in INSTRUMENTS
    for head in (b"%c" % (0xA0 + len(name)), b"\xd9%c" % len(name), b"\xc4%c" % len(name))
}

Seq = Annotated[int, Meta(ge=0, le=limits.MAX_SEQ)]
Name = Annotated[str, Meta(max_length=limits.MAX_NAME_CHARACTERS)]
_NIL = b"\xc0"
_MENDED_BY_RESPELLING = re.compile("got `bytes`|got `str`|at `key`")
_T = TypeVar("_T")


class _Identity(Struct, gc=False):
    v: int
    source: Name
    run: Name
    seq: Seq


class Heartbeat(Struct, gc=False):
    """A sender's sign of life. `seq` is the last one sent: nil or -1 before the first."""

    v: int
    source: Name
    run: Name
    seq: Annotated[int, Meta(ge=-1, le=limits.MAX_SEQ)] | None = None


class Miss(Struct, gc=False, omit_defaults=True):
    """Particles that were sized but gave no spectrum. `run` and `seq` number the misses, to show those sent twice."""

    v: int
    source: Name
    time: Number
    size_nm: float | None = None
    count: Annotated[int, Meta(ge=1, le=limits.MAX_MISS_COUNT)] = 1
    run: Name | None = None
    seq: Seq | None = None


class _Described(_Identity, gc=False):
    time: Number
    packed_instrument: Raw = field(name="instrument", default=Raw(_NIL))

    @property
    def instrument(self) -> str | None:
        """The preset that the sender's format implies, if it names one that this release has."""
        return _INSTRUMENT_PACKED_AS.get(bytes(self.packed_instrument))


class _ParticleFields(_Described, gc=False):
    size_nm: float | None = None
    meta: Raw = Raw(_NIL)
    pos: SpectrumFields | None = None
    neg: SpectrumFields | None = None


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
    instrument: str | None = None


class SpectrumHeader(Struct, gc=False):
    mz: Raw = Raw(_NIL)
    axis: Raw = Raw(_NIL)

    @property
    def by_flight_time(self) -> bool:
        return len(self.mz) == 1 and bytes(self.mz) == _NIL

    @property
    def has_axis(self) -> bool:
        return len(self.axis) > 1


class Header(_Described, gc=False):
    """What a particle says of itself, with its arrays unread."""

    pos: SpectrumHeader | None = None
    neg: SpectrumHeader | None = None


class _Version(Struct, gc=False):
    v: int = limits.VERSION


_PARTICLE = msgspec.msgpack.Decoder(_ParticleFields)
_pack_numbers = msgspec.msgpack.Encoder().encode
_HEADER = msgspec.msgpack.Decoder(Header)
_HEARTBEAT = msgspec.msgpack.Decoder(Heartbeat)
_MISS = msgspec.msgpack.Decoder(Miss)


def peek(body: bytes) -> Header:
    """The header of a particle, at a fraction of the cost of `decode_particle`. Raises BadMessage."""
    return _decode(_HEADER, body)


def decode_heartbeat(body: bytes) -> Heartbeat:
    """Raises BadMessage."""
    return _decode(_HEARTBEAT, body)


def decode_miss(body: bytes) -> Miss:
    """Raises BadMessage. A size that is no size is left out."""
    miss = _decode(_MISS, body)
    if miss.size_nm is not None and not 0 < miss.size_nm <= limits.MAX_MAGNITUDE:
        miss.size_nm = None
    return miss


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
        None if fields.pos is None else checked_spectrum("pos", fields.pos),
        None if fields.neg is None else checked_spectrum("neg", fields.neg),
        fields.instrument,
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
            if not _MENDED_BY_RESPELLING.search(str(error)):
                raise
            message = decoder.decode(respell(body))
    except msgspec.ValidationError as error:
        _check_version(_version_of(body))
        hint = " (numbers must be finite)" if re.search("`float` [<>]", str(error)) else ""
        raise BadMessage("field", f"{error}{hint}") from None
    except (ValueError, RecursionError, MemoryError, msgspec.DecodeError) as error:
        raise BadMessage("not_msgpack", f"not a msgpack map: {error or type(error).__name__}") from None
    _check_version(message.v)
    return message  # type: ignore[no-any-return]


def _version_of(body: bytes) -> int:
    try:
        return msgspec.msgpack.decode(respell(body), type=_Version).v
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
