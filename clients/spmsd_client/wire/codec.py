"""Plain maps to msgpack and back."""

from typing import Any

import msgpack
import msgspec
import numpy as np

from spmsd_client.wire.legacy import respell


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
    """Add new keys to a packed map without unpacking it. Both together may have 15 keys."""
    if not 0x80 <= body[0] <= 0x8F - len(fields):
        raise ValueError("only a map of up to 15 keys can be extended in place")
    return b"%c%b%b" % (body[0] + len(fields), _ENCODER.encode(fields)[1:], body[1:])
