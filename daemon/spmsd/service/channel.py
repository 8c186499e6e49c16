"""What the daemon and its own workers say to each other, over a socket pair that nobody else has."""

import pickle
import socket
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spmsd.chemistry.library import Library
from spmsd.pipeline.settings import CalibrationSettings

_LENGTH_BYTES = 8


class Setup:
    """The library travels whole, so a worker that starts later cannot meet a file that was spoiled since."""

    def __init__(self, settings: CalibrationSettings, library: Library, lock_folder: Path) -> None:
        self._packed, self.lock_folder = pickle.dumps((settings, library), -1), lock_folder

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
    return pickle.loads(_exactly(channel, int.from_bytes(_exactly(channel, _LENGTH_BYTES))))


def _exactly(channel: socket.socket, size: int) -> bytearray:
    buffer = bytearray(size)
    rest = memoryview(buffer)
    while rest:
        if not (count := channel.recv_into(rest)):
            raise EOFError
        rest = rest[count:]
    return buffer
