"""How far each run had come while the journal could not be written.

The file has its full size from the start and is overwritten in place, which a full disk allows. From it the next start
knows that particles are missing, and fetches them again or counts them as lost.
"""

import os
import time
import zlib
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

# Whoever deletes the folder needs a moment, and fails if a file appears in it meanwhile.
_GONE_FOR_S = 1.0
FILE_NAME = "unstored.note"
FORMAT_VERSION = 1
_SIZE_BYTES = 2**16
# The version, then the length and the CRC-32 of the msgpack list that follows.
_HEAD_BYTES = 9


class RunEnd(Struct, array_like=True):
    source: str
    run: str
    input: str
    last_seq: int


class UnstoredNote:
    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME
        self._kept: list[RunEnd] | None = None
        self._seen_at = time.monotonic()

    def read(self) -> list[RunEnd]:
        try:
            content = self._path.read_bytes()
        except OSError:
            return []
        body = content[_HEAD_BYTES : _HEAD_BYTES + int.from_bytes(content[1:5])]
        if content[:_HEAD_BYTES] != _head_of(body):
            return []
        return msgspec.msgpack.decode(body, type=list[RunEnd])

    def keep(self, ends: list[RunEnd]) -> None:
        """Call often. If not all fit, those that come last are kept."""
        if os.access(self._path, os.F_OK):
            self._seen_at = time.monotonic()
        is_gone = time.monotonic() - self._seen_at > _GONE_FOR_S
        if (ends != self._kept or is_gone) and self._write(ends):
            self._kept = ends

    def _write(self, ends: list[RunEnd]) -> bool:
        kept = list(ends)
        while len(body := msgspec.msgpack.encode(kept)) > _SIZE_BYTES - _HEAD_BYTES:
            del kept[: len(kept) // 4 + 1]
        try:
            with os.fdopen(os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
                file.write(_head_of(body) + body)
                file.flush()
                with suppress(OSError):
                    os.posix_fallocate(file.fileno(), 0, _SIZE_BYTES)
        except OSError:
            return False
        return True


def _head_of(body: bytes) -> bytes:
    return bytes([FORMAT_VERSION]) + len(body).to_bytes(4) + zlib.crc32(body).to_bytes(4)
