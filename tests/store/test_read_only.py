"""A member of the group reads a state folder with no right to write, and no reader leaves a file in it."""

import os
import shutil
import tempfile
import traceback
from contextlib import closing
from pathlib import Path

import pytest

from spmsd.selection import parse
from spmsd.store.history import Filter, History
from spmsd.store.journal.database import JournalFile
from spmsd.store.journal.schema import FILE_NAME
from spmsd.store.journal.writer import JournalWriter
from spmsd_client._support.errors import UserError
from tests.store.stored import row, store

NOBODY = 65534


def answers(folder):
    with History(folder) as history:
        chosen = Filter(where=parse("size > 0"))
        return history.count(chosen), sum(map(len, history.bodies(chosen))), history.particle_at(chosen, 29).n


def without_the_right_to_write(folder, reading, readable=0o555):
    """In another process, as SQLite shares what one process has open. Root becomes nobody there."""
    waiting, waking = os.pipe()
    child = os.fork()
    if not child:
        status = 1
        try:
            os.read(waiting, 1)
            if not os.geteuid():
                os.setuid(NOBODY)
            reading()
            status = 0
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(status)

    def let_it_read():
        paths = [*folder.rglob("*"), folder]
        for path in paths:
            path.chmod(readable if path.is_dir() else readable & 0o444)
        os.write(waking, b"!")
        status = os.waitpid(child, 0)[1]
        for path in reversed(paths):
            path.chmod(0o755)
        os.close(waiting)
        os.close(waking)
        assert status == 0

    return let_it_read


@pytest.fixture
def folder():
    """Not under pytest's own folder, which only its owner may enter."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        made = store(Path(name) / "state", map(row, range(30)), sealed_at=[10])
        # Everything is imported before rights are dropped, as Python itself may lie in root's home.
        assert answers(made) == (30, 30, 29)
        yield made


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("daemon", ["runs", "stopped", "killed", "copied without its index"])
def test_every_particle_is_read_and_nothing_is_left(folder, daemon):
    read_from = folder if daemon in ("runs", "stopped") else folder.with_name("copy")

    def reading():
        assert answers(read_from) == (35, 35, 29)

    let_it_read = without_the_right_to_write(read_from, reading)
    with closing(JournalWriter(folder / FILE_NAME)) as writer:
        writer.append([row(n) for n in range(30, 35)], [], None)
        if daemon == "runs":
            let_it_read()
            return
        ignored = shutil.ignore_patterns("*-shm" if "index" in daemon else "")
        shutil.copytree(folder, folder.with_name("copy"), ignore=ignored)
    let_it_read()
    before = set(read_from.rglob("*"))
    reading()
    assert set(read_from.rglob("*")) == before


@pytest.mark.filterwarnings("ignore:.*fork")
def test_whoever_may_not_read_is_told_of_the_group(folder):
    def reading():
        with pytest.raises(UserError, match=r"Permission denied.*group"):
            History(folder)

    without_the_right_to_write(folder, reading, readable=0)()


def test_a_read_without_locks_is_done_again_if_a_daemon_starts_under_it(folder):
    journal = JournalFile(folder)
    writers = []

    def count(connection):
        (found,) = connection.execute("SELECT count(*) FROM particles").fetchone()
        if not writers:
            writers.append(JournalWriter(journal.path))
            writers[0].append([row(30)], [], None)
        return found

    assert journal._read(count) == 21
    writers[0].close()
