"""What the daemon and its own workers say to each other, over a socket pair that nobody else has."""

import pickle
import select
import socket
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spmsd.chemistry.library import Library
from spmsd.pipeline.settings import CalibrationSettings

PATIENCE_S = 2.0
_LENGTH_BYTES = 8
_FIRST_READ_BYTES = 2**15


class Setup:
    """The library travels whole, so a worker that starts later cannot meet a file that was spoiled since."""

    def __init__(self, settings: CalibrationSettings, library: Library, lock_folder: Path) -> None:
        self._packed = pickle.dumps((settings, library), -1)
        self.lock_folder = lock_folder

    def unpack(self) -> tuple[CalibrationSettings, Library]:
        return pickle.loads(self._packed)  # type: ignore[no-any-return]


class Ready:
    pass


@dataclass
class Crashed:
    cause: str


def packed(message: object) -> bytes:
    body = pickle.dumps(message, -1)
    return len(body).to_bytes(_LENGTH_BYTES) + body


def send(channel: socket.socket, message: object) -> None:
    channel.sendall(packed(message))


def receive(channel: socket.socket) -> Any:
    """Only one message is ever under way, so the first read may take all there is. Raises EOFError and OSError."""
    start = b""
    while len(start) < _LENGTH_BYTES:
        start += _some(channel, _FIRST_READ_BYTES)
    parts = [start[_LENGTH_BYTES:]]
    missing = int.from_bytes(start[:_LENGTH_BYTES]) - len(parts[0])
    while missing:
        parts.append(_some(channel, missing))
        missing -= len(parts[-1])
    return pickle.loads(b"".join(parts))


def _some(channel: socket.socket, most_bytes: int) -> bytes:
    try:
        part = channel.recv(most_bytes)
    except BlockingIOError:
        # The daemon's end does not block. Once a worker has begun to answer, the rest follows unless it is frozen.
        select.select([channel], [], [], PATIENCE_S)
        part = channel.recv(most_bytes)
    if not part:
        raise EOFError
    return part
