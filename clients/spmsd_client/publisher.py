"""The acquisition side: numbers particles, publishes them, and keeps the latest for resending."""

import atexit
import threading
import time as clock
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import log
from spmsd_client.sending.disk_store import DiskStore
from spmsd_client.sending.memory_store import MemoryStore
from spmsd_client.sending.sockets import SenderSockets

_FIRST_SEND_WAITS_S = 3.0


class Publisher:
    """Sends particles to `spmsd run`.

        with Publisher("my-instrument") as publisher:
            publisher.send(pos={"tof": tof, "area": area, "axis": {"t0": -714.8, "k": 1216.5}})

    `send` never waits for a slow or absent daemon. With `backfill`, the daemon can fetch what it missed from the
    latest `store_mb` of particles. With `store_file` these are kept on disk, and outlast a restart of this program.
    `instrument` names the preset that fits. `secret_key` and `allowed_keys`, a folder, encrypt both sockets.
    """

    def __init__(
        self,
        source: str = "instrument",
        bind: str = "tcp://127.0.0.1:5555",
        *,
        backfill: str | None = None,
        run: str | None = None,
        store_mb: float = 256,
        store_file: str | Path | None = None,
        instrument: str | None = None,
        secret_key: str | Path | None = None,
        allowed_keys: str | Path | None = None,
    ) -> None:
        if store_file and not backfill:
            raise UserError("store_file needs backfill, through which the daemon fetches what the file holds")
        if instrument not in (None, *wire.INSTRUMENTS):
            raise UserError(f"instrument is {instrument!r}; it must be one of {', '.join(wire.INSTRUMENTS)}")
        self.source = source
        self._instrument = instrument
        self._lock = threading.Lock()
        self._untaken: list[range] = []
        self._has_sent = False
        self._is_closed = False
        self._disk = DiskStore(Path(store_file), store_mb, source) if store_file else None
        self._store = self._disk or MemoryStore(store_mb if backfill else 0)
        run, self._next_seq = self._disk.place_to_go_on(run) if self._disk else (run, 0)
        self.run = run or new_run_name()
        with ExitStack() as on_failure:
            on_failure.callback(self._close_store)
            self._sockets = SenderSockets(bind, backfill, self._recall, secret_key, allowed_keys)
            on_failure.pop_all()
        for earlier_run in self._disk.runs() if self._disk else ():
            self._sockets.announce(*earlier_run)
        self._sockets.announce(source, self.run, self._next_seq - 1 if self._next_seq else None)
        atexit.register(self.close)

    @property
    def untaken(self) -> int:
        """Particles that no daemon was there to take when they were sent, and that none has fetched since."""
        return sum(map(len, self._untaken))

    def send(
        self,
        pos: Mapping[str, Any] | None = None,
        neg: Mapping[str, Any] | None = None,
        *,
        time: float | None = None,
        size_nm: float | None = None,
        meta: Mapping[str, Any] | None = None,
    ) -> int:
        """Send one particle and return its `seq`. Raises ValueError for one that the daemon would refuse."""
        with self._lock:
            seq = self._next_seq
            fields = {"size_nm": size_nm, "instrument": self._instrument, "meta": meta, "pos": pos, "neg": neg}
            body = self._message(time, run=self.run, seq=seq, **fields)
            wire.decode_particle(body)
            self._wait_if_first()
            self._store.keep((self.source, self.run, seq), body)
            if not self._sockets.offer(b"particle", body):
                self._note_untaken(seq)
            self._sockets.announce(self.source, self.run, seq)
            self._next_seq += 1
        return seq

    def miss(self, *, time: float | None = None, size_nm: float | None = None, count: int = 1) -> None:
        """Tell of particles that were sized but gave no spectrum. Misses are not kept for a daemon that is away."""
        with self._lock:
            body = self._message(time, size_nm=size_nm, count=count)
            wire.decode_miss(body)
            self._wait_if_first()
            self._sockets.offer(b"miss", body)

    def wait_for_subscriber(self, timeout_s: float | None = None) -> bool:
        """True once the daemon is listening."""
        return self._sockets.wait_for_listener(timeout_s)

    def close(self) -> None:
        """Waits briefly, so that the daemon can take and fetch the last particles. Warns of those that it did not."""
        with self._lock:
            if self._is_closed:
                return
            self._is_closed = True
        atexit.unregister(self.close)
        all_went_out = self._sockets.close()
        self._close_store()
        if self.untaken or not all_went_out:
            log.warning(
                "particles_not_taken",
                source=self.source,
                count=self.untaken,
                more_were_under_way=not all_went_out,
                advice="store_file keeps them for the next start"
                if self._disk
                else "they are lost; with backfill and store_file they would wait for the next start",
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _message(self, time: float | None, **fields: object) -> bytes:
        if self._is_closed:
            raise UserError("this Publisher is closed")
        given = {name: value for name, value in fields.items() if value is not None}
        return wire.encode({"v": 1, "source": self.source, "time": clock.time() if time is None else time, **given})

    def _wait_if_first(self) -> None:
        # A daemon that is running finds a new socket within a moment.
        if not self._has_sent:
            self._sockets.wait_for_listener(_FIRST_SEND_WAITS_S)
            self._has_sent = True

    def _note_untaken(self, seq: int) -> None:
        follows_last = self._untaken and self._untaken[-1].stop == seq
        first = self._untaken.pop().start if follows_last else seq
        self._untaken.append(range(first, seq + 1))

    def _recall(self, source: str, run: str, first: int, last: int) -> Iterator[bytes]:
        for body in self._store.recall(source, run, first, last):
            if (source, run) == (self.source, self.run):
                self._note_taken(wire.peek(body).seq)
            yield body

    def _note_taken(self, seq: int) -> None:
        with self._lock:
            for place, seqs in enumerate(self._untaken):
                if seq in seqs:
                    rest = (range(seqs.start, seq), range(seq + 1, seqs.stop))
                    self._untaken[place : place + 1] = filter(None, rest)
                    return

    def _close_store(self) -> None:
        if self._disk:
            self._disk.close(self.run, self._next_seq)


def new_run_name() -> str:
    return f"{clock.strftime('%Y%m%dT%H%M%SZ', clock.gmtime())}-{uuid.uuid4().hex[:6]}"
