"""MAT files of level 5, as a stream. SciPy's reader takes a variable whole, and ours may hold 2 GB."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from spmsd_client._support.errors import Damaged

CELL = 1
STRUCT = 2
_CHAR = 4
_NUMERIC = range(6, 16)
_MATRIX = 14
_COMPRESSED = 15
_DTYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    16: "u1",
    17: "u2",
}
_HEADER_BYTES = 128
_CHUNK_BYTES = 2**16
_MAX_VALUE_BYTES = 2**26
_MAX_PARTS = 500_000
_MAX_DEPTH = 8


class Matrix(NamedTuple):
    """The head of an array, whose content comes next in its stream."""

    kind: int
    shape: tuple[int, ...]
    name: str
    end: int
    fields: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Stream:
    """The bytes of one variable."""

    def __init__(self, file: IO[bytes], size_bytes: int, is_compressed: bool, order: str) -> None:
        self._file = file
        self._left_bytes = size_bytes
        self._inflater = zlib.decompressobj() if is_compressed else None
        self._order = order
        self._position = 0

    def matrix(self) -> Matrix:
        kind, size_bytes = struct.unpack(self._order + "II", self._read(8))
        if kind != _MATRIX:
            raise Damaged("it is damaged: what should be an array is none")
        end = self._position + size_bytes
        if not size_bytes:
            return Matrix(_NUMERIC[0], (0, 0), "", end)
        array_class = int(self._element()[0]) & 0xFF
        if array_class not in (CELL, STRUCT, _CHAR, *_NUMERIC):
            return Matrix(array_class, (0, 0), "", end)
        shape = tuple(self._element()[:8].tolist())
        name = self._element()[:64].tobytes().decode("latin-1")
        if array_class != STRUCT:
            return Matrix(array_class, shape, name, end)
        width = int(self._element()[0])
        names = self._element()[: 1000 * width].tobytes()
        fields = (names[at : at + width].partition(b"\0")[0].decode("latin-1") for at in range(0, len(names), width))
        return Matrix(array_class, shape, name, end, tuple(fields))

    def value(self, matrix: Matrix, depth: int = 0) -> Any:
        """Numbers as an array, text as an array of its rows, a cell or struct as an array of objects; else None."""
        if matrix.end - self._position > _MAX_VALUE_BYTES or depth > _MAX_DEPTH:
            raise Damaged(f"a value in it is larger than the limit of {_MAX_VALUE_BYTES // 2**20} MB")
        content: Any = None
        if matrix.kind in (CELL, STRUCT):
            if not 0 <= matrix.size * max(len(matrix.fields), 1) <= _MAX_PARTS:
                raise Damaged(f"a cell or struct in it has more than {_MAX_PARTS:,} parts, which is the limit")
            content = np.empty(matrix.size, object)
            for index in range(matrix.size):
                if matrix.kind == CELL:
                    content[index] = self.value(self.matrix(), depth + 1)
                else:
                    content[index] = {field: self.value(self.matrix(), depth + 1) for field in matrix.fields}
            content = content.reshape(matrix.shape, order="F")
        elif matrix.kind == _CHAR:
            content = self._text(matrix)
        elif matrix.kind in _NUMERIC:
            content = (self._element() if matrix.size else np.zeros(0)).reshape(matrix.shape, order="F")
        self.skip(matrix)
        return content

    def skip(self, matrix: Matrix) -> None:
        while self._position < matrix.end:
            self._read(min(matrix.end - self._position, _CHUNK_BYTES))

    def _text(self, matrix: Matrix) -> Any:
        codes = self._element()[: 2**22] if matrix.size else np.zeros(0, int)
        text = codes.tobytes().decode(errors="replace") if codes.itemsize == 1 else "".join(map(chr, codes.tolist()))
        rows = min(matrix.shape[0], len(text))
        return np.array([[text[row::rows].strip()] for row in range(rows)], object)

    def _element(self) -> Any:
        tag = self._read(8)
        kind, size_bytes = struct.unpack(self._order + "II", tag)
        if kind >> 16:
            # Up to four bytes stand within the tag.
            content = tag[4 : 4 + (kind >> 16)]
        elif size_bytes > _MAX_VALUE_BYTES:
            raise Damaged(f"a value in it is larger than the limit of {_MAX_VALUE_BYTES // 2**20} MB")
        else:
            content = self._read(size_bytes)
            self._read(-size_bytes % 8)
        if kind & 0xFFFF not in _DTYPES:
            raise Damaged("it is damaged: an array has no known type")
        return np.frombuffer(content, self._order + _DTYPES[kind & 0xFFFF])

    def _read(self, count: int) -> bytes:
        parts = []
        missing = count
        while missing:
            try:
                part = self._more(missing)
            except zlib.error as error:
                raise Damaged(f"it is damaged: {error}") from None
            parts.append(part)
            missing -= len(part)
        self._position += count
        return b"".join(parts)

    def _more(self, most: int) -> bytes:
        inflater = self._inflater
        if inflater and (part := inflater.decompress(inflater.unconsumed_tail, most)):
            return part
        stored = self._file.read(min(self._left_bytes, 4096 if inflater else most))
        if not stored or (inflater and inflater.eof):
            raise Damaged("it is cut short")
        self._left_bytes -= len(stored)
        return inflater.decompress(stored, most) if inflater else stored


def variables(path: Path) -> Iterator[tuple[Matrix, Stream]]:
    """Each one's stream can be read until the next is asked for."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if header.startswith(b"MATLAB 7.3"):
            raise Damaged("it is a MAT file of version 7.3; save it again with -v7")
        order = ">" if header.endswith(b"MI") else "<"
        start = _HEADER_BYTES
        while len(tag := file.read(8)) == 8:
            kind, size_bytes = struct.unpack(order + "II", tag)
            if kind == _COMPRESSED:
                stream = Stream(file, size_bytes, True, order)
            else:
                file.seek(start)
                stream = Stream(file, size_bytes + 8, False, order)
            yield stream.matrix(), stream
            start += 8 + size_bytes
            file.seek(start)
