"""Reading a file that its writer may begin anew meanwhile."""

import errno
import io
import os
from pathlib import Path
from typing import Any

_COMPARED_BYTES = 4096


class _SteadyFile(io.FileIO):
    _tail = b""  # of the last read
    _tail_end = 0

    def readinto(self, buffer: Any) -> int | None:
        start = self.tell()
        count = super().readinto(buffer)
        if count:
            if start == self._tail_end and not self._has_its_tail():
                raise OSError(errno.ESTALE, "it was written anew while it was read")
            self._tail = bytes(buffer[max(count - _COMPARED_BYTES, 0) : count])
            self._tail_end = self.seek(start + count)
        return count

    def _has_its_tail(self) -> bool:
        self.seek(self._tail_end - len(self._tail))
        return self.read(len(self._tail)) == self._tail


def open_steady(path: Path) -> io.BufferedReader:
    """Its reads raise OSError rather than join the start of an old particle to the end of a new one."""
    return io.BufferedReader(_SteadyFile(os.fspath(path)))
