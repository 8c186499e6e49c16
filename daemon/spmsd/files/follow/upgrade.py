"""Bookmarks of format 1 knew a particle by its place in a file. Here the files are read once, to learn the content."""

import json
import math
import threading
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from spmsd.files.follow.bookmarks import Bookmarks, Known
from spmsd.files.follow.database import Database
from spmsd.files.follow.records import Place, file_digest, records_of
from spmsd.files.readers.detect import detect
from spmsd.files.readers.items import ReadOptions
from spmsd.files.readers.reading import cause_of
from spmsd_client._support.errors import Damaged, UserError
from spmsd_client._support.logs import LimitedLog, log

_RETRY_S = 5.0


@dataclass
class Upgrade:
    """As format 1 did, it trusts a file that has its old name and has not shrunk. It can be cut off at any point."""

    root: Path
    options: ReadOptions
    database: Database
    bookmarks: Bookmarks
    stop: threading.Event

    def __post_init__(self) -> None:
        self._left: list[tuple[str, str]] | None = None
        if self.database.one("SELECT 1 FROM sqlite_master WHERE name = 'sent_v1'"):
            self._left = self.database.all("SELECT DISTINCT folder, names FROM sent_v1")
            log.info("upgrading_bookmarks", files=len(self._left), advice="the files that were sent are read once more")
        self._log = LimitedLog(1)
        self._retry_at = 0.0
        self._new_from = math.inf

    def step(self, folder_is_away: bool) -> set[str]:
        """Returns the files that must not be sent yet, as it is not known what of them was."""
        if self._left is None:
            return set()
        if folder_is_away:
            # If it is merely empty, the files that come may have old names, but will have new dates.
            self._new_from = min(self._new_from, time.time())
        elif time.monotonic() >= self._retry_at:
            self._left = [files for files in self._left if self.stop.is_set() or not self._learn(*files)]
            self._retry_at = time.monotonic() + _RETRY_S
            self.bookmarks.commit()
        if self._left or self.stop.is_set():
            return {Path(folder, name).as_posix() for folder, names in self._left for name in json.loads(names)}
        with self.database.writing() as connection:
            connection.executescript("BEGIN; DROP TABLE sent_v1; DROP TABLE files_v1; COMMIT;")
        self._left = None
        log.info("bookmarks_upgraded")
        return set()

    def _learn(self, folder: str, names: str) -> bool:
        """False if it must be tried again."""
        query = "SELECT items, seq FROM sent_v1 WHERE folder = ? AND names = ? ORDER BY seq"
        seq_of_item = dict(self.database.all(query, folder, names))
        for name in json.loads(names):
            try:
                with suppress(Damaged):
                    self._learn_file(folder, name, seq_of_item, is_alone=len(json.loads(names)) == 1)
            except (OSError, UserError) as error:
                if not (isinstance(error, FileNotFoundError) and self._folder_is_there()):
                    self._log.warning("file_unreadable", file=str(self.root / folder / name), error=cause_of(error))
                    return False
        self.bookmarks.commit_if_due()
        return True

    def _learn_file(self, folder: str, name: str, seq_of_item: dict[int, int], is_alone: bool) -> None:
        query = "SELECT items, size FROM files_v1 WHERE folder = ? AND name = ?"
        item_count, size_bytes = self.database.one(query, folder, name)
        path = self.root / folder / name
        status = path.stat()
        # Of a particle's two files, only the first one's size was kept.
        if status.st_mtime > self._new_from or (is_alone and status.st_size < size_bytes):
            return
        known = detect(path, self.options.settings)
        if known.one_particle:
            if status.st_size == size_bytes or not is_alone:
                sent = Known(max(seq_of_item.values()))
                self.bookmarks.remember(file_digest(path), sent)
                for record in records_of([path], known, self.options, Place()):
                    self.bookmarks.remember(record.digest, sent)
            return
        with closing(records_of([path], known, self.options, Place())) as records:
            for number, record in zip(range(item_count), records, strict=False):
                self.bookmarks.remember(record.digest, Known(seq_of_item.get(number)))
                self.bookmarks.commit_if_due()

    def _folder_is_there(self) -> bool:
        with suppress(OSError):
            return any(self.root.iterdir())
        return False
