"""The layout of SSSDA, as a level 5 MAT file. It streams, which SciPy's writer cannot."""

import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from spmsd._support.arrays import Array
from spmsd.files.readers.time.epochs import MATLAB_EPOCH_DAY
from spmsd.particle import PublishedParticle
from spmsd.particle.batches import Results
from spmsd_client._support.errors import UserError

_INT8 = 1
_UINT16 = 4
_INT32 = 5
_UINT32 = 6
_DOUBLE = 9
_MATRIX = 14
_STRUCT_CLASS = 2
_CHAR_CLASS = 4
_DOUBLE_CLASS = 6
_FIELDS = (b"set", b"pkl", b"calibrated")
_FIELD_BYTES = 32
_MOST_BYTES = 2**31 - 2**20


def write_sssda(path: Path, batches: Iterable[Results], about: str) -> None:
    with path.open("wb") as file:
        file.write(b"MATLAB 5.0 MAT-file, written by spmsd".ljust(124) + b"\x00\x01IM")
        text = _array_head(_CHAR_CLASS, (1, len(about)), b"spmsd") + _element(_UINT16, about.encode("utf-16-le"))
        file.write(_element(_MATRIX, text))
        head_at = file.tell()
        count = 0
        size_bytes = 0
        file.write(_struct_head(0, 0))
        for batch in batches:
            count += len(batch)
            size_bytes += file.write(
                b"".join(_matrix(part) for particle in batch.particles for part in _fields(particle))
            )
            if size_bytes > _MOST_BYTES:
                raise UserError(
                    f"a MAT variable holds 2 GB, which {count:,} particles pass; write a shorter time or use .parquet"
                )
        file.seek(head_at)
        file.write(_struct_head(count, size_bytes))


def _fields(particle: PublishedParticle) -> list[Array]:
    """Size in um and datenum in UTC; the peaks, with negative m/z for negative ions; whether each polarity is sure."""
    peaks = [np.zeros((0, 4))]
    for polarity, spectrum in particle.spectra():
        mz = np.array(spectrum.mz, float) * (1 if polarity == "pos" else -1)
        area = np.array(spectrum.area, float)
        height = spectrum.height or np.full(len(area), np.nan)
        peaks.append(np.column_stack([mz, area, area / (area.sum() or 1), height]))
    sure = [bool(spectrum and spectrum.status == "calibrated") for spectrum in (particle.pos, particle.neg)]
    size_um = np.nan if particle.size_nm is None else particle.size_nm / 1000
    described = [[size_um, MATLAB_EPOCH_DAY + particle.time / 86400]]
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
