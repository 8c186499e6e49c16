"""Sealing, retention and the disk's faults, with the real parts stepped by hand. Only the disk's size is made up."""

import errno
import os
import resource
import shutil
import signal
import sqlite3
import time
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

import pytest

from spmsd.monitor.alerts import AlertBoard, alert
from spmsd.service.storage import Storage
from spmsd.store import background
from spmsd.store.history import Filter, History
from spmsd.store.journal.reader import JournalReader, messages_since
from spmsd.store.journal.schema import FILE_NAME, Event
from spmsd.store.journal.writer import JournalWriter
from spmsd.store.sealed.segments import PARTICLES, DamagedSegment, Segments
from spmsd.store.settings import JournalSettings
from spmsd.store.upkeep import Upkeep
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import lock
from tests.store.stored import comparable, read, released_state, row, store

MB = 10**6


class Keeper:
    """Storage with a ledger of its own, on a clock that each step moves by a second."""

    def __init__(self, folder, stack):
        self.folder = folder
        self.disk_bytes = 10**12
        self.taken_bytes = 0
        self.now = time.monotonic()
        self.uptime_s = 0.0
        self.fired = {}
        self.board = AlertBoard([])
        self.config = SimpleNamespace(journal=JournalSettings())
        stack.enter_context(lock(folder / "daemon.lock", "daemon"))
        self.journal = stack.enter_context(closing(JournalWriter(folder / FILE_NAME)))
        self.storage = stack.enter_context(closing(Storage(self, self)))
        self.next_n = self.journal.end_n

    @property
    def active(self):
        return {found.name for found in self.board.active}

    @property
    def first_n(self):
        return JournalReader(self.folder).span()[0]

    @property
    def size_bytes(self):
        return sum(path.stat().st_size for path in self.folder.rglob("*") if path.is_file())

    def disk_usage(self, _):
        return SimpleNamespace(total=self.disk_bytes, free=max(self.disk_bytes - self.taken_bytes - self.size_bytes, 0))

    def set_alert(self, name, firing, source, message):
        if self.board.post(alert(name, firing, source, 0.0, None, message)) and firing:
            self.fired[name] = SimpleNamespace(
                message=message, first_n=(self.folder / FILE_NAME).exists() and self.first_n
            )

    def set(self, **settings):
        self.config.journal = JournalSettings(**settings)

    def run(self, steps, particles_a_step=0):
        for _ in range(steps):
            rows = [row(n)._replace(uptime_s=self.uptime_s) for n in range(self.next_n, self.next_n + particles_a_step)]
            self.next_n += particles_a_step
            self.journal.append(rows, [], None)
            self.journal.flush()
            self.now += 1
            self.uptime_s += 1
            self.storage.tend(self.now)
            upkeep = self.storage._upkeep
            while upkeep.usage and upkeep.step(upkeep.usage):
                pass

    def hourly_total(self):
        with History(self.folder) as history:
            return history.series(Filter(), 3600).particles.sum()


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr(Upkeep, "start", lambda _: None)
    monkeypatch.setattr(background.BackgroundProcess, "_ask", lambda _, *call: background._outcome(*call))
    monkeypatch.setattr("spmsd.store.journal.writer._RETRY_EVERY_S", 0)
    monkeypatch.setattr("spmsd.store.upkeep._RETRY_AFTER_S", 0)
    with ExitStack() as stack:

        def started():
            keeper = Keeper(tmp_path / "state", stack)
            monkeypatch.setattr(shutil, "disk_usage", keeper.disk_usage)
            return keeper

        yield started


