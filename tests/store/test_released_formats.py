"""What release 0.1 stored opens whole, and what a later one stores is refused."""

import sqlite3
from contextlib import closing

import pytest

from spmsd.selection import parse
from spmsd.store.history import Filter, History
from spmsd.store.journal.reader import JournalReader
from spmsd.store.journal.schema import FILE_NAME
from spmsd.store.journal.writer import JournalWriter
from spmsd.store.snapshots import Snapshots
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from tests.store.stored import read, released_state, row, seal_up_to, store


def test_an_old_journal_is_read_as_it_lies(tmp_path):
    before = (released_state(tmp_path) / FILE_NAME).read_bytes()
    with History(tmp_path) as history:
        series = history.series(Filter(), 3600, "type")
        assert series.particles.tolist() == [12, 12]
        assert sum(series.counts.values()).tolist() == series.calibrated.tolist() == [12, 12]
        commonest, counts = next(iter(series.counts.items()))
        assert sum(map(len, history.bodies(Filter(where=parse(f'type = "{commonest}"'))))) == counts.sum()
        assert history.hit_rate(Filter(), 3600) is None
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_an_old_journal_is_upgraded_and_sealed_whole(tmp_path):
    before = read(released_state(tmp_path))
    reader = JournalReader(tmp_path)
    state = reader.state()
    with closing(JournalWriter(tmp_path / FILE_NAME)) as writer:
        seal_up_to(writer, 23)
        assert writer.contents().first_n == 23
        assert writer.fingerprints(before[5].run_key, 5) == [before[5].fingerprint]
    assert len(before) == 24
    assert read(tmp_path) == before
    assert "type" not in wire.decode(reader.page("message", 0, 1)[0][1])
    assert reader.state() == state
    assert reader.events("start")[0]["spmsd"] == "0.1.0"


def test_an_old_snapshot_opens(tmp_path):
    snapshots = Snapshots(released_state(tmp_path))
    loaded = snapshots.load()
    assert snapshots.saved_n == wire.decode(loaded["ledger"])["next_n"] == 24
    assert loaded["monitor"]


def test_newer_formats_are_refused(tmp_path):
    store(tmp_path, map(row, range(5)), sealed_at=[3])
    (tmp_path / "history/VERSION").write_text("99\n")
    for open_it in (read, lambda folder: JournalWriter(folder / FILE_NAME)):
        with pytest.raises(UserError, match="history has format version 99"):
            open_it(tmp_path)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(UserError, match="sqlite has format version 99"):
        History(tmp_path)
