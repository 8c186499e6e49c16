"""Files that appear whole or not at all, and folders that one process has to itself."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import platformdirs

from spmsd_client._support.errors import UserError


def default_state_dir() -> Path:
    # systemd joins several StateDirectory= with colons.
    given = os.environ.get("STATE_DIRECTORY", "").split(os.pathsep)[0]
    folder = Path(given or platformdirs.user_state_dir("spmsd", appauthor=False))
    if not (given or folder.is_absolute()):
        raise UserError("there is no home folder to keep state in; give --state-dir")
    return folder


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once the block has ended well."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)


def set_aside(path: Path, *companion_suffixes: str) -> Path:
    """Rename a damaged file so that it is kept. Returns its new path."""
    number = 1
    while (kept := path.with_name(f"{path.stem}.damaged-{number}{path.suffix}")).exists():
        number += 1
    for suffix in (*companion_suffixes, ""):
        if Path(f"{path}{suffix}").exists():
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    return kept


def lock(path: Path, holder: str) -> IO[bytes]:
    """Held until the file is closed or the process ends, however it ends."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab")
    except OSError as error:
        raise UserError(f"cannot use the state folder {path.parent}: {error.strerror}") from None
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        file.close()
        raise UserError(
            f"another {holder} is already using the state folder {path.parent}; stop it or give another --state-dir"
        ) from None
    return file
