"""The two ways to feed, put together."""

import hashlib
import threading
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from spmsd.files.follow.bookmarks import Bookmarks
from spmsd.files.follow.follower import Follower
from spmsd.files.follow.sender import Sender, replay
from spmsd.files.readers.items import ReadOptions
from spmsd.files.readers.reading import OnDamage, read_inputs
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import lock
from spmsd_client._support.logs import log
from spmsd_client.outlet import Outlet, ResendStore

_STORE_MB = 256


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
        inputs, store = read_inputs(paths, self.options, self.on_damage), ResendStore(_STORE_MB if self.backfill else 0)
        with closing(
            Outlet(self.bind, self.backfill, store.recall, self.secret_key, self.allowed_keys, True)
        ) as outlet:
            sender = Sender(outlet, self.rate_per_s, self.stop)
            replay(inputs, sender, store, self.on_damage)
        return sender.count

    def follow(self, folder: Path, state_dir: Path, settle_s: float) -> int:
        if not folder.is_dir():
            raise UserError(f"--follow needs a folder, and {folder} is none")
        name = f"follow-{hashlib.sha256(bytes(folder.resolve())).hexdigest()[:12]}"
        with ExitStack() as stack:
            stack.enter_context(lock(state_dir / f"{name}.lock", "feeder of this folder"))
            bookmarks = Bookmarks(
                state_dir / f"{name}.sqlite", self.options.source or folder.resolve().name, self.options.run
            )
            stack.callback(bookmarks.close)
            follower = Follower(folder, self.options, bookmarks, settle_s, self.on_damage)
            outlet = Outlet(self.bind, self.backfill, follower.recall, self.secret_key, self.allowed_keys, True)
            stack.callback(outlet.close)
            if self.backfill or bookmarks.stopped_cleanly:
                outlet.announce(bookmarks.source, bookmarks.run, bookmarks.next_seq - 1 if bookmarks.next_seq else None)
            log.info(
                "following", folder=str(folder), source=bookmarks.source, run=bookmarks.run, next_seq=bookmarks.next_seq
            )
            sender = Sender(outlet, self.rate_per_s, self.stop)
            follower.run(sender, has_backfill=bool(self.backfill))
        return sender.count
