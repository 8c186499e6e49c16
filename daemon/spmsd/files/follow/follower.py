"""Putting a folder's particles into the outbox as the instrument writes them, each once and in order of time."""

import math
import re
import threading
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from pathlib import Path

from spmsd.files.follow.bookmarks import Bookmarks
from spmsd.files.follow.file_reading import FileReading, Turn
from spmsd.files.follow.merging import Candidate, in_order_of_time
from spmsd.files.follow.outbox import Outbox
from spmsd.files.follow.scanner import Scanner, Unread
from spmsd.files.follow.upgrade import Upgrade
from spmsd.files.readers.detect import detect
from spmsd.files.readers.file_names import grouped, natural_order, should_be_data, without_derived
from spmsd.files.readers.items import NotData, OnDamage, ReadOptions
from spmsd.files.readers.reading import cause_of
from spmsd_client._support.errors import Damaged, UserError
from spmsd_client._support.logs import LimitedLog, log

_POLL_S = 0.2
_STILL_S = 0.15
_ABANDONED_SETTLES = 6
_OPEN_WHILE_FULL_S = 1.0
_RETRY_S = 1.0
# Work that must be done again and again is followed by a rest this many times as long.
_REST_FACTOR = 4
_LONGEST_REST_S = 10.0
# A particle this near the present is live, and its incomplete file holds up no other.
_LIVE_S = 60.0
# FAT and some shares keep a file's time so coarsely that a second change can leave it as it was.
_COARSE_TIME_NS = 10**7
_TELL_OF_KNOWN_EVERY_S = 60.0
_SIDECARS_EVERY_S = 10.0

_NUMBER = re.compile(r"\d+")
_Group = tuple[str, ...]


class _Quiet(IntEnum):
    """How long a file has been unchanged decides what is made of it."""

    GROWING = 0
    STILL = 1
    SETTLED = 2
    ABANDONED = 3


@dataclass(slots=True)
class _Attempts:
    """What came of reading a file, or the two of a particle."""

    files: dict[str, Unread]
    candidate: Candidate
    quiet: _Quiet = _Quiet.GROWING
    ended_with: _Quiet | None = None
    retry_at: float = 0.0
    damage: str | None = None
    tell_of_damage_at: float = 0.0

    @property
    def noticed_at(self) -> float:
        return min(file.noticed_at for file in self.files.values())


