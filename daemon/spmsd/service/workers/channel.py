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
    """Raises EOFError and OSError."""
    return pickle.loads(_read(channel, int.from_bytes(_read(channel, _LENGTH_BYTES))))


def _read(channel: socket.socket, size_bytes: int) -> bytes:
    parts = []
    while size_bytes:
        parts.append(_some(channel, size_bytes))
        size_bytes -= len(parts[-1])
    return b"".join(parts)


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
