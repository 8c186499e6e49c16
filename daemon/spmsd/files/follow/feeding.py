"""The two ways to feed, put together."""

import itertools
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from spmsd.files.follow.followed_folder import followed_folder
from spmsd.files.follow.follower import Follower
from spmsd.files.follow.sender import Sender
from spmsd.files.readers.items import Miss, OnDamage, ReadOptions
from spmsd.files.readers.reading import identity, packed_miss, read_inputs
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import log
from spmsd_client.sending import resending
from spmsd_client.sending.memory_store import MemoryStore
from spmsd_client.sending.sockets import SenderSockets
from spmsd_client.wire.limits import MAX_NAME_CHARACTERS

_REPLAY_STORE_MB = 256
_PATIENCE_AT_END_S = 60.0
_PATIENCE_AT_STOP_S = 2.0


@dataclass
class Feeding:
    bind: str
    backfill: str | None
    rate_per_s: float | None
    secret_key: Path | None
    allowed_keys: Path | None
    options: ReadOptions
    on_damage: OnDamage
    stop: threading.Event

    def replay(self, paths: list[Path]) -> int:
        """Returns the number of particles sent."""
        store = MemoryStore(_REPLAY_STORE_MB if self.backfill else 0)
        sender = self._sender(store.recall)
        try:
            self._replay(paths, sender, store)
        finally:
            if not sender.sockets.close(_PATIENCE_AT_STOP_S if self.stop.is_set() else _PATIENCE_AT_END_S):
                log.warning("particles_not_taken", advice="a listener did not take the last ones; feed the files again")
        return sender.count

    def follow(self, folder: Path, state_dir: Path, settle_s: float) -> int:
        """Until told to stop. Returns the number of particles sent."""
        with ExitStack() as stack:
            followed = followed_folder(folder, state_dir, self.options, settle_s, self.on_damage, self.stop)
            database, outbox, follower, recall = stack.enter_context(followed)
            sender = self._sender(recall.particles)
            stack.callback(lambda: outbox.close(sender.sockets.close(_PATIENCE_AT_STOP_S)))
            sender.sockets.announce(database.source, database.run, outbox.last_sent_seq())
            names = {"source": database.source, "run": database.run}
            log.info("following", folder=str(folder), **names, next_seq=follower.bookmarks.next_seq)
            try:
                with self._reading_aside(follower):
                    sender.send_from(outbox, database.source, database.run)
            except sqlite3.Error as error:
                raise UserError(f"cannot use {database.path}: {error}") from None
        return sender.count

    def _sender(self, recall: resending.Recall) -> Sender:
        sockets = SenderSockets(self.bind, self.backfill, recall, self.secret_key, self.allowed_keys, sender_waits=True)
        return Sender(sockets, self.rate_per_s, self.stop)

    @contextmanager
    def _reading_aside(self, follower: Follower) -> Iterator[None]:
        """On a thread that an exit does not wait for, as a share can hang. If it fails, all stops."""
        failures: list[Exception] = []

        def read() -> None:
            try:
                follower.run()
            except Exception as error:
                failures.append(error)
                self.stop.set()

        thread = threading.Thread(target=read, name="follower", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.stop.set()
            thread.join(_PATIENCE_AT_STOP_S)
        if failures:
            raise failures[0]

    def _replay(self, paths: list[Path], sender: Sender, store: MemoryStore) -> None:
        miss_seqs = itertools.count()
        miss_run = ""

        def send_miss(miss: Miss) -> None:
            nonlocal miss_run
            # Named after the first, so that the misses of files that are fed again count as repeats too.
            miss_run = miss_run or identity(miss).hex() + (self.options.run or "")[: MAX_NAME_CHARACTERS // 2]
            sender.send_miss(packed_miss(miss, miss.source or "", run=miss_run, seq=next(miss_seqs)))

        for body, origin in read_inputs(paths, self.options, self.on_damage, on_miss=send_miss):
            try:
                particle = wire.decode_particle(body)
            except wire.BadMessage as error:
                self.on_damage(origin, error.detail)
                continue
            key = (particle.source, particle.run, particle.seq)
            store.keep(key, body)
            if not sender.send_particle(*key, body):
                return
