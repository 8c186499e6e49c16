"""A file's particles and misses, each with its place and a digest of its content."""

import hashlib
import os
import zlib
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from spmsd.files.readers.detect import Format
from spmsd.files.readers.items import Item, Miss, ReadOptions, Skipped
from spmsd.files.readers.reading import identity, items_of
from spmsd_client._support.errors import Damaged

_DIGEST_BYTES = 16
_HEAD_BYTES = 4096


class Place(NamedTuple):
    """In a file: after so many items; and, in a format that can be read on from there, at this byte."""

    item: int = 0
    byte: int | None = None


class Record(NamedTuple):
    item: Item | Miss | Skipped
    # Where each polarity has a file of its own, one for each. Else one, under the name "".
    digests: dict[str, bytes]
    place: Place

    @property
    def digest(self) -> bytes:
        return next(iter(self.digests.values()))


def stamp_of(status: os.stat_result) -> str:
    """Changes when a file does. The time of change shows a copy that kept the size and the date."""
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def head_checksum(path: Path, size_bytes: int) -> int:
    """Of a file's start, as far as it went when it had this size."""
    with path.open("rb") as file:
        return zlib.crc32(file.read(min(size_bytes, _HEAD_BYTES)))


def file_digest(path: Path) -> bytes:
    """Of a file that is one particle, or one polarity of it. It spares parsing a file that was only moved."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.blake2b(digest_size=_DIGEST_BYTES)).digest()


def records_of(paths: list[Path], known: Format, options: ReadOptions, start: Place) -> Generator[Record, None, None]:
    """From `start` on, or from the beginning if that has no byte. Raises Damaged, and OSError for a passing fault."""
    place = start if start.byte else Place()
    digest = b""
    items = items_of(paths, known, options, start_byte=start.byte) if start.byte else items_of(paths, known, options)
    try:
        with closing(items):
            for item in items:
                if isinstance(item, Skipped):
                    # Known by what it follows, as its cause names a line that depends on where the reading began.
                    digests = {"": digest_of_damage(digest or ascii(item.cause).encode())}
                elif isinstance(item, Item) and isinstance(item.written, dict):
                    digests = {part: identity(item._replace(written=own)) for part, own in item.written.items()}
                else:
                    digests = {"": identity(item)}
                yield (record := Record(item, digests, place))
                digest = record.digest
                place = Place(place.item + 1, item.end_byte)
    except Damaged as error:
        if isinstance(error.__cause__, OSError) and error.__cause__.errno:
            raise error.__cause__ from None
        raise


def digest_of_damage(digest: bytes, kind: bytes = b"skipped") -> bytes:
    """Remembered so that damage is named once. It is no particle's, so one that was refused can still be sent."""
    return hashlib.sha256(kind + digest).digest()[:_DIGEST_BYTES]
