"""Reading one file, or the two of a particle, for what is not known yet."""

import itertools
import math
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from spmsd.files.follow.bookmarks import Bookmarks, FileMark, Known
from spmsd.files.follow.records import Place, Record, digest_of_damage, file_digest, head_checksum, records_of, stamp_of
from spmsd.files.follow.scanner import Unread
from spmsd.files.readers.detect import Format
from spmsd.files.readers.items import Item, Miss, OnDamage, ReadOptions, Skipped
from spmsd.files.readers.reading import packed, packed_miss
from spmsd_client import wire
from spmsd_client._support.errors import Damaged

_LINE_END_BYTES = 4


class Turn(NamedTuple):
    """A reading stops before each new particle, so that several files can take turns by time."""

    time: float
    # It is incomplete so far, and the reading ends here.
    must_wait: bool = False


@dataclass
class FileReading:
    root: Path
    files: dict[str, Unread]
    format: Format
    options: ReadOptions
    bookmarks: Bookmarks
    on_damage: OnDamage
    # The files have been left alone for so long that what is incomplete is taken as it is.
    is_settled: bool
    # Its particles are sent from other files, so they are only remembered.
    is_derived: bool = False
    is_complete: bool = False
    known_count: int = 0
    # It has only grown, but must be read from its start.
    _is_read_again: bool = False
    _head_checksum: int | None = None

    def turns(self) -> Generator[Turn, None, None]:
        """Going on after a turn takes its particle. Raises Damaged and OSError."""
        return self._one_particle() if self.format.one_particle else self._many(*self.files)

    def _one_particle(self) -> Generator[Turn, None, None]:
        digests = {path: file_digest(self.root / path) for path in self.files}
        new = [path for path, digest in digests.items() if not self.bookmarks.known(digest)]
        if new and self.format.timed_by_mtime:
            yield Turn(self.files[new[0]].status.st_mtime)
        new_paths = [self.root / path for path in new]
        records = list(records_of(new_paths, self.format, self.options, Place())) if new else []
        if not self._is_unchanged():
            return
        if new and not records:
            raise Damaged("it holds no particle")
        self.known_count += not new
        for record in records:
            if not (yield from self._take_turn(record, new)):
                return
        for path, digest in digests.items():
            known = self.bookmarks.known(digest) or self._known(records[0])
            if (mark := self.bookmarks.mark_of(path)) and mark.last_digest != digest:
                self.bookmarks.forget(path)
            if known:
                self.bookmarks.remember(digest, known)
            self._note(path, digest, known, Place(), None)
        self.is_complete = True

    def _many(self, path: str) -> Generator[Turn, None, None]:
        is_complete = True
        with closing(self._records_on(path)) as records:
            for record in records:
                item = record.item
                if isinstance(item, Skipped) and self._may_be_unfinished(path, item):
                    is_complete = False
                    continue
                if not (yield from self._take_turn(record, [path])):
                    return
                if not isinstance(item, Skipped):
                    # In a copy that is under way, a known particle may not have all its rows yet.
                    end_byte = None if self._must_wait(item) else item.end_byte
                    self._note(path, record.digest, self._known(record), record.place, end_byte)
                self.bookmarks.commit_if_due()
        self.is_complete = is_complete

    def _take_turn(self, record: Record, paths: list[str]) -> Generator[Turn, None, bool]:
        """False if the record must wait."""
        if known := self._known(record):
            self.known_count += known.seq is not None and not self._is_read_again
            return True
        must_wait = self._must_wait(record.item)
        yield Turn(_time_of(record.item), must_wait)
        if not must_wait:
            self._take(record, paths)
        return not must_wait

    def _known(self, record: Record) -> Known | None:
        parts = list(map(self.bookmarks.known, record.digests.values()))
        return parts[0] if all(parts) else None

    def _records_on(self, path: str) -> Generator[Record, None, None]:
        """Those after the last one read, if that is still in its place. Else the file is another, and all count."""
        self._head_checksum = head_checksum(self.root / path, self.files[path].status.st_size)
        mark = self.bookmarks.mark_of(path)
        self._is_read_again = mark is not None and self._may_only_have_grown(path, mark)
        if mark and mark.last_byte and self._is_read_again:
            with closing(self._records_from(path, Place(mark.last_item, mark.last_byte))) as records:
                if self._begins_with_last(records, path, mark):
                    yield from records
                    return
        if mark:
            self.bookmarks.forget(path)
        yield from self._records_from(path, Place())

    def _records_from(self, path: str, start: Place) -> Generator[Record, None, None]:
        return records_of([self.root / path], self.format, self.options, start)

    def _may_only_have_grown(self, path: str, mark: FileMark) -> bool:
        status = self.files[path].status
        has_more = status.st_size > mark.size_bytes or (status.st_size == mark.size_bytes and not mark.finished_stamp)
        is_same_file = str(status.st_ino) == mark.inode
        return has_more and is_same_file and head_checksum(self.root / path, mark.size_bytes) == mark.head_checksum

    def _begins_with_last(self, records: Iterator[Record], path: str, mark: FileMark) -> bool:
        with suppress(Damaged):
            for record in itertools.islice(records, 1):
                if record.digest == mark.last_digest:
                    size_bytes = self.files[path].status.st_size
                    mark = mark._replace(finished_stamp=None, size_bytes=size_bytes, head_checksum=self._head_checksum)
                    self.bookmarks.mark(path, mark)
                    self._tell_of_late_rows(record.item, path, mark)
                    return True
        return False

    def _tell_of_late_rows(self, item: Item | Miss | Skipped, path: str, mark: FileMark) -> None:
        # While it is the last, half a row of the next particle can look like one of its own.
        if isinstance(item, Item) and not self._must_wait(item):
            if mark.last_end_byte and (item.end_byte or 0) > mark.last_end_byte + _LINE_END_BYTES:
                self.on_damage(str(self.root / path), "rows came after their particle was sent; raise --settle")
            self.bookmarks.mark(path, mark._replace(last_end_byte=item.end_byte))

    def _is_unchanged(self) -> bool:
        return all(stamp_of((self.root / path).stat()) == stamp_of(file.status) for path, file in self.files.items())

    def _must_wait(self, item: Item | Miss | Skipped) -> bool:
        return isinstance(item, Item) and item.may_grow and not (self.is_settled and self._is_unchanged())

    def _may_be_unfinished(self, path: str, skipped: Skipped) -> bool:
        may_be_last = skipped.end_byte is None or skipped.end_byte >= self.files[path].status.st_size
        return may_be_last and not self.is_settled

    def _take(self, record: Record, paths: list[str]) -> None:
        # A copy of it, or of one polarity, may have had its turn meanwhile.
        new = {part: digest for part, digest in record.digests.items() if not self.bookmarks.known(digest)}
        try:
            if new:
                known = self._add(record.item, left_out=record.digests.keys() - new.keys())
                for digest in new.values():
                    self.bookmarks.remember(digest, known)
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            self._name_damage(record.digest, paths, str(error))

    def _add(self, item: Item | Miss | Skipped, left_out: set[str]) -> Known:
        bookmarks = self.bookmarks
        if isinstance(item, Skipped):
            raise ValueError(item.cause)
        if isinstance(item, Miss):
            body = packed_miss(item, bookmarks.source, run=bookmarks.run, seq=bookmarks.next_miss_seq)
            wire.decode_miss(body)
            bookmarks.add_miss(body)
        elif not self.is_derived:
            if left_out:
                item = item._replace(content=item.fields() | dict.fromkeys(left_out))
            body = packed(item, self.options, source=bookmarks.source, run=bookmarks.run, seq=bookmarks.next_seq)
            time = wire.decode_particle(body).time
            return Known(bookmarks.add_particle(body), time)
        return Known()

    def _name_damage(self, digest: bytes, paths: list[str], cause: str) -> None:
        for path in paths:
            self.bookmarks.note_damage(path)
        if not self.bookmarks.known(named := digest_of_damage(digest, b"named")):
            self.bookmarks.remember(named, Known())
            self.on_damage(str(self.root / paths[0]), cause)

    def _note(self, path: str, digest: bytes, known: Known | None, place: Place, end_byte: int | None) -> None:
        status = self.files[path].status
        if known and known.seq is not None:
            self.bookmarks.locate(known.seq, path, place)
        mark = FileMark(None, status.st_size, str(status.st_ino), *place, end_byte, digest, self._head_checksum)
        self.bookmarks.mark(path, mark)


def _time_in(message: bytes) -> object:
    with suppress(wire.BadMessage):
        return wire.peek(message).time
    # In a file it need not have the keys that the feeder gives it.
    with suppress(ValueError, RecursionError):
        return wire.decode_fields(message).get("time")
    return None


def _time_of(item: Item | Miss | Skipped) -> float:
    """What has no time goes at once, to be named as damage."""
    time: object = None
    if isinstance(item, Miss):
        time = item.time
    elif isinstance(item, Item):
        time = _time_in(item.content) if isinstance(item.content, bytes) else item.content.get("time")
    return time if isinstance(time, int | float) and abs(time) < math.inf else -math.inf
