"""The thread that flushes the journal's log."""

from contextlib import closing

from spmsd.store.journal import flusher
from spmsd.store.journal.schema import FILE_NAME
from spmsd.store.journal.writer import JournalWriter
from tests.store.stored import row
from tests.support import wait_for


def test_a_burst_is_flushed_without_waiting_for_the_clock(tmp_path, monkeypatch):
    monkeypatch.setattr(flusher, "FLUSH_EVERY_S", 3600)
    with closing(JournalWriter(tmp_path / FILE_NAME)) as journal:
        journal.append([row(0)], [], None)
        assert journal.flushed_end_n == 0
        journal.append([row(n)._replace(raw=bytes(2**19)) for n in range(1, 4)], [], None)
        wait_for(lambda: journal.flushed_end_n == 4)