@contextmanager
def largest_file(size_bytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def test_an_old_journal_at_its_size_limit_is_sealed_whole_and_shrinks(start, tmp_path):
    with closing(JournalWriter(released_state(tmp_path / "state") / FILE_NAME)) as writer:
        writer.append([row(n) for n in range(24, 2000)], [], None)
        used_bytes = writer.contents().used_bytes
    before = read(tmp_path / "state")
    keeper = start()
    keeper.set(max_size_gb=used_bytes / 1e9)
    keeper.run(25)
    assert read(keeper.folder) == before
    assert keeper.journal.path.stat().st_size < 0.2 * used_bytes


@pytest.mark.parametrize("limit", [{"max_size_gb": 0.0015}, {"max_age_days": 16 / 86400}])
def test_retention_warns_first_and_keeps_hourly_counts(start, limit):
    keeper = start()
    keeper.set(**limit)
    keeper.run(30, 50)
    assert keeper.fired["retention_near"].first_n == 0
    assert next(iter(limit)) in keeper.fired["retention_near"].message
    assert 500 < keeper.first_n < 1200
    assert [stored.n for stored in read(keeper.folder)] == list(range(keeper.first_n, 1500))
    assert keeper.hourly_total() == 1500
    assert keeper.storage.status()["size_bytes"] < 1.1e9 * keeper.config.journal.max_size_gb
    keeper.now += 86400
    keeper.run(1)
    assert not keeper.active


def test_plumes_go_only_with_their_particles(start, tmp_path):
    plumes = [Event("plume", str(n), n, wire.encode({"n": n})) for n in (5, 25)]
    store(tmp_path / "state", map(row, range(50)), sealed_at=[20, 40], events=plumes)
    keeper = start()
    keeper.run(3)
    assert len(JournalReader(keeper.folder).events("plume")) == 2
    keeper.uptime_s = 30
    keeper.set(max_age_days=5 / 86400)
    keeper.run(4)
    assert JournalReader(keeper.folder).events("plume") == [{"n": 25}]


def test_a_small_disk_is_warned_of_and_never_fills(start):
    keeper = start()
    keeper.disk_bytes = 6 * MB
    keeper.taken_bytes = 3 * MB
    for _ in range(28):
        keeper.run(1, 60)
        assert keeper.disk_usage(None).free > 0
    assert keeper.fired["disk_low"].first_n == 0 < keeper.first_n
    assert keeper.hourly_total() == 28 * 60
    keeper.taken_bytes = 0
    keeper.run(1)
    assert not keeper.active


def test_another_program_that_fills_the_disk_takes_at_most_half(start):
    keeper = start()
    keeper.disk_bytes = 10 * MB
    keeper.run(20, 70)
    keeper.disk_bytes = keeper.taken_bytes = 10**12
    keeper.run(20)
    assert 300 < keeper.first_n < 1000


def test_a_full_disk_heals_with_a_lower_limit(start):
    keeper = start()
    with largest_file(3 * MB):
        keeper.run(40, 50)
        assert "disk_full" in keeper.active
        keeper.set(max_size_gb=0.001)
        keeper.run(40)
        keeper.run(5, 10)
        assert "disk_full" not in keeper.active
    assert read(keeper.folder)[-1].n == keeper.next_n - 1


def test_while_sealing_fails_the_journal_itself_is_kept_to_the_limit(start):
    keeper = start()
    keeper.set(max_size_gb=0.001)
    (keeper.folder / "history/.partial").parent.mkdir()
    (keeper.folder / "history/.partial").touch()
    keeper.run(15, 60)
    assert "cannot be sealed" in keeper.fired["history_fault"].message
    assert 400 < keeper.first_n < 800
    (keeper.folder / "history/.partial").unlink()
    keeper.run(3)
    assert "history_fault" not in keeper.active


def test_a_failed_fsync_holds_the_safe_number_until_the_log_is_copied(start, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    keeper = start()
    keeper.run(1, 10)
    keeper.journal.append([row(10)], [], None)
    with monkeypatch.context() as failing:
        failing.setattr(os, "fsync", fail)
        keeper.journal.flush()
    # The kernel reports a failure once, and then takes the pages for written.
    keeper.journal.flush()
    keeper.storage.tend(keeper.now)
    assert keeper.journal.flushed_end_n == 10
    assert "Input/output error" in keeper.fired["disk_full"].message
    keeper.run(1)
    assert (keeper.journal.flushed_end_n, keeper.active) == (11, set())
    with closing(sqlite3.connect(f"file:{keeper.journal.path}?immutable=1", uri=True)) as without_log:
        assert without_log.execute("SELECT count(*) FROM particles").fetchone() == (11,)


@pytest.mark.parametrize(
    "displace",
    [
        shutil.rmtree,
        lambda folder: folder.rename(folder.with_name("moved")),
        lambda folder: (folder / FILE_NAME).unlink(),
    ],
    ids=["deleted", "moved", "only the journal"],
)
def test_a_displaced_state_folder_is_made_anew_with_what_was_open(start, displace):
    keeper = start()
    keeper.run(2, 10)
    displace(keeper.folder)
    keeper.run(5, 10)
    assert keeper.active == {"state_lost"}
    assert read(keeper.folder) == comparable(stored._replace(uptime_s=stored.n // 10) for stored in map(row, range(70)))
    with pytest.raises(UserError, match="another daemon"):
        lock(keeper.folder / "daemon.lock", "daemon")


def test_a_folder_that_another_daemon_has_taken_is_left_to_it(start):
    keeper = start()
    shutil.rmtree(keeper.folder)
    with lock(keeper.folder / "daemon.lock", "daemon"):
        keeper.run(4, 10)
        assert "another daemon" in keeper.fired["state_lost"].message
        assert not (keeper.folder / FILE_NAME).exists()


def test_a_damaged_or_deleted_sealed_file_is_told_of(start):
    keeper = start()
    keeper.set(max_size_gb=0.001)
    keeper.run(9, 20)
    first = Segments.beside(keeper.journal.path).all[0]
    (first.path / PARTICLES).write_bytes(b"rubbish")
    with pytest.raises(DamagedSegment):
        keeper.storage.background.call(messages_since, keeper.journal.path, 0, 99, 5)
    keeper.run(1)
    assert "damaged_" in keeper.fired["history_fault"].message
    assert (keeper.first_n, keeper.hourly_total()) == (first.end_n, 180)
    keeper.now += 4000
    keeper.run(1)
    shutil.rmtree(first.folder)
    keeper.run(2)
    assert "deleted or moved" in keeper.fired["history_fault"].message
