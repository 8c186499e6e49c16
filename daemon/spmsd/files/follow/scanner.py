"""Finding new, changed and vanished files by polling, which also works on network shares.

What changed lately is looked at in every scan. All else is swept in turn, within a small share of a core.
"""

import os
import posixpath
import stat
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from spmsd.files.follow.records import stamp_of
from spmsd.files.readers.file_names import is_candidate, should_be_data
from spmsd.store.journal.schema import FILE_NAME as JOURNAL_NAME
from spmsd_client._support.logs import LimitedLog

_ROOT = ""
_RECENT = 32
# A folder's time of change is coarse, and a share may cache it. So one that has changed is listed for a while.
_YOUNG_S = 3.0
_LISTING_SHARE = 0.1
_SWEEP_SHARE = 0.03
_SWEEP_EVERY_S = 1.0
_LONGEST_SWEEP_STEP_S = 0.1


@dataclass(slots=True)
class Unread:
    """A file that is new or has changed. Times are this process's own, as a share's clock may be off."""

    status: os.stat_result
    changed_at: float
    noticed_at: float


@dataclass
class _Folder:
    # By name, the stamp with which a file was read to its end.
    files: dict[str, str | None] = field(default_factory=dict)
    children: set[str] = field(default_factory=set)
    others: set[str] = field(default_factory=set)
    modified_ns: int | None = None
    changed_at: float = 0.0
    list_from: float = 0.0


