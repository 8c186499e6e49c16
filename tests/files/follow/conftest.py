import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from spmsd.files.follow import bookmarks, follower, scanner, upgrade
from spmsd.files.follow.followed_folder import followed_folder
from spmsd.files.readers.items import ReadOptions
from spmsd.files.readers.settings import ReadingSettings
from spmsd_client import wire

SETTLE_S = 5.0


class SteppedFeeder:
    """The real parts on real files, but stepped by hand on a clock of its own, and with a list for a daemon."""

    def __init__(self, home, monkeypatch):
        self.folder = home / "instrument"
        self.state = home / "state"
        self.folder.mkdir()
        self.daemon_is_there = True
        self.outbox_bytes = 2**20
        self.settings = ReadingSettings(timezone="UTC")
        self.particles = {}
        self.misses = {}
        self.damage = []
        self.parts = None
        self._ahead_s = 0.0
        self._stack = ExitStack()
        clock = SimpleNamespace(monotonic=lambda: time.monotonic() + self._ahead_s, time=time.time, thread_time=float)
        for module in (bookmarks, follower, scanner, upgrade):
            monkeypatch.setattr(module, "time", clock)
        monkeypatch.setattr(follower, "_OPEN_WHILE_FULL_S", 0)

    def run(self, seconds=1.0, steps=3):
        """Returns the numbers of all particles sent so far, in order of seq."""
        if self.parts is None:
            options = ReadOptions.from_settings(self.settings, growing=True)
            places = (self.folder, self.state, options, SETTLE_S, lambda *damage: self.damage.append(damage))
            self.parts = self._stack.enter_context(followed_folder(*places, threading.Event(), self.outbox_bytes))
        for _ in range(steps):
            self._ahead_s += seconds / steps
            self.parts.follower.step()
            self._take()
        return [self.number_of(self.particles[seq]) for seq in sorted(self.particles)]

    def settle(self):
        self.run()
        return self.run(3 * SETTLE_S)

    def stop(self, cleanly=True):
        if self.parts and cleanly:
            self.parts.outbox.close(all_went_out=True)
        self._stack.close()
        self.parts = None

    def recall(self, first, last):
        database = self.parts.database
        return list(map(wire.decode, self.parts.recall.particles(database.source, database.run, first, last)))

    @staticmethod
    def number_of(particle):
        if "file" in particle["meta"]:
            return int(wire.decode_particle(wire.encode(particle)).pos.trace.max()) - 1
        return particle["meta"]["particle"]

    def _take(self):
        while self.daemon_is_there and (messages := self.parts.outbox.unsent(0)):
            for message in messages:
                fields = wire.decode(message.body)
                taken = self.misses if message.seq is None else self.particles
                assert taken.setdefault(fields["seq"], fields) == fields, "a number was given twice"
                self.parts.outbox.mark_sent(message)


@pytest.fixture
def feeder(tmp_path, monkeypatch):
    made = SteppedFeeder(tmp_path, monkeypatch)
    yield made
    made.stop()
