"""The acquisition side: numbers particles, publishes them, and keeps the latest for resending."""

import threading
import time as clock
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from spmsd_client import wire
from spmsd_client.outlet import Outlet, ResendStore

_FIRST_SEND_WAITS_S = 3.0


class Publisher:
    """Sends particles to `spmsd run`.

        with Publisher("my-instrument") as publisher:
            publisher.send(pos={"tof": tof, "area": area, "axis": {"t0": -714.8, "k": 1216.5}})

    `send` never waits for a slow or absent daemon. With `backfill`, the daemon can fetch what it missed from the
    latest `store_mb` of particles. `secret_key` and `allowed_keys`, a folder, encrypt both sockets.
    """

    def __init__(
        self,
        source: str = "instrument",
        bind: str = "tcp://127.0.0.1:5555",
        *,
        backfill: str | None = None,
        run: str | None = None,
        store_mb: float = 256,
        secret_key: str | Path | None = None,
        allowed_keys: str | Path | None = None,
    ) -> None:
        self.source, self.run = source, run or new_run_name()
        self._next_seq, self._numbering = 0, threading.Lock()
        self._store = ResendStore(store_mb if backfill else 0)
        self._outlet = Outlet(bind, backfill, self._store.recall, secret_key, allowed_keys)
        self._outlet.announce(source, self.run, None)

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
        fields = {
            "time": clock.time() if time is None else time,
            "size_nm": size_nm,
            "meta": meta,
            "pos": pos,
            "neg": neg,
        }
        with self._numbering:
            key = (self.source, self.run, self._next_seq)
            head = dict(zip(("v", "source", "run", "seq"), (1, *key), strict=True))
            body = wire.encode(head | {name: value for name, value in fields.items() if value is not None})
            wire.decode_particle(body)
            if self._next_seq == 0:
                # A daemon that is running finds a new socket within a moment.
                self._outlet.wait_for_subscriber(_FIRST_SEND_WAITS_S)
            self._store.keep(key, body)
            self._outlet.send(key, body)
            self._next_seq += 1
        return key[2]

    def wait_for_subscriber(self, timeout_s: float | None = None) -> bool:
        """True once the daemon is listening."""
        return self._outlet.wait_for_subscriber(timeout_s)

    def close(self) -> None:
        """Waits briefly, so that the daemon can take and fetch the last particles."""
        self._outlet.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def new_run_name() -> str:
    return f"{clock.strftime('%Y%m%dT%H%M%SZ', clock.gmtime())}-{uuid.uuid4().hex[:6]}"
