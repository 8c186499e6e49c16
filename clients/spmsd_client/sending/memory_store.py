"""The latest particles, kept in memory for resending."""

import threading
from collections import OrderedDict

from spmsd_client.sending.resending import MOST_PARTICLES

Key = tuple[str, str, int]  # source, run, seq

_OVERHEAD_BYTES = 200


class MemoryStore:
    def __init__(self, most_mb: float) -> None:
        self._bodies: OrderedDict[Key, bytes] = OrderedDict()
        self._room_bytes = most_mb * 2**20
        self._lock = threading.Lock()

    def keep(self, key: Key, body: bytes) -> None:
        with self._lock:
            if (old := self._bodies.pop(key, None)) is not None:
                self._room_bytes += len(old) + _OVERHEAD_BYTES
            self._bodies[key] = body
            self._room_bytes -= len(body) + _OVERHEAD_BYTES
            while self._room_bytes < 0 and self._bodies:
                _, oldest = self._bodies.popitem(last=False)
                self._room_bytes += len(oldest) + _OVERHEAD_BYTES

    def recall(self, source: str, run: str, first: int, last: int) -> list[bytes]:
        with self._lock:
            if (source, run, first) not in self._bodies:
                later = (key[2] for key in self._bodies if key[2] > first and key[:2] == (source, run))
                first = min(later, default=last + 1)
            keys = ((source, run, seq) for seq in range(first, min(last + 1, first + MOST_PARTICLES)))
            return [self._bodies[key] for key in keys if key in self._bodies]
