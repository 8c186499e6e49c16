"""The layout of SSSDA, as a level 5 MAT file. It streams, which SciPy's writer cannot."""

import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from spmsd._support.arrays import Array
from spmsd.files.readers.times import MATLAB_EPOCH_DAY
from spmsd.particle.batches import Results
from spmsd_client._support.errors import UserError

_INT8, _UINT16, _INT32, _UINT32, _DOUBLE, _MATRIX = 1, 4, 5, 6, 9, 14
_STRUCT_CLASS, _CHAR_CLASS, _DOUBLE_CLASS = 2, 4, 6
_FIELDS, _FIELD_BYTES = (b"set", b"pkl", b"calibrated"), 32
_MOST_BYTES = 2**31 - 2**20


def write_sssda(path: Path, batches: Iterable[Results], about: str) -> None:
    with path.open("wb") as file:
        file.write(b"MATLAB 5.0 MAT-file, written by spmsd".ljust(124) + b"\x00\x01IM")
        text = _array_head(_CHAR_CLASS, (1, len(about)), b"spmsd") + _element(_UINT16, about.encode("utf-16-le"))
        file.write(_element(_MATRIX, text))
        head_at, count, size_bytes = file.tell(), 0, 0
        file.write(_struct_head(0, 0))
        for batch in batches:
            count += len(batch)
            size_bytes += file.write(b"".join(_matrix(part) for message in batch.messages for part in _fields(message)))
            if size_bytes > _MOST_BYTES:
                raise UserError(
                    f"a MAT variable holds 2 GB, which {count:,} particles pass; write a shorter time or use .parquet"
                )
        file.seek(head_at)
        file.write(_struct_head(count, size_bytes))


def _fields(message: dict[str, Any]) -> list[Array]:
    """Size in um and datenum in UTC; the peaks, with negative m/z for negative ions; whether each polarity is sure."""
    peaks, sure = [np.zeros((0, 4))], []
    for polarity, sign in (("pos", 1), ("neg", -1)):
        spectrum = message.get(polarity, {"mz": [], "area": []})
        area = np.array(spectrum["area"], float)
        height = spectrum.get("height") or np.full(len(area), np.nan)
        peaks.append(np.column_stack([sign * np.array(spectrum["mz"], float), area, area / (area.sum() or 1), height]))
        sure.append(spectrum.get("status") == "calibrated")
    described = [[message.get("size_nm", np.nan) / 1000, MATLAB_EPOCH_DAY + message["time"] / 86400]]
    return [np.array(described), np.concatenate(peaks), np.array([sure], float)]


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def _array_head(array_class: int, shape: tuple[int, ...], name: bytes) -> bytes:
    return (
        _element(_UINT32, struct.pack("<II", array_class, 0))
        + _element(_INT32, struct.pack("<ii", *shape))
        + _element(_INT8, name)
    )


def _matrix(values: Array) -> bytes:
    return _element(
        _MATRIX, _array_head(_DOUBLE_CLASS, values.shape, b"") + _element(_DOUBLE, values.astype("<f8").tobytes("F"))
    )


def _struct_head(count: int, content_bytes: int) -> bytes:
    head = _array_head(_STRUCT_CLASS, (1, count), b"MASS") + struct.pack("<HHi", _INT32, 4, _FIELD_BYTES)
    head += _element(_INT8, b"".join(name.ljust(_FIELD_BYTES, b"\0") for name in _FIELDS))
    return struct.pack("<II", _MATRIX, len(head) + content_bytes) + head
