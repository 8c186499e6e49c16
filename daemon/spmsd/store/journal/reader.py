"""Reading a journal, also while a daemon writes it. Reads are short, so they never hold the writer's log open."""

import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spmsd.store.journal.schema import FILE_NAME, check_format
from spmsd_client import wire
from spmsd_client._support.errors import UserError

_PAGE_BYTES = 8 * 2**20
_PAGE_ROWS = 2000
# From one Unix time up to, but without, another.
Times = tuple[float, float]
ALL_TIMES = (-1e300, 1e300)


class JournalReader:
    def __init__(self, path: Path) -> None:
        """`path` is the file or its state folder."""
        self.path = path / FILE_NAME if path.is_dir() else path
        if not self.path.is_file():
            raise UserError(f"there is no journal at {self.path}")
        log_path = Path(f"{self.path}-wal")
        for options in ("mode=ro", "immutable=1"):
            try:
                self._connection = sqlite3.connect(f"{self.path.absolute().as_uri()}?{options}", uri=True)
                check_format(self._connection, self.path)
                return
            except sqlite3.OperationalError as error:
                # On a read-only or full disk SQLite cannot make its log's index. Without a log it needs none.
                if (log_path.exists() and log_path.stat().st_size) or options != "mode=ro":
                    raise UserError(f"cannot read {self.path}: {error}") from None

    def close(self) -> None:
        self._connection.close()

    def span(self) -> tuple[int, int]:
        """The first n, and one past the last."""
        first, last = self._connection.execute(
            "SELECT (SELECT min(n) FROM particles), (SELECT max(n) FROM particles)"
        ).fetchone()
        return (0, 0) if first is None else (first, last + 1)

    def page(
        self, columns: str, first: int, end: int, times: Times = ALL_TIMES, most_rows: int = _PAGE_ROWS
    ) -> list[Any]:
        """Rows of n and `columns`, the last of which is a blob, for the first so many particles of a range."""
        rows, size_bytes = [], 0
        query = f"SELECT n, {columns} FROM particles WHERE n >= ? AND n < ? AND time >= ? AND time < ? ORDER BY n"
        cursor = self._connection.execute(query, (first, end, *times))
        for row in cursor:
            rows.append(row)
            size_bytes += len(row[-1])
            if size_bytes > _PAGE_BYTES or len(rows) == most_rows:
                break
        cursor.close()
        return rows

    def pages(self, columns: str, first: int = 0, times: Times = ALL_TIMES) -> Iterator[list[Any]]:
        """Up to the particle that is the last now."""
        oldest, end = self.span()
        first = max(first, oldest)
        while first < end:
            limit = min(first + 50_000, end)
            rows = self.page(columns, first, limit, times)
            first = rows[-1][0] + 1 if rows else limit
            if rows:
                yield rows

    def events(self, kind: str, most: int = -1) -> list[dict[str, Any]]:
        """The latest first."""
        rows = self._connection.execute("SELECT body FROM events WHERE kind = ? ORDER BY id DESC LIMIT ?", (kind, most))
        return [wire.decode(body) for (body,) in rows.fetchall()]

    def event(self, key: str) -> dict[str, Any] | None:
        row = self._connection.execute("SELECT body FROM events WHERE key = ?", (key,)).fetchone()
        return row and wire.decode(row[0])  # type: ignore[no-any-return]

    def state(self) -> bytes | None:
        row = self._connection.execute("SELECT body FROM state").fetchone()
        return row and row[0]  # type: ignore[no-any-return]
