"""The folder of sealed history. Its names tell all that the daemon needs, so no catalogue can fall out of step.

A segment is a folder that appears whole, by one rename. When it expires, only its hourly counts stay.
"""

import itertools
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from spmsd.store.journal.schema import FILE_NAME
from spmsd_client._support.errors import Damaged, UserError
from spmsd_client._support.files import write_whole

FOLDER_NAME = "history"
FORMAT_VERSION = 1
PARTICLES = "particles.parquet"
MISSES = "misses.parquet"
HOURLY = "hourly.parquet"
# In one segment. A query pays for each file, and the journal's tail is converted when it is first asked about.
MOST_PARTICLES = 16_384
MOST_MISSES = 100_000
_VERSION_FILE = "VERSION"
_PARTIAL = ".partial"
_NAME = re.compile(r"(expired_)?n(\d+)-(\d+)_m(\d+)_u(\d+)")


class DamagedSegment(Damaged):
    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)
        self.path = path
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.path} is damaged ({self.cause}); restore it from a backup, or move it away to go on without it"


class Segment(NamedTuple):
    """The particles from `first_n` up to `end_n`, and the misses from the segment before up to `end_miss`."""

    end_n: int
    end_miss: int
    is_merged: bool  # the hourly counts of every segment up to here
    first_n: int
    uptime_s: int  # of its last particle
    folder: Path

    @property
    def path(self) -> Path:
        prefix = "expired_" if self.is_merged else ""
        return self.folder / f"{prefix}n{self.first_n:012d}-{self.end_n:012d}_m{self.end_miss}_u{self.uptime_s}"

    def has(self, name: str) -> bool:
        return (self.path / name).exists()

    def size_bytes(self) -> int:
        with suppress(FileNotFoundError), os.scandir(self.path) as entries:
            return sum(entry.stat().st_size for entry in entries)
        return 0

    def expire(self) -> None:
        """This needs no room on the disk."""
        # In this order, a kill in between leaves a file that the next call finds.
        for name in (MISSES, PARTICLES):
            (self.path / name).unlink(missing_ok=True)


class Segments:
    """A listing, the oldest first."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        found = [] if folder is None else _segments_in(folder)
        merged_at = max((place for place, segment in enumerate(found) if segment.is_merged), default=0)
        self.superseded = found[:merged_at]
        self.all = found[merged_at:]
        self.end_n = found[-1].end_n if found else 0
        self.end_miss = found[-1].end_miss if found else 0

    @staticmethod
    def beside(journal_path: Path) -> "Segments":
        """A journal under another name, such as a damaged one, stands alone."""
        return Segments(journal_path.with_name(FOLDER_NAME) if journal_path.name == FILE_NAME else None)

    def kept(self, first_n: int = 0) -> Iterator[Segment]:
        """Those that have not expired, without any that end before `first_n`."""
        return (segment for segment in self.all if segment.end_n >= first_n and segment.has(PARTICLES))

    def expired_first(self) -> list[Segment]:
        """Those before the oldest that is kept."""
        return list(itertools.takewhile(lambda segment: not segment.has(PARTICLES), self.all))


@contextmanager
def appearing_whole(segment: Segment) -> Iterator[Path]:
    """A folder to write into, which becomes the segment once the block has ended well. One writer at a time."""
    version_path = segment.folder / _VERSION_FILE
    if not version_path.exists():
        write_whole(version_path, b"%d\n" % FORMAT_VERSION)
        _sync(segment.folder.parent)
    partial = segment.folder / _PARTIAL
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir()
    try:
        yield partial
        for path in (*partial.iterdir(), partial):
            _sync(path)
        partial.rename(segment.path)
        _sync(segment.folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _sync(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _segments_in(folder: Path) -> list[Segment]:
    try:
        names = [path.name for path in folder.iterdir()]
        version = (folder / _VERSION_FILE).read_bytes().strip() if _VERSION_FILE in names else b""
    except FileNotFoundError:
        return []
    except OSError as error:
        raise UserError(f"cannot read {folder}: {error.strerror}") from None
    if version.isdigit() and int(version) > FORMAT_VERSION:
        raise UserError(
            f"{folder} has format version {int(version)}, from a newer spmsd; this one reads up to {FORMAT_VERSION}"
        )
    segments = []
    for match in filter(None, map(_NAME.fullmatch, names)):
        first_n, end_n, end_miss, uptime_s = map(int, match.groups()[1:])
        segments.append(Segment(end_n, end_miss, bool(match[1]), first_n, uptime_s, folder))
    return sorted(segments)
