"""Zip, gzip, bzip2 and tar. They are unpacked into a temporary folder, within limits, and read as a folder is."""

import bz2
import gzip
import os
import shutil
import struct
import tarfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any

from spmsd.files.readers.lines import head_of
from spmsd_client._support.errors import Damaged

ZIP_MAGIC = b"PK\x03\x04"
GZIP_MAGIC = b"\x1f\x8b\x08"
MAX_DEPTH = 3
_MAX_MEMBERS = 300_000
# Tables of mostly zeros shrink 50 times. An archive may always unpack to the floor.
_MAX_RATIO = 200
_FLOOR_BYTES = 2**30
_CHUNK_BYTES = 2**16
_UTF8_NAME_FLAG = 0x800
_FAULTS = (EOFError, zlib.error, zipfile.BadZipFile, tarfile.TarError, gzip.BadGzipFile, NotImplementedError)


class _TooLarge(Damaged):
    pass


@dataclass
class Unpacking:
    """Into a folder. What came out before a fault is kept."""

    folder: Path
    room_bytes: int
    sheet: str | None = None
    faults: list[str] = field(default_factory=list)
    # Files of which only the start could be had.
    cut_short: set[Path] = field(default_factory=set)

    @classmethod
    def of(cls, archive: Path, folder: Path, outer: "Unpacking | None", sheet: str | None) -> "Unpacking":
        room_bytes = outer.room_bytes if outer else max(_MAX_RATIO * archive.stat().st_size, _FLOOR_BYTES)
        return cls(folder, min(room_bytes, shutil.disk_usage(folder).free // 2), sheet)

    def write(self, name: str, source: Any, modified_s: float) -> None:
        """A name cannot lead out of the folder, nor replace a file."""
        parts = [part.replace(":", "_") for part in PurePosixPath(name.replace("\\", "/")).parts]
        target = self.folder.joinpath(*(part for part in parts if part.strip("./")))
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            file = target.open("xb")
        except (OSError, ValueError) as error:
            self.faults.append(f"{name[:200]} cannot be unpacked: {getattr(error, 'strerror', error)}")
            return
        with file:
            self._copy(source, file, target)
        if target.exists():
            os.utime(target, (modified_s, modified_s))

    def _copy(self, source: Any, file: IO[bytes], target: Path) -> None:
        try:
            while chunk := source.read1(_CHUNK_BYTES):
                if len(chunk) > self.room_bytes:
                    self.cut_short.add(target)
                    raise _TooLarge(
                        f"it unpacks to more than the limit ({_MAX_RATIO} times its size, and half of the free space "
                        "in the temporary folder); unpack it yourself"
                    )
                self.room_bytes -= file.write(chunk)
        except (EOFError, tarfile.ReadError):
            self.cut_short.add(target)
            self.faults.append(f"{target.name} is cut short")
        except (*_FAULTS, OSError) as error:
            if isinstance(error, OSError) and error.errno:
                raise
            # Where a checksum fails, any of the values may be wrong.
            file.close()
            target.unlink()
            self.faults.append(f"{target.name} is damaged: {error}")


def is_archive(head: bytes) -> bool:
    return head.startswith((ZIP_MAGIC, GZIP_MAGIC)) or _is_bzip2(head) or _is_tar(head)


def _is_bzip2(head: bytes) -> bool:
    return head.startswith(b"BZh") and head[4:10] == b"1AY&SY"


def _is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def open_zip(path: Path) -> zipfile.ZipFile:
    """Raises Damaged. Its list of members is loaded whole, so the size of that is checked first."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 2**17, 0))
        tail = file.read()
    at = tail.rfind(b"PK\x06\x06")
    if at >= 0 and at + 40 <= len(tail) and struct.unpack_from("<Q", tail, at + 32)[0] > _MAX_MEMBERS:
        raise Damaged(f"it holds more than {_MAX_MEMBERS:,} files, which is the limit; unpack it yourself")
    try:
        return zipfile.ZipFile(path)
    except (*_FAULTS, ValueError) as error:
        raise Damaged(f"it is a zip file that is cut short or damaged: {error}") from None


def refusal_of(member: zipfile.ZipInfo) -> str | None:
    if member.flag_bits & 1:
        return "has a password"
    # Python unpacks the other methods without a bound on memory.
    return None if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) else "is not packed with deflate"


def unpack(path: Path, unpacking: Unpacking) -> None:
    head = head_of(path)
    try:
        if head.startswith(ZIP_MAGIC):
            _unpack_zip(path, unpacking)
        elif _is_tar(head):
            _unpack_tar(path, unpacking)
        else:
            with bz2.open(path) if _is_bzip2(head) else gzip.open(path) as source:
                unpacking.write(_inner_name(path), source, path.stat().st_mtime)
    except (_TooLarge, *_FAULTS) as error:
        unpacking.faults.append(str(error) if isinstance(error, _TooLarge) else f"it is damaged: {error}")


def _inner_name(path: Path) -> str:
    return path.stem if path.suffix.lower() in (".gz", ".bz2", ".gzip", ".tgz") else path.name


def _members(archive: zipfile.ZipFile) -> Iterator[tuple[str, zipfile.ZipInfo]]:
    for member in archive.infolist():
        name = member.filename
        if not member.flag_bits & _UTF8_NAME_FLAG:
            # Windows writes names in its code page, and Linux in UTF-8, neither with a mark.
            for encoding in ("gb18030", "utf-8"):
                with suppress(UnicodeError):
                    name = member.filename.encode("cp437").decode(encoding)
        if not member.is_dir():
            yield name, member


def _unpack_zip(path: Path, unpacking: Unpacking) -> None:
    with open_zip(path) as archive:
        for name, member in _members(archive):
            if refusal := refusal_of(member):
                unpacking.faults.append(f"{name} {refusal}; unpack it yourself")
                continue
            try:
                with archive.open(member) as source:
                    unpacking.write(name, source, time.mktime((*member.date_time, 0, 0, -1)))
            except _FAULTS as error:
                unpacking.faults.append(f"{name} is damaged: {error}")


def _unpack_tar(path: Path, unpacking: Unpacking) -> None:
    with tarfile.open(path, "r:") as archive:
        for count, member in enumerate(archive):
            if count == _MAX_MEMBERS:
                raise _TooLarge(f"it holds more than {_MAX_MEMBERS:,} files, which is the limit; unpack it yourself")
            if member.isreg():
                unpacking.write(member.name, archive.extractfile(member), member.mtime)


def is_unpacked_beside(path: Path) -> bool:
    """Whether its files lie beside it with their sizes, so that to read both would double the particles."""
    head = head_of(path)
    with suppress(OSError, ValueError):
        if head.startswith(GZIP_MAGIC) and (beside := path.with_name(_inner_name(path))) != path:
            with path.open("rb") as file:
                file.seek(-4, os.SEEK_END)
                return beside.stat().st_size % 2**32 == int.from_bytes(file.read(), "little")
        if head.startswith(ZIP_MAGIC):
            with open_zip(path) as archive:
                members = list(_members(archive))
                return any(_are_in(folder, members, archive) for folder in (path.parent, path.with_suffix("")))
    return False


def _are_in(folder: Path, members: list[tuple[str, zipfile.ZipInfo]], archive: zipfile.ZipFile) -> bool:
    with suppress(OSError):
        if all((folder / name).stat().st_size == member.file_size for name, member in members):
            name, first = members[0]
            return not refusal_of(first) and archive.open(first).read(_CHUNK_BYTES) == head_of(folder / name)
    return False
