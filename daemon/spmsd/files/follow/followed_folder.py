"""The parts that follow one folder, put together. They know no socket."""

import hashlib
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import NamedTuple

from spmsd.files.follow.bookmarks import Bookmarks
from spmsd.files.follow.database import Database
from spmsd.files.follow.follower import Follower
from spmsd.files.follow.outbox import OUTBOX_BYTES, Outbox
from spmsd.files.follow.recall import Recall
from spmsd.files.follow.scanner import Scanner
from spmsd.files.follow.upgrade import Upgrade
from spmsd.files.readers.items import OnDamage, ReadOptions
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import lock
from spmsd_client._support.logs import log
from spmsd_client.wire.limits import MAX_NAME_CHARACTERS


class FollowedFolder(NamedTuple):
    database: Database
    outbox: Outbox
    follower: Follower
    recall: Recall


@contextmanager
def followed_folder(
    folder: Path,
    state_dir: Path,
    options: ReadOptions,
    settle_s: float,
    on_damage: OnDamage,
    stop: threading.Event,
    outbox_bytes: int = OUTBOX_BYTES,
) -> Iterator[FollowedFolder]:
    path = bookmarks_path(folder, state_dir)
    # One that was followed before is on a share that is away, and is waited for.
    if not (path.exists() or folder.is_dir()):
        raise UserError(f"--follow needs a folder, and {folder} is none")
    source = options.source or source_name(folder.resolve())
    with (
        lock(path.with_suffix(".lock"), "feeder of this folder"),
        closing(Database(path, source, options.run)) as database,
    ):
        if options.source not in (None, database.source) or options.run not in (None, database.run):
            advice = "a folder keeps its first names; for new ones give another --state-dir, which sends it all again"
            log.warning("names_not_changed", source=database.source, run=database.run, advice=advice)
        outbox = Outbox(database, outbox_bytes)
        bookmarks = Bookmarks(database, outbox, stop)
        scanner = Scanner(folder, bookmarks.stamps(), leave_out=state_dir)
        upgrade = Upgrade(folder, options, database, bookmarks, stop)
        follower = Follower(folder, options, bookmarks, outbox, scanner, upgrade, settle_s, on_damage, stop)
        yield FollowedFolder(database, outbox, follower, Recall(folder, options, bookmarks, outbox))


def bookmarks_path(folder: Path, state_dir: Path) -> Path:
    return state_dir / f"follow-{hashlib.sha256(bytes(folder.resolve())).hexdigest()[:12]}.sqlite"


def source_name(folder: PurePath) -> str:
    """The folder's name. The root of a drive or of a share has none, so it gets the letter or the share's name."""
    anchor = folder.anchor.replace("\\", "/").strip("/:").rpartition("/")[2]
    name = folder.name or anchor or "instrument"
    return name.encode(errors="replace").decode()[:MAX_NAME_CHARACTERS]
