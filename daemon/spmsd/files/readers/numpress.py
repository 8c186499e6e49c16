"""MS-Numpress arrays. They are checked here first, as pynumpress ends the whole process on a broken one."""

import numpy as np

from spmsd._support.arrays import Floats
from spmsd_client.wire.limits import MAX_SAMPLES

_SCALE_BYTES = 8
_FIRST_TWO_BYTES = 8
_BROKEN = "a numpress array is cut short"
_TOO_LARGE = f"an array holds more than {MAX_SAMPLES:,} values, which is the limit"
# An integer's first half byte says how many of its eight are left out, and so how many there are with itself.
_HALF_BYTES = bytes(1 + 8 - (head if head <= 8 else head - 8) for head in range(16)).ljust(256, b"\0")


def decode_linear(content: bytes) -> Floats:
    """Raises ValueError, as the others do."""
    start = _SCALE_BYTES + _FIRST_TWO_BYTES
    if len(content) < start:
        if len(content) not in (_SCALE_BYTES, _SCALE_BYTES + 4):
            raise ValueError(_BROKEN)
        with np.errstate(all="ignore"):
            return np.asarray(np.frombuffer(content[_SCALE_BYTES:], "<u4") / np.frombuffer(content, ">f8", 1))
    _check_integers(content[start:])
    return _decoded("decode_linear", content)


def decode_pic(content: bytes) -> Floats:
    _check_integers(content)
    return _decoded("decode_pic", content)


def decode_slof(content: bytes) -> Floats:
    if len(content) < _SCALE_BYTES or len(content) % 2:
        raise ValueError(_BROKEN)
    if len(content) > _SCALE_BYTES + 2 * MAX_SAMPLES:
        raise ValueError(_TOO_LARGE)
    return _decoded("decode_slof", content) if len(content) > _SCALE_BYTES else np.zeros(0)


def _check_integers(content: bytes) -> None:
    packed = np.frombuffer(content, np.uint8)
    heads = np.column_stack([packed >> 4, packed & 15]).tobytes()
    lengths = heads.translate(_HALF_BYTES)
    # A last half byte of zero only fills the byte.
    filler_at = len(heads) - 1 if heads.endswith(b"\0") else -1
    at = 0
    for _ in range(MAX_SAMPLES + 1):
        if at in (len(heads), filler_at):
            return
        at += lengths[at]
        if at > len(heads):
            raise ValueError(_BROKEN)
    raise ValueError(_TOO_LARGE)


def _decoded(function: str, content: bytes) -> Floats:
    import pynumpress  # seldom needed

    return np.asarray(getattr(pynumpress, function)(np.frombuffer(content, np.uint8).copy()), float)
