"""Answering the daemon's `resend`."""

import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

import msgspec
import zmq

from spmsd_client import wire
from spmsd_client._support.logs import LimitedLog
from spmsd_client.transport.keys import ServerKeys
from spmsd_client.transport.sockets import DONT_WAIT, Context, bind
from spmsd_client.wire.legacy import respell

# Gives the particles that are still kept of (source, run, first, last), in order. OSError means "not just now".
Recall = Callable[[str, str, int, int], Iterable[bytes]]

MOST_PARTICLES = 500
MOST_BYTES = 16 * 2**20
_LARGEST_REQUEST_BYTES = 2**16
_ANSWERS_WAITING = 4
# The daemon waits 5 s for an answer.
_ANSWER_WITHIN_S = 2.0


class _Resend(msgspec.Struct):
    op: str
    source: str
    run: str
    first: int
    last: int


class ResendServer:
    """Particles are recalled on a thread of their own, as a share that hangs must not stop heartbeats or an exit."""

    def __init__(self, context: Context, endpoint: str, keys: ServerKeys | None, recall: Recall) -> None:
        self.gave_at = 0.0
        self._socket = bind(
            context, zmq.ROUTER, endpoint, keys, maxmsgsize=_LARGEST_REQUEST_BYTES, sndhwm=_ANSWERS_WAITING
        )
        self._keys = keys
        self._recall = recall
        self._log = LimitedLog(1)
        self._recalling: threading.Thread | None = None
        # By request. One that came too late waits here for the daemon to ask again.
        self._answers: dict[bytes, dict[str, Any]] = {}

    def serve(self, wait_s: float) -> None:
        """Answer one request, if one comes in time."""
        if self._keys:
            self._keys.drop_removed(self._socket)
        if not self._socket.poll(int(1000 * wait_s)):
            return
        *envelope, request = self._socket.recv_multipart()
        if request not in self._answers and not (self._recalling and self._recalling.is_alive()):
            self._recalling = threading.Thread(target=self._prepare, args=(request,), name="spmsd-recall", daemon=True)
            self._recalling.start()
            self._recalling.join(_ANSWER_WITHIN_S)
        answer = self._answers.pop(request, {"error": "the sender is still reading them", "retry": True})
        self._socket.send_multipart([*envelope, wire.encode(answer)], DONT_WAIT)
        if "particles" in answer:
            self.gave_at = time.monotonic()

    def close(self) -> None:
        self._socket.close()

    def _prepare(self, request: bytes) -> None:
        answer: dict[str, Any]
        try:
            answer = {"particles": self._particles_for(request)}
        except OSError as error:
            self._log.warning("resend_postponed", error=str(error))
            answer = {"error": ascii(str(error)), "retry": True}
        except (ValueError, IndexError, OverflowError, RecursionError, msgspec.DecodeError) as error:
            self._log.warning("resend_failed", error=str(error))
            answer = {"error": str(error)}
        if len(self._answers) >= _ANSWERS_WAITING:
            self._answers.clear()
        self._answers[request] = answer

    def _particles_for(self, request: bytes) -> list[msgspec.Raw]:
        asked = msgspec.msgpack.decode(respell(request), type=_Resend)
        if asked.op != "resend":
            raise ValueError("op must be resend")
        particles = []
        size_bytes = 0
        for particle in self._recall(asked.source, asked.run, asked.first, asked.last):
            particles.append(msgspec.Raw(particle))
            size_bytes += len(particle)
            if size_bytes > MOST_BYTES or len(particles) == MOST_PARTICLES:
                break
        return particles
