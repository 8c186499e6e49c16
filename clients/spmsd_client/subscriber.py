"""The receiving side: every particle once and in order, however slow the reader and across restarts."""

import json
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import zmq

from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import write_whole
from spmsd_client._support.logs import log
from spmsd_client.transport.keys import client_keys
from spmsd_client.transport.link import Link
from spmsd_client.transport.requester import Requester

_PLACE_VERSION = 1
_SILENCE_S = 5.0
_ANSWER_S = 5.0
_SAVE_EVERY_S = 1.0
_TICK_S = 0.1
# Each attempt leaves an event, and a program that never calls `receive` lets them pile up.
_RECONNECT_MS = 1000
_PAGE_PARTICLES = 500


class Subscriber:
    """Receives calibrated particles from `spmsd run`.

        with Subscriber() as subscriber:
            for particle in subscriber:
                print(particle["n"], particle["markers"])

    It starts with the next particle, or with number `n`. What it misses of the live stream it fetches from the
    daemon's journal. With `place_file` it goes on where it stopped; a particle counts as done when the next is
    asked for or the subscriber is closed without an error. `secret_key` and `server_key` encrypt the link.

    `missed` counts particles that the journal did not have any more. `rewinds` counts the times that the daemon gave
    numbers out again after a power cut; the particles from there on come anew.
    """

    def __init__(
        self,
        publish: str = "tcp://127.0.0.1:5556",
        query: str = "tcp://127.0.0.1:5557",
        *,
        n: int | None = None,
        epoch: int | None = None,
        place_file: str | Path | None = None,
        topics: tuple[str, ...] = (),
        secret_key: str | Path | None = None,
        server_key: str | Path | None = None,
    ) -> None:
        self.n = n
        self.epoch = epoch
        self.missed = 0
        self.rewinds = 0
        self._place_file = Path(place_file) if place_file else None
        self._saved_at = 0.0
        if self._place_file and self._place_file.exists():
            self.n, self.epoch = _read_place(self._place_file)
        self._topics = {topic.encode() for topic in topics}
        self._waiting: deque[dict[str, Any]] = deque()
        # One past the last particle that the daemon is known to have; None until its status is known.
        self._end: int | None = None
        self._past_epochs: deque[int | None] = deque(maxlen=100)
        self._tended_at = 0.0
        self._handed_out = False
        keys = client_keys(secret_key, server_key)
        with ExitStack() as stack:
            context = zmq.Context()
            stack.callback(context.term)
            wanted = (b"particle", b"heartbeat", *self._topics)
            self._link = Link(context, publish, keys, _SILENCE_S, wanted, quiet=True, reconnect_ivl_max=_RECONNECT_MS)
            stack.callback(self._link.close)
            self._requester = Requester(context, query, keys)
            stack.callback(self._requester.close)
            self._fetcher = Requester(context, query, keys)
            stack.callback(self._fetcher.close)
            self._stack = stack.pop_all()
        self._fetch(1.0)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        while True:
            if particle := self.receive():
                yield particle

    def receive(self, timeout_s: float | None = None) -> dict[str, Any] | None:
        """The next particle, or None if none comes in time. Messages of further `topics` come with a key `topic`."""
        self._handed_out = False
        if self._place_file and time.monotonic() - self._saved_at > _SAVE_EVERY_S:
            self._save_place(self.n)
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while not self._waiting:
            wait_s = _TICK_S if deadline is None else min(max(deadline - time.monotonic(), 0), _TICK_S)
            if self._end is None or self.n is None or self.n < self._end:
                self._fetch(wait_s)
            else:
                self._listen(wait_s)
            if deadline is not None and time.monotonic() >= deadline and not self._waiting:
                return None
        message = self._waiting.popleft()
        if "topic" not in message:
            self._skip_to(message["n"])
            self.n = message["n"] + 1
            self._handed_out = True
        return message

    def ask(self, op: str, timeout_s: float = _ANSWER_S, **fields: Any) -> dict[str, Any]:
        """A query, such as `ask("spectrum", polarity="pos", window=600)`. Raises ValueError if it fails."""
        return self._requester.ask({"op": op, **fields}, timeout_s)  # type: ignore[no-any-return]

    def close(self) -> None:
        self.__exit__(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        with self._stack:
            self._save_place(self.n - 1 if error_type and self._handed_out and self.n else self.n)
            self._place_file = None

    def _listen(self, wait_s: float) -> None:
        if time.monotonic() - self._tended_at > _TICK_S:
            self._tended_at = time.monotonic()
            self._link.tend()
        zmq.zmq_poll([(socket, zmq.POLLIN) for socket in self._link.sockets], int(1000 * wait_s))
        for frames in self._link.messages():
            topic = frames[0].bytes
            message = wire.decode(frames[-1].bytes)
            if topic not in (b"particle", b"heartbeat"):
                self._waiting.append(message | {"topic": topic.decode()})
            elif message.get("epoch") != self.epoch and message.get("epoch") not in self._past_epochs:
                self._end = None
            elif message.get("epoch") == self.epoch and message["n"] is not None and self._end is not None:
                self._end = max(self._end, message["n"] + 1)
                if topic == b"particle" and message["n"] == self.n:
                    self._waiting.append(message)
            if self._waiting or self._end != self.n:
                return

    def _fetch(self, wait_s: float) -> None:
        """Ask for the daemon's status while that is unknown, else for the particles from `n` on."""
        fetcher = self._fetcher
        if fetcher.asked_at is None or time.monotonic() - fetcher.asked_at > _ANSWER_S:
            fetcher.send(
                {"op": "status"} if self._end is None else {"op": "since", "n": self.n, "limit": _PAGE_PARTICLES}
            )
        if (body := fetcher.receive(wait_s)) is None:
            return
        answer = wire.decode(body)
        if "error" in answer:
            log.warning("query_failed", error=answer["error"])
            time.sleep(_TICK_S)
        elif self._end is None:
            self._take_status(answer)
        elif answer["epoch"] != self.epoch:
            self._end = None
        else:
            self._waiting.extend(answer["particles"])
            if not answer["particles"]:
                self._skip_to(self._end)

    def _take_status(self, status: dict[str, Any]) -> None:
        self._end = 0 if status["n"] is None else status["n"] + 1
        valid_to = self._end
        if self.epoch not in (None, status["epoch"]):
            later = [first for epoch, first in status["starts"] if epoch > self.epoch]
            valid_to = min(later or [first for _, first in status["starts"]])
            self._past_epochs.append(self.epoch)
        if self.n is not None and self.n > valid_to:
            log.warning("numbers_given_again", first=valid_to, last=self.n - 1, cause="a power cut or a new journal")
            self.n = valid_to
            self.rewinds += 1
        if self.n is None:
            self.n = self._end
        self.epoch = status["epoch"]

    def _skip_to(self, n: int) -> None:
        if self.n is not None and n > self.n:
            log.warning("particles_missed", first=self.n, last=n - 1, cause="the journal does not have them")
            self.missed += n - self.n
            self.n = n

    def _save_place(self, n: int | None) -> None:
        self._saved_at = time.monotonic()
        if self._place_file and n is not None:
            place = {"version": _PLACE_VERSION, "n": n, "epoch": self.epoch}
            try:
                write_whole(self._place_file, json.dumps(place).encode())
            except OSError as error:
                log.warning("place_not_saved", error=str(error))


def _read_place(path: Path) -> tuple[int, int | None]:
    try:
        place = json.loads(path.read_bytes())
        if place["version"] == _PLACE_VERSION:
            return int(place["n"]), place["epoch"]
    except (ValueError, KeyError, TypeError):
        pass
    raise UserError(f"{path} is not a place file that this release can read; remove it to start with the next particle")
