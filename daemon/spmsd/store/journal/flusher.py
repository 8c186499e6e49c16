"""Flushing the journal's log to the disk, which SQLite itself does only at a checkpoint."""

import os
import threading
from pathlib import Path

FLUSH_EVERY_S = 1.0
# Under a burst it flushes sooner, so that a checkpoint, which holds up the loop, finds little left to flush.
_MOST_UNFLUSHED_BYTES = 2**20


class LogFlusher:
    """In a thread of its own, because an fsync can take longer than many particles do."""

    def __init__(self, journal_path: Path) -> None:
        self.safe_end_n = 0
        # After a failed fsync the kernel takes those pages for written, so a later one that succeeds proves nothing.
        # Nothing counts as safe until the writer has copied the log into the file, and says so with `note_copied`.
        self.failure: OSError | None = None
        self._log_path = Path(f"{journal_path}-wal")
        self._written = (0, 0)  # commits, and the end of the particles in them
        self._flushed_commits = 0
        self._unflushed_bytes = 0
        self._is_closing = False
        self._wanted = threading.Event()
        self._thread = threading.Thread(target=self._flush_regularly, name="journal-flush", daemon=True)
        self._thread.start()

    def note_commit(self, end_n: int, size_bytes: int = 0) -> None:
        self._written = (self._written[0] + 1, end_n)
        self._unflushed_bytes += size_bytes
        if self._unflushed_bytes > _MOST_UNFLUSHED_BYTES:
            self._unflushed_bytes = 0
            self._wanted.set()

    def note_copied(self) -> None:
        self.failure = None
        self.safe_end_n = self._written[1]

    def flush(self) -> None:
        commits, end_n = self._written
        try:
            # SQLite holds no lock on its log, so opening and closing that file here is safe.
            log = self._log_path.open("rb")
        except OSError:
            return
        with log:
            try:
                os.fsync(log.fileno())
            except OSError as error:
                self.failure = error
        if self.failure is None:
            self._flushed_commits = commits
            self.safe_end_n = max(self.safe_end_n, end_n)

    def close(self) -> None:
        self._is_closing = True
        self._wanted.set()
        self._thread.join()

    def _flush_regularly(self) -> None:
        while not self._is_closing:
            self._wanted.wait(FLUSH_EVERY_S)
            self._wanted.clear()
            if self._flushed_commits != self._written[0] and self.failure is None:
                self.flush()
