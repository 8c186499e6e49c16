"""The input sockets, read into the dispatcher for as long as it has room."""

import time

from spmsd.config import Config
from spmsd.service.counters import Counters
from spmsd.service.workers.dispatcher import Arrived, Dispatcher, Note
from spmsd_client import wire
from spmsd_client._support.logs import LimitedLog, log
from spmsd_client.transport.keys import ClientKeys, client_keys
from spmsd_client.transport.link import Link
from spmsd_client.transport.sockets import Context, Socket, is_local
from spmsd_client.wire.limits import MAX_MESSAGE_BYTES

# A frame between the limit on messages and this is refused in place. A larger one makes libzmq cut the link.
MAX_FRAME_BYTES = 2 * MAX_MESSAGE_BYTES
_SOCKET_QUEUE = 64
_READ_AT_ONCE = 512


def input_keys(config: Config, number: int) -> ClientKeys | None:
    server_key = config.security.input_keys[number : number + 1]
    return client_keys(config.security.secret_key, server_key[0]) if any(server_key) else None


class Intake:
    def __init__(self, context: Context, config: Config, dispatcher: Dispatcher, counters: Counters) -> None:
        self._dispatcher, self._counters, self._log = dispatcher, counters, LimitedLog(1)
        self._most_bytes = config.limits.queue_mb * 2**20
        self.links: list[Link] = []
        for number, endpoint in enumerate(config.input):
            keys = input_keys(config, number)
            if keys is None and not is_local(endpoint):
                log.warning("open_address_without_keys", endpoint=endpoint, advice="this input is not encrypted")
            options = {"maxmsgsize": MAX_FRAME_BYTES, "rcvhwm": _SOCKET_QUEUE}
            self.links.append(Link(context, endpoint, keys, config.limits.silent_link_s, (b"",), False, **options))

    @property
    def is_full(self) -> bool:
        return self._dispatcher.size_bytes >= self._most_bytes

    @property
    def fill(self) -> float:
        return min(self._dispatcher.size_bytes / self._most_bytes, 1.0)

    def sockets(self) -> list[Socket]:
        """Those to wait on. While the queue is full there are none: the sender keeps what it can, the rest is a gap."""
        return [] if self.is_full else [socket for link in self.links for socket in link.sockets]

    def read(self) -> int:
        now, total = time.monotonic(), 0
        for link in self.links:
            for count, frames in enumerate(() if self.is_full else link.messages(), 1):
                total += 1
                topic = frames[0].bytes if len(frames) == 2 else b"particle"
                if topic == b"particle" and len(frames) <= 2:
                    self.take_particle(frames[-1].bytes, link.endpoint, now)
                else:
                    self._take_other(topic, [frame.bytes for frame in frames], link.endpoint)
                if count == _READ_AT_ONCE or self.is_full:
                    break
        if self.is_full:
            self._log.warning("message_queue_full", waiting=self._dispatcher.particle_count)
            # Each input gets its turn at being first.
            self.links.append(self.links.pop(0))
        return total

    def take_particle(self, body: bytes, input: str, now: float) -> wire.Header | None:
        try:
            header = wire.peek(body)
        except wire.BadMessage as error:
            self._counters.reject(error.reason, error.detail, input)
            return None
        self._dispatcher.put(header, Arrived(body, header.source, input, now))
        return header

    def tend(self) -> None:
        for link in self.links:
            if link.tend():
                self._counters.reject(
                    "too_large", f"a frame past {MAX_FRAME_BYTES:,} bytes, or a broken one, cut the link", link.endpoint
                )

    def close(self) -> None:
        for link in self.links:
            link.close()
        self.links = []

    def _take_other(self, topic: bytes, frames: list[bytes], input: str) -> None:
        try:
            if len(frames) > 2:
                raise wire.BadMessage("topic", f"a message has {len(frames)} frames; it must have a topic and a map")
            if topic != b"heartbeat":
                raise wire.BadMessage("topic", f"the topic {topic[:40]!r} is neither particle nor heartbeat")
            heartbeat = wire.decode_heartbeat(frames[1])
        except wire.BadMessage as error:
            self._counters.reject(error.reason, error.detail, input)
        else:
            self._dispatcher.put_note(Note(heartbeat.source, (heartbeat, input)))
