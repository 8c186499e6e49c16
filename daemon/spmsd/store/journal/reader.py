"""Reading stored particles in order, whether they are sealed or still in the journal, also while a daemon writes."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from spmsd.store.journal.database import ALL_TIMES, PAGE_ROWS, JournalFile, Times, first_page
from spmsd.store.sealed.segments import PARTICLES, DamagedSegment, Segments
from spmsd_client import wire

__all__ = ["ALL_TIMES", "JournalReader", "Times", "messages_since"]

# Where few particles are in a range of time, this keeps each read short.
_MOST_SCANNED_ROWS = 50_000


class JournalReader:
    def __init__(self, path: Path, on_damage: Callable[[str, str], None] | None = None) -> None:
        """`path` is the journal or its state folder.

        A damaged sealed file raises DamagedSegment, unless there is `on_damage` to tell its name and the cause.
        """
        self._file = JournalFile(path)
        self._on_damage = on_damage
        self.path = self._file.path

    def close(self) -> None:
        """Nothing stays open between reads."""

    def span(self) -> tuple[int, int]:
        """The first n, and one past the last."""
        first, end = self._file.span()
        segments = Segments.beside(self.path)
        if first == end:
            first = end = segments.end_n
        if oldest := next(segments.kept(), None):
            first = min(first, oldest.first_n)
        return first, max(end, segments.end_n)

    def needs_sealed_files(self, first: int) -> bool:
        """Whether some particles from `first` on are only there."""
        journal_first, journal_end = self._file.span()
        if journal_end and first >= journal_first:
            return False
        oldest = next(Segments.beside(self.path).kept(first + 1), None)
        return oldest is not None and (oldest.first_n < journal_first or not journal_end)

    def page(
        self, columns: str, first: int, end: int, times: Times = ALL_TIMES, most_rows: int = PAGE_ROWS
    ) -> list[Any]:
        """Rows of n and `columns`, which are fields of Row, for the first so many particles of a range."""
        return first_page(self._rows(columns, first, end, times, most_rows), most_rows)

    def pages(self, columns: str, first: int = 0, times: Times = ALL_TIMES) -> Iterator[list[Any]]:
        """Up to the particle that is the last now."""
        rows = self._rows(columns, first, self.span()[1], times, PAGE_ROWS)
        while True:
            page: list[Any] = []
            try:
                first_page(rows, PAGE_ROWS, page)
            except Exception:
                # What was read before a damaged place is still good.
                if page:
                    yield page
                raise
            if not page:
                return
            yield page

    def events(self, kind: str, most: int = -1) -> list[dict[str, Any]]:
        """The latest first."""
        rows = self._file.rows("SELECT body FROM events WHERE kind = ? ORDER BY id DESC LIMIT ?", kind, most)
        return [wire.decode(body) for (body,) in rows]

    def event(self, key: str) -> dict[str, Any] | None:
        rows = self._file.rows("SELECT body FROM events WHERE key = ?", key)
        return wire.decode(rows[0][0]) if rows else None

    def state(self) -> bytes | None:
        rows = self._file.rows("SELECT body FROM state")
        return rows[0][0] if rows else None

    def _rows(self, columns: str, first: int, end: int, times: Times, most_rows: int) -> Iterator[Any]:
        first = max(first, 0)
        while first < end:
            scanned_end = min(first + _MOST_SCANNED_ROWS, end)
            rows = self._file.page(columns, first, scanned_end, times, most_rows)
            # Asked afterwards, as particles may leave the journal at any moment. By then they are sealed.
            journal_first, journal_end = self._file.span()
            if journal_end == 0:
                yield from self._sealed_rows(columns, first, end, times)
                return
            if first < journal_first:
                yield from self._sealed_rows(columns, first, min(journal_first, end), times)
                first = journal_first
            elif rows:
                yield from rows
                first = rows[-1][0] + 1
            elif journal_end <= scanned_end:
                return
            else:
                first = scanned_end

    def _sealed_rows(self, columns: str, first: int, end: int, times: Times) -> Iterator[Any]:
        for segment in Segments.beside(self.path).kept(first + 1):
            if segment.first_n >= end:
                return
            from spmsd.store.sealed.reading import journal_rows  # pyarrow is large, and the daemon seldom needs it

            try:
                yield from journal_rows(segment.path / PARTICLES, columns.split(", "), first, end, times)
            except DamagedSegment as error:
                if self._on_damage is None:
                    raise
                self._on_damage(str(error.path), error.cause)


def messages_since(path: Path, first: int, end: int, most: int) -> list[bytes]:
    return [message for _, message in JournalReader(path).page("message", first, end, most_rows=most)]
