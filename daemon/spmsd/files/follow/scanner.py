"""Finding new and changed files by polling, which also works on network shares."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from spmsd.files.readers.detect import is_candidate, natural_order, without_derived
from spmsd_client._support.logs import LimitedLog

# A folder's time of change is coarse, and a share may cache it. So young ones are listed, and all at times.
_YOUNG_S, _LIST_ALL_EVERY_S = 5.0, 30.0


@dataclass
class OpenFile:
    """One that is not finished with. Times are this process's own, as a share's clock may be off."""

    size_bytes: int
    modified_ns: int
    changed_at: float
    # The patience that it was last read with since it changed; -1 if it was not.
    read_with: int = -1


@dataclass
class _Folder:
    modified_ns: int
    changed_at: float
    children: list[str]


class Scanner:
    def __init__(self, root: Path, finished_names: Callable[[str], set[str]]) -> None:
        self.files: dict[str, dict[str, OpenFile]] = {}  # by relative folder and name
        self._root, self._finished_names, self._log = root, finished_names, LimitedLog(1)
        self._folders: dict[str, _Folder] = {}
        self._listed_all_at = 0.0

    def scan(self) -> None:
        now = time.monotonic()
        everything = now - self._listed_all_at > _LIST_ALL_EVERY_S
        self._listed_all_at = now if everything else self._listed_all_at
        waiting, present = ["."], set()
        while waiting:
            folder = waiting.pop()
            try:
                waiting += reversed(self._scan_folder(folder, now, everything))
                present.add(folder)
            except OSError as error:
                self._log.warning("folder_unreadable", folder=str(self._root / folder), error=error.strerror)
        for gone in self._folders.keys() - present:
            del self._folders[gone]
            self.files.pop(gone, None)

    def _scan_folder(self, folder: str, now: float, everything: bool) -> list[str]:
        path = self._root / folder
        modified_ns, known = path.stat().st_mtime_ns, self._folders.get(folder)
        if known is None or known.modified_ns != modified_ns:
            known = self._folders[folder] = _Folder(modified_ns, now, [])
        files = self.files.setdefault(folder, {})
        if everything or now - known.changed_at < _YOUNG_S:
            with os.scandir(path) as found:
                entries = [entry for entry in found if is_candidate(entry.name)]
            children = sorted((e.name for e in entries if e.is_dir(follow_symlinks=False)), key=natural_order)
            known.children = [str(PurePosixPath(folder, name)) for name in children]
            names = set(without_derived([entry.name for entry in entries if entry.is_file()]))
            for name in sorted(names - files.keys() - self._finished_names(folder), key=natural_order):
                files[name] = OpenFile(-1, 0, now)
        for name, file in list(files.items()):
            try:
                status = (path / name).stat()
            except FileNotFoundError:
                del files[name]
                continue
            if (status.st_size, status.st_mtime_ns) != (file.size_bytes, file.modified_ns):
                files[name] = OpenFile(status.st_size, status.st_mtime_ns, now)
        return known.children
