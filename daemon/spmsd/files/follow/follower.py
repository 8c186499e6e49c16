"""Publishing a folder's particles as the instrument writes them, each once, across restarts."""

import itertools
import time
from collections.abc import Iterator
from pathlib import Path

from spmsd.files.follow.bookmarks import Bookmarks, Place
from spmsd.files.follow.scanner import Scanner
from spmsd.files.follow.sender import Sender
from spmsd.files.readers.detect import detect, grouped, should_be_data
from spmsd.files.readers.items import Item, ReadOptions, Skipped
from spmsd.files.readers.reading import OnDamage, cause_of, items_of, packed
from spmsd_client import wire
from spmsd_client._support.errors import Damaged, UserError
from spmsd_client._support.logs import LimitedLog

_POLL_S = 0.2
# How long a file has been unchanged decides what is made of it. Each stage is more final than the one before.
_GROWING, _STILL, _SETTLED, _ABANDONED = range(4)
_STILL_S, _ABANDONED_FACTOR = 0.15, 6
_RESENT_AFTER_A_CRASH = 200


class Follower:
    def __init__(
        self, root: Path, options: ReadOptions, bookmarks: Bookmarks, settle_s: float, on_damage: OnDamage
    ) -> None:
        """After `settle_s` without change, a particle is sent without its other polarity or further rows."""
        self._root, self._options, self._bookmarks, self._on_damage = root, options, bookmarks, on_damage
        self._stage_ends_s = (_STILL_S, settle_s, _ABANDONED_FACTOR * settle_s)
        self._scanner, self._log = Scanner(root, bookmarks.finished_names), LimitedLog(1)

    def run(self, sender: Sender, has_backfill: bool) -> None:
        bookmarks = self._bookmarks
        if not (bookmarks.stopped_cleanly or has_backfill):
            # Some may have died in the socket, and cannot be asked for. The daemon drops those that it has.
            for body in self.recall(
                bookmarks.source, bookmarks.run, bookmarks.next_seq - _RESENT_AFTER_A_CRASH, bookmarks.next_seq
            ):
                if sender.wait_for_turn():
                    sender.send((bookmarks.source, bookmarks.run, wire.peek(body).seq), body)
        pause_s = 0.0
        while not sender.stop.wait(pause_s):
            started_at = time.monotonic()
            self._scanner.scan()
            self._options.sidecars.refresh()
            scanned_at = time.monotonic()
            for folder, files in self._scanner.files.items():
                for group in grouped(self._root / folder / name for name in files):
                    if not sender.stop.is_set():
                        self._consider(folder, group, scanned_at, sender)
            sender.notifier.feed_watchdog()
            pause_s = max(_POLL_S, 3 * (scanned_at - started_at))

    def recall(self, source: str, run: str, first: int, last: int) -> Iterator[bytes]:
        """Sent particles, read from their files again. Those whose files are gone are left out."""
        if (source, run) != (self._bookmarks.source, self._bookmarks.run):
            return
        # An unreachable share is an error, so that the daemon asks again and does not give the particles up.
        self._root.stat()
        while rows := self._bookmarks.sent(first, last, 500):
            first = rows[-1].seq + 1
            for (folder, names), same in itertools.groupby(rows, lambda row: (row.folder, row.names)):
                wanted = list(same)
                seq_at = {row.place.items: row.seq for row in wanted}
                try:
                    for place, _, item in self._items([self._root / folder / name for name in names], wanted[0].place):
                        if place.items in seq_at and isinstance(item, Item):
                            yield self._packed(item, seq_at[place.items])
                        if place.items >= wanted[-1].place.items:
                            break
                except (ValueError, OSError):
                    continue

    def _consider(self, folder: str, paths: list[Path], now: float, sender: Sender) -> None:
        files = [self._scanner.files[folder][path.name] for path in paths]
        stage = sum(now - max(file.changed_at for file in files) >= end_s for end_s in self._stage_ends_s)
        if all(file.read_with >= stage for file in files):
            return
        try:
            self._publish(folder, paths, stage, files[0].size_bytes, sender)
        except Damaged as error:
            # Half-written looks just like damaged, until the file has long been left alone.
            if stage == _ABANDONED and len(paths) > 1:
                for path in paths:
                    self._consider(folder, [path], now, sender)
            elif stage == _ABANDONED and should_be_data(paths[0]):
                self._on_damage(str(paths[0]), str(error))
        except (OSError, UserError) as error:
            # Locked by its writer, on a share that is away, or beside a half-written .cal: it is tried again.
            self._log.warning("file_unreadable", file=str(paths[0]), error=cause_of(error))
            return
        for file in files:
            file.read_with = stage

    def _publish(self, folder: str, paths: list[Path], stage: int, size_bytes: int, sender: Sender) -> None:
        one_particle, names = detect(paths[0]).one_particle, [path.name for path in paths]
        if one_particle and stage == _GROWING:
            return
        for place, after, item in self._items(paths, self._bookmarks.place_in(folder, names[0], size_bytes)):
            if stage < _SETTLED and (item.may_grow if isinstance(item, Item) else item.end_byte is None):
                return
            seq, body = self._bookmarks.next_seq, None
            try:
                if isinstance(item, Skipped):
                    raise ValueError(item.cause)
                wire.decode_particle(candidate := self._packed(item, seq))
                body = candidate
            except (ValueError, TypeError, OverflowError) as error:
                self._on_damage(str(paths[0]), str(error))
            if not sender.wait_for_turn():
                return
            # Noted before it is sent: a number that was noted can be asked for, one that was not would be given twice.
            self._bookmarks.advance(folder, names, size_bytes, after, one_particle, place if body else None)
            if body and not sender.send((self._bookmarks.source, self._bookmarks.run, seq), body):
                self._bookmarks.interrupted = True
        for name in names if one_particle else ():
            del self._scanner.files[folder][name]

    def _items(self, paths: list[Path], start: Place) -> Iterator[tuple[Place, Place, Item | Skipped]]:
        """From a place on, each item with the places before and after it."""
        known, place = detect(paths[0]), start
        try:
            items: Iterator[Item | Skipped]
            if start.byte is None:
                items = itertools.islice(items_of(paths, known, self._options), start.items, None)
            else:
                items = items_of(paths, known, self._options, start_byte=start.byte)
            for item in items:
                before, place = place, Place(place.items + 1, item.end_byte)
                yield before, place, item
        except Damaged as error:
            if isinstance(error.__cause__, OSError) and error.__cause__.errno:
                raise error.__cause__ from None
            raise

    def _packed(self, item: Item, seq: int) -> bytes:
        return packed(item, self._options, source=self._bookmarks.source, run=self._bookmarks.run, seq=seq)
