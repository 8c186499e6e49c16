"""The monitor saved to a file now and then. A start reads it and replays the journal's particles since."""

import threading
import time
import zlib
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from spmsd_client._support.errors import UserError
from spmsd_client._support.files import replacing, set_aside
from spmsd_client._support.logs import LimitedLog, log

FILE_NAME = "windows.snapshot"
FORMAT_VERSION = 1
_MAGIC = b"spmsd windows\n"
_EVERY_S, _EVERY_PARTICLES, _AT_MOST_EVERY_S = 600.0, 20_000, 4.0


class Snapshots:
    """The file is the magic line, a version byte, the vectors, a msgpack tree that points to them, the tree's
    offset and a CRC-32 of it all. Vectors are written one by one, so that saving takes no second copy."""

    def __init__(self, state_dir: Path) -> None:
        self._path, self._log = state_dir / FILE_NAME, LimitedLog(1)
        self._saved_at, self.saved_n = time.monotonic(), 0
        self._writer: threading.Thread | None = None

    def is_due(self, next_n: int) -> bool:
        age_s, behind = time.monotonic() - self._saved_at, next_n - self.saved_n
        due = behind > 0 and (age_s > _EVERY_S or (behind > _EVERY_PARTICLES and age_s > _AT_MOST_EVERY_S))
        return due and not (self._writer and self._writer.is_alive())

    def save(self, next_n: int, dumped: dict[str, Any]) -> None:
        """In the background. `dumped` has plain values, and vectors that will not change."""
        self.wait()
        self._saved_at, self.saved_n = time.monotonic(), next_n
        self._writer = threading.Thread(target=self._write, args=({"next_n": next_n, **dumped},), name="snapshot")
        self._writer.start()

    def wait(self) -> None:
        if self._writer:
            self._writer.join()

    def load(self) -> dict[str, Any] | None:
        """What was saved, which holds the particles before `saved_n`."""
        if not self._path.exists():
            return None
        content = memoryview(self._path.read_bytes())
        if content[: len(_MAGIC)] != _MAGIC or zlib.crc32(content[:-4]) != int.from_bytes(content[-4:]):
            log.error("snapshot_damaged", kept_as=str(set_aside(self._path)))
            return None
        if content[len(_MAGIC)] > FORMAT_VERSION:
            raise UserError(f"{self._path} has format version {content[len(_MAGIC)]}, from a newer spmsd")

        def vector(_code: int, place: bytes) -> Any:
            dtype, count, offset = msgpack.unpackb(place)
            return np.frombuffer(content, dtype, count, offset).copy()

        tree = msgpack.unpackb(content[int.from_bytes(content[-12:-4]) : -12], ext_hook=vector)
        self.saved_n = tree["next_n"]
        return tree  # type: ignore[no-any-return]

    def _write(self, tree: dict[str, Any]) -> None:
        checksum = 0
        try:
            with replacing(self._path) as partial, partial.open("wb") as file:

                def put(content: Any) -> int:
                    nonlocal checksum
                    offset, checksum = file.tell(), zlib.crc32(content, checksum)
                    file.write(content)
                    return offset

                put(_MAGIC + bytes([FORMAT_VERSION]))
                packed = msgpack.packb(
                    tree, default=lambda v: msgpack.ExtType(1, msgpack.packb([v.dtype.str, len(v), put(v)]))
                )
                put(put(packed).to_bytes(8))
                file.write(checksum.to_bytes(4))
        except OSError as error:
            self._log.warning("snapshot_not_saved", error=str(error))
