"""Reading the journal's SQLite file: while a daemon writes it or none does, and with no right to write."""

import re
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from spmsd.store.journal.schema import FILE_NAME, format_version
from spmsd_client._support.errors import UserError

_T = TypeVar("_T")
PAGE_BYTES = 8 * 2**20
PAGE_ROWS = 2000
# From one Unix time up to, but without, another.
Times = tuple[float, float]
ALL_TIMES = (-1e300, 1e300)

_SHARED = "mode=ro"
_WITHOUT_LOG = "immutable=1"
_WITH_PRIVATE_INDEX = "mode=ro&vfs=unix-none"
_ATTEMPTS = 5
_PAUSE_S = 0.05


class JournalFile:
    """Each read has a connection of its own, so none holds the writer's log open, and none creates a file."""

    def __init__(self, path: Path) -> None:
        """`path` is the file or its state folder."""
        try:
            self.path = path / FILE_NAME if path.is_dir() else path
            self.path.stat()
            self._read(lambda connection: format_version(connection, self.path))
        except (FileNotFoundError, NotADirectoryError):
            raise UserError(f"there is no journal at {self.path}") from None
        except (PermissionError, sqlite3.OperationalError) as error:
            advice = "A service's state folder is readable by the members of its group, spmsd."
            raise UserError(f"cannot read {path}: {getattr(error, 'strerror', error)}. {advice}") from None

    def rows(self, query: str, *parameters: object) -> list[Any]:
        return self._read(lambda connection: connection.execute(query, parameters).fetchall())

    def is_being_sealed(self) -> bool:
        """Whether a daemon that seals has it open, or had when it was killed."""
        return self._access()[0] == _SHARED and self._has_misses_table()

    def span(self) -> tuple[int, int]:
        """The first n, and one past the last."""
        first, last = self.rows("SELECT (SELECT min(n) FROM particles), (SELECT max(n) FROM particles)")[0]
        return (0, 0) if first is None else (first, last + 1)

    def page(
        self, columns: str, first: int, end: int, times: Times = ALL_TIMES, most_rows: int = PAGE_ROWS
    ) -> list[Any]:
        """Rows of n and `columns` for the first so many particles of a range."""
        query = f"SELECT n, {columns} FROM particles WHERE n >= ? AND n < ? AND time >= ? AND time < ? ORDER BY n"

        def read(connection: sqlite3.Connection) -> list[Any]:
            return first_page(connection.execute(query, (first, end, *times)), most_rows)

        return self._read(read)

    def misses(self, first_id: int, most: int) -> list[Any]:
        """Rows of an id and the fields of a MissRow."""
        if not self._has_misses_table():
            return []
        return self.rows("SELECT * FROM misses WHERE id >= ? ORDER BY id LIMIT ?", first_id, most)

    def _has_misses_table(self) -> bool:
        return bool(self.rows("SELECT 1 FROM sqlite_master WHERE name = 'misses'"))

    def _read(self, read: Callable[[sqlite3.Connection], _T]) -> _T:
        for attempts_left in reversed(range(_ATTEMPTS)):
            access = self._access()
            try:
                with closing(self._connect(access[0])) as connection:
                    result = read(connection)
            except sqlite3.DatabaseError as error:
                may_pass = isinstance(error, sqlite3.OperationalError) or self._access() != access
                if not (may_pass and attempts_left):
                    raise
                time.sleep(_PAUSE_S)
                continue
            # Without locks, a read counts only if no daemon has started meanwhile.
            if access[0] == _SHARED or self._access() == access:
                return result
        raise sqlite3.OperationalError("the journal keeps changing, and has no index file (-shm) to share")

    def _access(self) -> tuple[str, int]:
        """How to open the file so that SQLite makes no log or index, and when it last changed if that takes no lock."""
        has_log = Path(f"{self.path}-wal").exists()
        if has_log and Path(f"{self.path}-shm").exists():
            return _SHARED, 0
        try:
            changed_ns = self.path.stat().st_mtime_ns
        except FileNotFoundError:
            raise UserError(f"there is no journal at {self.path}") from None
        if has_log and Path(f"{self.path}-wal").stat().st_size:
            return _WITH_PRIVATE_INDEX, changed_ns
        return _WITHOUT_LOG, changed_ns

    def _connect(self, options: str) -> sqlite3.Connection:
        # SQLite takes no host in a URI, so that of a Windows share goes into the path.
        uri = re.sub("^file://(?!/)", "file:////", self.path.absolute().as_uri())
        connection = sqlite3.connect(f"{uri}?{options}", uri=True)
        if options == _WITH_PRIVATE_INDEX:
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        return connection


def first_page(rows: Any, most_rows: int, page: list[Any] | None = None) -> list[Any]:
    """The first so many of some rows, or fewer if they are large. They are put into `page` as they come."""
    page = [] if page is None else page
    size_bytes = 0
    for row in rows:
        page.append(row)
        size_bytes += sum(len(value) for value in row if isinstance(value, bytes))
        if size_bytes > PAGE_BYTES or len(page) == most_rows:
            break
    return page