class Scanner:
    """Paths are relative to the root, with forward slashes."""

    def __init__(self, root: Path, stamps: Iterable[tuple[str, str | None]], leave_out: Path) -> None:
        self.unread: dict[str, Unread] = {}
        self.is_away = False
        # Counts the changes among the names that are no data, such as calibration files.
        self.other_changes = 0
        self.now = time.monotonic()  # of the last scan
        # When the last sweep that has ended began.
        self.swept_at: float | None = None
        self._root = str(root)
        self._leave_out = leave_out.resolve()
        self._log = LimitedLog(1)
        self._folders = {_ROOT: _Folder()}
        for path, stamp in stamps:
            folder, name = posixpath.split(path)
            self._folder(folder).files[name] = stamp
        self._recent_folders: dict[str, None] = {}
        self._recent_files: dict[str, None] = {}
        self._gone: dict[str, Unread | None] = {}
        self._root_identity: tuple[int, int] | None = None
        self._sweep: Iterator[None] | None = None
        self._sweep_credit_s = 0.0
        self._sweep_from = 0.0

    def scan(self) -> list[str]:
        """Brings `unread` up to date, and returns the files that have gone."""
        elapsed_s = time.monotonic() - self.now
        self.now += elapsed_s
        self.is_away = not self._root_is_there()
        if self.is_away:
            return []
        for folder in list({_ROOT: None} | self._recent_folders):
            self._look_at_folder(folder)
        for path in list(self.unread | self._recent_files):
            self._look_at_file(path)
        self._sweep_on(elapsed_s)
        return self._take_gone()

    def names_beside(self, path: str) -> list[str]:
        return list(self._folder(posixpath.dirname(path)).files)

    def finish(self, path: str) -> None:
        """It has been read to its end, as it was at the last scan."""
        folder, name = posixpath.split(path)
        self._folders[folder].files[name] = stamp_of(self.unread.pop(path).status)
        _note_recent(self._recent_files, path)

    def _root_is_there(self) -> bool:
        """A share that is not mounted leaves an empty folder, which is not the one that held the files."""
        try:
            status = Path(self._root).stat()
            identity = (status.st_dev, status.st_ino)
            if identity == self._root_identity:
                return True
            with os.scandir(self._root) as entries:
                is_empty = next(entries, None) is None
        except OSError as error:
            self._log.warning("folder_unreadable", folder=self._root, error=error.strerror)
            return False
        if not is_empty:
            self._root_identity = identity
        elif self._root_identity is not None:
            self._log.warning("folder_unreadable", folder=self._root, error="it is empty; is the share mounted?")
        return not is_empty

    def _folder(self, folder: str) -> _Folder:
        if folder not in self._folders:
            parent, name = posixpath.split(folder)
            self._folder(parent).children.add(name)
            self._folders[folder] = _Folder()
        return self._folders[folder]

    def _look_at_folder(self, folder: str, list_anyway: bool = False) -> None:
        if (known := self._folders.get(folder)) is None:
            return
        is_first_look = known.modified_ns is None
        try:
            modified_ns = Path(self._root, folder).stat().st_mtime_ns
            if modified_ns != known.modified_ns:
                known.changed_at = self.now
                _note_recent(self._recent_folders, folder)
            if list_anyway or (self.now - known.changed_at < _YOUNG_S and self.now >= known.list_from):
                self._list(folder, known)
                known.modified_ns = modified_ns
        except OSError as error:
            if folder == _ROOT or not isinstance(error, FileNotFoundError | NotADirectoryError):
                self._log.warning("folder_unreadable", folder=str(Path(self._root, folder)), error=error.strerror)
            else:
                self._drop_folder(folder)
            return
        for name in list(known.files) if is_first_look else ():
            self._look_at_file(posixpath.join(folder, name))
        for child in [posixpath.join(folder, name) for name in known.children]:
            if self._folders[child].modified_ns is None:
                self._look_at_folder(child)

    def _list(self, folder: str, known: _Folder) -> None:
        started_s = time.thread_time()
        names = set(os.listdir(Path(self._root, folder)))  # noqa: PTH208 (a Path for each name costs ten times more)
        new_names = names.difference(known.files, known.children, known.others)
        self.other_changes += not known.others <= names
        known.others &= names
        known.list_from = self.now + (time.thread_time() - started_s) / _LISTING_SHARE
        for name in known.files.keys() - names:
            self._drop_file(posixpath.join(folder, name))
        for name in known.children - names:
            self._drop_folder(posixpath.join(folder, name))
        for name in new_names:
            path = Path(self._root, folder, name)
            if not is_candidate(name, misses=True):
                known.others.add(name)
                self.other_changes += 1
            elif not os.path.isdir(path):  # noqa: PTH112 (this one raises nothing)
                known.files[name] = None
                self._look_at_file(posixpath.join(folder, name))
            # The sealed history beside a journal is read through it.
            elif path.is_symlink() or JOURNAL_NAME in names or path.resolve() == self._leave_out:
                known.others.add(name)
            else:
                self._folder(posixpath.join(folder, name))

    def _look_at_file(self, path: str) -> None:
        folder, name = posixpath.split(path)
        if folder not in self._folders or name not in (files := self._folders[folder].files):
            return
        try:
            status = os.stat(os.path.join(self._root, path))  # noqa: PTH116, PTH118 (as above)
        except (FileNotFoundError, NotADirectoryError):
            self._drop_file(path)
            return
        except OSError as error:
            self._log.warning("file_unreadable", file=str(Path(self._root, path)), error=error.strerror)
            return
        unread = self.unread.get(path)
        if not stat.S_ISREG(status.st_mode):
            self._drop_file(path)
        elif stamp_of(status) != (stamp_of(unread.status) if unread else files[name]):
            self.unread[path] = Unread(status, self.now, unread.noticed_at if unread else self.now)

    def _drop_file(self, path: str) -> None:
        folder, name = posixpath.split(path)
        del self._folders[folder].files[name]
        self._gone[path] = self.unread.pop(path, None)

    def _drop_folder(self, folder: str) -> None:
        for name in list(self._folders[folder].files):
            self._drop_file(posixpath.join(folder, name))
        for name in list(self._folders[folder].children):
            self._drop_folder(posixpath.join(folder, name))
        parent, name = posixpath.split(folder)
        self._folders[parent].children.remove(name)
        del self._folders[folder]

    def _take_gone(self) -> list[str]:
        gone = self._gone
        self._gone = {}
        inodes = {unread.status.st_ino for unread in self.unread.values()} if gone else set()
        for path, unread in gone.items():
            if unread and unread.status.st_ino not in inodes and should_be_data(Path(path)):
                advice = "unless it is still somewhere in the folder, its newest particles are not sent"
                self._log.warning("file_gone_unread", file=str(Path(self._root, path)), advice=advice)
        return list(gone)

    def _sweep_on(self, elapsed_s: float) -> None:
        self._sweep_credit_s = min(self._sweep_credit_s + _SWEEP_SHARE * elapsed_s, _LONGEST_SWEEP_STEP_S)
        if self._sweep is None and self.now >= self._sweep_from:
            self._sweep = self._everything()
            self._sweep_from = self.now + _SWEEP_EVERY_S
        if self._sweep is None or self._sweep_credit_s <= 0:
            return
        started_s = time.thread_time()
        # On a share the waiting counts too, as it holds up new particles.
        end_at = time.monotonic() + min(self._sweep_credit_s / _LISTING_SHARE, _LONGEST_SWEEP_STEP_S)
        if not any(time.monotonic() > end_at for _ in self._sweep):
            self._sweep = None
        self._sweep_credit_s -= time.thread_time() - started_s

    def _everything(self) -> Iterator[None]:
        began_at = self.now
        for folder, known in list(self._folders.items()):
            self._look_at_folder(folder, list_anyway=True)
            yield
            for name in list(known.files):
                self._look_at_file(posixpath.join(folder, name))
                yield
        self.swept_at = began_at


def _note_recent(recent: dict[str, None], path: str) -> None:
    recent.pop(path, None)
    recent[path] = None
    if len(recent) > _RECENT:
        del recent[next(iter(recent))]
