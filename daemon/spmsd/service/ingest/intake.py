"""The input sockets, read into the dispatcher for as long as it has room."""

import time
from collections.abc import Callable
from typing import NamedTuple

from spmsd.config import LimitSettings
from spmsd.service.counters import Counters
from spmsd.service.ingest.inputs import Input
from spmsd.service.workers.dispatcher import OVERHEAD_BYTES, Arrived, Dispatcher, Note
from spmsd_client import wire
from spmsd_client._support.logs import LimitedLog, log
from spmsd_client.transport.addresses import is_local
from spmsd_client.transport.link import Link
from spmsd_client.transport.sockets import Context, Socket
from spmsd_client.wire.limits import MAX_MESSAGE_BYTES

# A frame between the limit on messages and this is refused in place. A larger one makes libzmq cut the link.
MAX_FRAME_BYTES = 2 * MAX_MESSAGE_BYTES
_SOCKET_MESSAGES = 64
_SOCKET_OPTIONS = {"maxmsgsize": MAX_FRAME_BYTES, "rcvhwm": _SOCKET_MESSAGES}
_REFILL_MS = 1
_READ_AT_ONCE = 1024

# Takes a particle's source, the preset that it states, and the time.
HearPreset = Callable[[str, str | None, float], None]


class Heard(NamedTuple):
    heartbeat: wire.Heartbeat
    input: str


class Intake:
    def __init__(
        self,
        context: Context,
        inputs: list[Input],
        limits: LimitSettings,
        dispatcher: Dispatcher,
        counters: Counters,
        hear_preset: HearPreset,
    ) -> None:
        self._dispatcher = dispatcher
        self._counters = counters
        self._hear_preset = hear_preset
        self._log = LimitedLog(1)
        self._most_bytes = limits.queue_mb * 2**20
        self._links: list[tuple[str, Link]] = []
        try:
            for input in inputs:
                self._links.append((input.name, _open_link(context, input, limits.silent_link_s)))
        except BaseException:
            self.close()
            raise

    @property
    def is_full(self) -> bool:
        return self._dispatcher.size_bytes >= self._most_bytes

    @property
    def fill(self) -> float:
        return min(self._dispatcher.size_bytes / self._most_bytes, 1.0)

    @property
    def connected(self) -> dict[str, bool]:
        """By the input's name."""
        return {name: link.connected for name, link in self._links}

    def sockets(self) -> list[Socket]:
        """Those to wait on. While the queue is full there are none: the sender keeps what it can, the rest is a gap."""
        return [] if self.is_full else [socket for _, link in self._links for socket in link.sockets]

    def read(self) -> int:
        """Returns the number of messages."""
        now = time.monotonic()
        total = sum(self._read_link(link, name, now) for name, link in self._links if not self.is_full)
        if self.is_full and self._links:
            self._log.warning("message_queue_full", waiting=self._dispatcher.particle_count)
            # Each input gets its turn at being first.
            self._links.append(self._links.pop(0))
        return total

    def take_particles(self, bodies: list[bytes], input: str, now: float) -> list[wire.Header]:
        """Returns the headers of those that are not rejected."""
        headers = []
        particles = []
        last = None
        for body in bodies:
            try:
                header = wire.peek(body)
            except wire.BadMessage as error:
                self._counters.reject(error.reason, error.detail, input)
                continue
            if last is None or last.source != header.source or last.packed_instrument != header.packed_instrument:
                self._hear_preset(header.source, header.instrument, now)
                last = header
            headers.append(header)
            particles.append(Arrived(body, header.source, input, now))
        self._dispatcher.put(headers, particles)
        return headers

    def tend(self) -> None:
        for name, link in self._links:
            if link.tend():
                detail = f"a frame past {MAX_FRAME_BYTES:,} bytes, or a broken one, cut the link"
                self._counters.reject("too_large", detail, name)

    def close(self) -> None:
        for _, link in self._links:
            link.close()
        self._links = []

    def _read_link(self, link: Link, input: str, now: float) -> int:
        count = 0
        while True:
            read_count = self._read_waiting(link, _READ_AT_ONCE - count, input, now)
            count += read_count
            if count == _READ_AT_ONCE or self.is_full:
                return count
            # A socket that was full has more behind it, which libzmq's thread fetches in a moment.
            if read_count < _SOCKET_MESSAGES // 2 or not link.sockets[-1].poll(_REFILL_MS):
                return count

    def _read_waiting(self, link: Link, most: int, input: str, now: float) -> int:
        room_bytes = self._most_bytes - self._dispatcher.size_bytes
        bodies = []
        count = 0
        for frames in link.messages():
            if len(frames) == 1 or (len(frames) == 2 and frames[0].bytes == b"particle"):
                bodies.append(frames[-1].bytes)
            else:
                self.take_particles(bodies, input, now)
                bodies = []
                self._take_other([frame.bytes for frame in frames], input)
            count += 1
            room_bytes -= len(frames[-1]) + OVERHEAD_BYTES
            if count == most or room_bytes <= 0:
                break
        self.take_particles(bodies, input, now)
        return count

    def _take_other(self, frames: list[bytes], input: str) -> None:
        try:
            self._dispatcher.put_note(_note_of(frames, input))
        except wire.BadMessage as error:
            self._counters.reject(error.reason, error.detail, input)


def _open_link(context: Context, input: Input, silence_s: float) -> Link:
    if input.keys is None and not is_local(input.endpoint):
        log.warning("open_address_without_keys", endpoint=input.endpoint, advice="this input is not encrypted")
    return Link(context, input.endpoint, input.keys, silence_s, (b"",), False, **_SOCKET_OPTIONS)


def _note_of(frames: list[bytes], input: str) -> Note:
    if len(frames) > 2:
        raise wire.BadMessage("topic", f"a message has {len(frames)} frames; it must have a topic and a map")
    topic, body = frames
    if topic == b"heartbeat":
        heartbeat = wire.decode_heartbeat(body)
        return Note(heartbeat.source, Heard(heartbeat, input))
    if topic == b"miss":
        miss = wire.decode_miss(body)
        return Note(miss.source, miss)
    raise wire.BadMessage("topic", f"the topic {topic[:40]!r} is neither particle, heartbeat nor miss")
