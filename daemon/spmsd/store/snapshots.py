"""The monitor saved to a file now and then. A start reads it and replays the journal's particles since."""

import threading
import time
import zlib
from pathlib import Path
from typing import IO, Any

import msgpack
import numpy as np

from spmsd_client._support.errors import UserError
from spmsd_client._support.files import replacing, set_aside
from spmsd_client._support.logs import LimitedLog, log

FILE_NAME = "windows.snapshot"
FORMAT_VERSION = 1
_MAGIC = b"spmsd windows\n"
_OFFSET_BYTES = 8
_CHECKSUM_BYTES = 4
_VECTOR_CODE = 1
_EVERY_S = 600.0
_EVERY_PARTICLES = 20_000
_AT_MOST_EVERY_S = 4.0


class Snapshots:
    """The file is the magic line, a version byte, the vectors, a msgpack tree that points to them, the tree's
    offset and a CRC-32 of it all. Vectors are written one by one, so that saving takes no second copy."""

    def __init__(self, state_dir: Path) -> None:
        self.saved_n = 0
        self._path = state_dir / FILE_NAME
        self._log = LimitedLog(1)
        self._saved_at = time.monotonic()
        self._writer: threading.Thread | None = None

    def is_due(self, next_n: int) -> bool:
        age_s = time.monotonic() - self._saved_at
        behind = next_n - self.saved_n
        is_far_behind = behind > _EVERY_PARTICLES and age_s > _AT_MOST_EVERY_S
        is_writing = self._writer is not None and self._writer.is_alive()
        return behind > 0 and (age_s > _EVERY_S or is_far_behind) and not is_writing

    def save(self, next_n: int, dumped: dict[str, Any]) -> None:
        """In the background. `dumped` has plain values, and vectors that will not change."""
        self.wait()
        self._saved_at = time.monotonic()
        self.saved_n = next_n
        self._writer = threading.Thread(target=self._write, args=({"next_n": next_n, **dumped},), name="snapshot")
        self._writer.start()

    def wait(self) -> None:
        if self._writer:
            self._writer.join()

    def load(self) -> dict[str, Any] | None:
        """What was saved, which holds the particles before `saved_n`."""
        if not self._path.exists():
            return None
        whole = memoryview(self._path.read_bytes())
        content = whole[:-_CHECKSUM_BYTES]
        checksum = int.from_bytes(whole[-_CHECKSUM_BYTES:])
        if content[: len(_MAGIC)] != _MAGIC or zlib.crc32(content) != checksum:
            log.error("snapshot_damaged", kept_as=str(set_aside(self._path)))
            return None
        if content[len(_MAGIC)] > FORMAT_VERSION:
            raise UserError(f"{self._path} has format version {content[len(_MAGIC)]}, from a newer spmsd")

        def vector(_code: int, place: bytes) -> Any:
            dtype, count, offset = msgpack.unpackb(place)
            return np.frombuffer(content, dtype, count, offset).copy()

        tree_offset = int.from_bytes(content[-_OFFSET_BYTES:])
        tree: dict[str, Any] = msgpack.unpackb(content[tree_offset:-_OFFSET_BYTES], ext_hook=vector)
        self.saved_n = tree["next_n"]
        return tree

    def _write(self, tree: dict[str, Any]) -> None:
        try:
            with replacing(self._path) as partial, partial.open("wb") as file:
                _write_tree(file, tree)
        except OSError as error:
            self._log.warning("snapshot_not_saved", error=str(error))


def _write_tree(file: IO[bytes], tree: dict[str, Any]) -> None:
    checksum = 0

    def put(content: Any) -> int:
        """Returns where it begins."""
        nonlocal checksum
        offset = file.tell()
        checksum = zlib.crc32(content, checksum)
        file.write(content)
        return offset

    def place_of(vector: Any) -> Any:
        return msgpack.ExtType(_VECTOR_CODE, msgpack.packb([vector.dtype.str, len(vector), put(vector)]))

    put(_MAGIC + bytes([FORMAT_VERSION]))
    tree_offset = put(msgpack.packb(tree, default=place_of))
    put(tree_offset.to_bytes(_OFFSET_BYTES))
    file.write(checksum.to_bytes(_CHECKSUM_BYTES))
