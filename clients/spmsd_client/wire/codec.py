"""Plain maps to msgpack and back."""

from typing import Any

import msgpack
import msgspec
import numpy as np

from spmsd_client.wire.legacy import respell

# A map's first byte: this plus its count if that is under 16, or this before a count of two bytes.
_SMALL_MAP = 0x80
_MAP_16 = 0xDE


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        if value.ndim != 1 or value.dtype.kind not in "iuf":
            return value.tolist()
        return {"dtype": value.dtype.str, "data": value.tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a message cannot hold a {type(value).__name__}")


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_plain)


def encode(message: object) -> bytes:
    """Pack a message. A NumPy vector becomes `{dtype, data}`, a NumPy scalar a plain number."""
    return _ENCODER.encode(message)


def decode(body: bytes) -> Any:
    """Unpack a message into plain maps and lists, without checking its fields. Raises ValueError."""
    try:
        return msgpack.unpackb(body, strict_map_key=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"not msgpack: {error or type(error).__name__}") from error


def decode_fields(body: bytes) -> dict[str, Any]:
    """A message as a map with text keys, even if an old encoder made it. Raises ValueError."""
    if not isinstance(fields := decode(respell(body)), dict):
        raise ValueError("not a msgpack map")
    return fields


def with_fields(body: bytes, **fields: object) -> bytes:
    """Add new keys to a packed map without unpacking it."""
    packed = _ENCODER.encode(fields)
    if _SMALL_MAP <= body[0] < _SMALL_MAP + 16 - len(fields):
        return b"%c%b%b" % (body[0] + len(fields), packed[1:], body[1:])
    count, content = _opened(body)
    added_count, added = _opened(packed)
    count += added_count
    return b"%c%b%b%b" % (_MAP_16, count.to_bytes(2), added, content)


def _opened(packed_map: bytes) -> tuple[int, bytes]:
    """The number of a map's keys, and its packed keys and values."""
    if _SMALL_MAP <= packed_map[0] < _SMALL_MAP + 16:
        return packed_map[0] - _SMALL_MAP, packed_map[1:]
    if packed_map[0] == _MAP_16:
        return int.from_bytes(packed_map[1:3]), packed_map[3:]
    raise ValueError("not a msgpack map of up to 65,535 keys")