@dataclass
class Follower:
    root: Path
    options: ReadOptions
    bookmarks: Bookmarks
    outbox: Outbox
    scanner: Scanner
    upgrade: Upgrade
    # After so long without change, a particle is sent without its other polarity or further rows.
    settle_s: float
    on_damage: OnDamage
    stop: threading.Event

    def __post_init__(self) -> None:
        self._attempts: dict[_Group, _Attempts] = {}
        self._unpaired: set[str] = set()
        self._log = LimitedLog(1)
        self._sidecars_state = (0, 0.0)
        self._known_count = 0
        self._tell_of_known_at = 0.0

    def run(self) -> None:
        rest_s = 0.0
        while not self.stop.wait(rest_s):
            rest_s = max(self.step(), _POLL_S)

    def step(self) -> float:
        """Look at the folder, and read what is ready while the outbox has room. Returns the rest that is due."""
        started_s = time.thread_time()
        for path in self.scanner.scan():
            self.bookmarks.forget(path)
        rest_s = min(_REST_FACTOR * (time.thread_time() - started_s), _LONGEST_REST_S)
        not_upgraded = self.upgrade.step(self.scanner.is_away)
        is_through = not (self.scanner.is_away or self.outbox.is_full) and self._read(self._due(not_upgraded))
        self.bookmarks.commit()
        if is_through and not not_upgraded and self.scanner.swept_at is not None:
            self.bookmarks.note_read_through(self.scanner.swept_at)
        if self._known_count and self.scanner.now >= self._tell_of_known_at:
            log.info("already_sent", particles=self._known_count, cause="their files were moved, copied or rewritten")
            self._known_count = 0
            self._tell_of_known_at = self.scanner.now + _TELL_OF_KNOWN_EVERY_S
        return rest_s

    def _due(self, left_out: set[str]) -> list[_Attempts]:
        paths = self.scanner.unread.keys() - left_out
        self._unpaired &= paths
        in_order = map(Path, sorted(paths - self._unpaired, key=natural_order))
        groups = [tuple(path.as_posix() for path in group) for group in grouped(in_order)]
        groups += [(path,) for path in self._unpaired]
        self._attempts = {group: self._attempts_on(group) for group in groups}
        return list(filter(self._is_due, self._attempts.values()))

    def _attempts_on(self, group: _Group) -> _Attempts:
        files = {path: self.scanner.unread[path] for path in group}
        attempts = self._attempts.get(group)
        if attempts is None:
            attempts = _Attempts(files, Candidate(partial(self._turns, group), _NUMBER.sub("0", group[0])))
        if attempts.files != files:
            attempts.files = files
            attempts.ended_with = attempts.candidate.next_time = None
        quiet_s = self.scanner.now - max(file.changed_at for file in files.values())
        ends_s = (_STILL_S, self.settle_s, _ABANDONED_SETTLES * self.settle_s)
        attempts.quiet = _Quiet(sum(quiet_s >= end_s for end_s in ends_s))
        return attempts

    def _is_due(self, attempts: _Attempts) -> bool:
        # Files that appear together are first read together, whatever their format.
        due_at = max(attempts.noticed_at + _STILL_S, attempts.retry_at)
        return attempts.ended_with != attempts.quiet and self.scanner.now >= due_at

    def _read(self, due: list[_Attempts]) -> bool:
        """False if it stopped short."""
        self._refresh_sidecars()
        with closing(in_order_of_time([attempts.candidate for attempts in due])) as turns:
            for number, turn in turns:
                if turn.must_wait and self._holds_up_others(due[number], turn):
                    return False
                if self.stop.is_set() or not self.outbox.wait_for_room(_OPEN_WHILE_FULL_S):
                    return False
        return True

    def _refresh_sidecars(self) -> None:
        """Seldom, as it means listing a folder that may be large. Those above the followed one are not scanned."""
        state = (self.scanner.other_changes, self.scanner.now // _SIDECARS_EVERY_S)
        if state != self._sidecars_state:
            self._sidecars_state = state
            self.options.sidecars.refresh()

    def _holds_up_others(self, attempts: _Attempts, turn: Turn) -> bool:
        is_live = abs(turn.time - time.time()) < _LIVE_S
        keeps_changing = self.scanner.now - attempts.noticed_at > 2 * self.settle_s
        return not (is_live or keeps_changing)

    def _turns(self, group: _Group) -> Generator[Turn, None, None]:
        attempts = self._attempts[group]
        if self.stop.is_set():
            return
        try:
            yield from self._turns_of_files(group, attempts)
        except Damaged as error:
            self._note_damage(group, attempts, error)
        except FileNotFoundError:
            attempts.retry_at = self.scanner.now + _STILL_S
        except (OSError, UserError) as error:
            # Locked by its writer, on a share that is away, or beside a half-written .cal.
            self._log.warning("file_unreadable", file=str(self.root / group[0]), error=cause_of(error))
            attempts.retry_at = time.monotonic() + _RETRY_S
        self.bookmarks.commit_if_due()

    def _turns_of_files(self, group: _Group, attempts: _Attempts) -> Generator[Turn, None, None]:
        known = detect(self.root / group[0], self.options.settings)
        if len(group) > 1 and not known.one_particle:
            self._unpaired.update(group)
            return
        is_settled = attempts.quiet >= _Quiet.SETTLED
        if (known.one_particle and attempts.quiet == _Quiet.GROWING) or (known.unpack and not is_settled):
            attempts.ended_with = attempts.quiet
            return
        reading = FileReading(
            self.root, attempts.files, known, self.options, self.bookmarks, self.on_damage, is_settled
        )
        if group[0].lower().endswith((".pkl", ".pkl.gz")):
            reading.is_derived = Path(group[0]).name not in without_derived(self.scanner.names_beside(group[0]))
            # Its traces may be still to come.
            if not self.bookmarks.mark_of(group[0]) and self.scanner.now - attempts.noticed_at < self.settle_s:
                return
        started_s = time.thread_time()
        yield from reading.turns()
        mark = self.bookmarks.mark_of(group[0])
        if not known.one_particle and mark and mark.last_byte is None:
            attempts.retry_at = time.monotonic() + min(_REST_FACTOR * (time.thread_time() - started_s), _LONGEST_REST_S)
        self._known_count += reading.known_count if attempts.ended_with is None else 0
        attempts.ended_with = attempts.quiet
        attempts.damage = None
        is_time_coarse = any(file.status.st_mtime_ns % _COARSE_TIME_NS == 0 for file in attempts.files.values())
        if reading.is_complete and (is_settled or not is_time_coarse):
            self._finish(group)

    def _note_damage(self, group: _Group, attempts: _Attempts, error: Damaged) -> None:
        """Half-written looks just like damaged, until the file has long been left alone, or has grown in vain."""
        attempts.ended_with = attempts.quiet
        is_abandoned = attempts.quiet == _Quiet.ABANDONED
        if str(error) != attempts.damage:
            attempts.damage = str(error)
            attempts.tell_of_damage_at = self.scanner.now + _ABANDONED_SETTLES * self.settle_s
        if len(group) > 1:
            # One polarity's file may be sound.
            self._unpaired.update(group if is_abandoned else ())
            return
        is_untold = attempts.tell_of_damage_at < math.inf
        if is_untold and (is_abandoned or self.scanner.now >= attempts.tell_of_damage_at):
            attempts.tell_of_damage_at = math.inf
            self._tell_of_damage(self.root / group[0], error)
        if is_abandoned:
            self.bookmarks.note_damage(group[0])
            self._finish(group)

    def _tell_of_damage(self, path: Path, error: Damaged) -> None:
        if should_be_data(path) or not isinstance(error, NotData):
            self.on_damage(str(path), str(error))
        else:
            self._log.warning("file_passed_over", file=str(path), reason=path.suffix, cause=str(error))

    def _finish(self, group: _Group) -> None:
        for path in group:
            self.bookmarks.finish(path, self.scanner.unread[path].status)
            self.scanner.finish(path)
