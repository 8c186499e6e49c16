"""Reading one file, or the two of a particle, for what is not known yet."""

import itertools
import math
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from spmsd.files.follow.bookmarks import Bookmarks, FileMark, Known
from spmsd.files.follow.records import Place, Record, digest_of_damage, file_digest, records_of, stamp_of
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

    def turns(self) -> Generator[Turn, None, None]:
        """Going on after a turn takes its particle. Raises Damaged and OSError."""
        return self._one_particle() if self.format.one_particle else self._many(*self.files)

    def _one_particle(self) -> Generator[Turn, None, None]:
        digests = {path: file_digest(self.root / path) for path in self.files}
        new = [path for path, digest in digests.items() if not self.bookmarks.known(digest)]
        self.known_count = int(not new)
        if new:
            if self.format.timed_by_mtime:
                yield Turn(self.files[new[0]].status.st_mtime)
            records = list(records_of([self.root / path for path in new], self.format, self.options, Place()))
            if not self._is_unchanged():
                return
            if not records:
                raise Damaged("it holds no particle")
            item = records[0].item
            must_wait = self._must_wait(item)
            yield Turn(_time_of(item), must_wait)
            if must_wait:
                return
            # A copy of it may have had its turn meanwhile.
            if not all(self.bookmarks.known(digests[path]) for path in new):
                self._take(item, [digests[path] for path in new], new)
        if not (new or self._is_unchanged()):
            return
        for path, digest in digests.items():
            mark = self.bookmarks.mark_of(path)
            if mark and mark.last_digest != digest:
                self.bookmarks.forget(path)
            self._note(path, digest, self.bookmarks.known(digest) or Known(), Place(), None)
        self.is_complete = True

    def _many(self, path: str) -> Generator[Turn, None, None]:
        is_complete = True
        with closing(self._records_on(path)) as records:
            for record in records:
                item = record.item
                known = self.bookmarks.known(record.digest)
                self.known_count += bool(known and known.seq is not None)
                if not known and isinstance(item, Skipped) and self._may_be_unfinished(path, item):
                    is_complete = False
                    continue
                if not known:
                    must_wait = self._must_wait(item)
                    yield Turn(_time_of(item), must_wait)
                    if must_wait:
                        return
                    known = self.bookmarks.known(record.digest) or self._take(item, [record.digest], [path])
                if not isinstance(item, Skipped):
                    self._note(path, record.digest, known, record.place, item.end_byte)
                self.bookmarks.commit_if_due()
        self.is_complete = is_complete

    def _records_on(self, path: str) -> Generator[Record, None, None]:
        """Those after the last one read, if that is still in its place. Else the file is another, and all count."""
        mark = self.bookmarks.mark_of(path)
        if mark and mark.last_byte and self._may_only_have_grown(path, mark):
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
        return has_more and str(status.st_ino) == mark.inode

    def _begins_with_last(self, records: Iterator[Record], path: str, mark: FileMark) -> bool:
        with suppress(Damaged):
            for record in itertools.islice(records, 1):
                if record.digest != mark.last_digest:
                    return False
                end_byte = record.item.end_byte
                if (end_byte or 0) > (mark.last_end_byte or 0) + _LINE_END_BYTES and isinstance(record.item, Item):
                    self.on_damage(str(self.root / path), "rows came after their particle was sent; raise --settle")
                self.bookmarks.mark(path, mark._replace(last_end_byte=end_byte))
                return True
        return False

    def _is_unchanged(self) -> bool:
        return all(stamp_of((self.root / path).stat()) == stamp_of(file.status) for path, file in self.files.items())

    def _must_wait(self, item: Item | Miss | Skipped) -> bool:
        return isinstance(item, Item) and item.may_grow and not (self.is_settled and self._is_unchanged())

    def _may_be_unfinished(self, path: str, skipped: Skipped) -> bool:
        may_be_last = skipped.end_byte is None or skipped.end_byte >= self.files[path].status.st_size
        return may_be_last and not self.is_settled

    def _take(self, item: Item | Miss | Skipped, digests: list[bytes], paths: list[str]) -> Known:
        bookmarks = self.bookmarks
        try:
            if isinstance(item, Skipped):
                raise ValueError(item.cause)
            if isinstance(item, Miss):
                body = packed_miss(item, bookmarks.source, run=bookmarks.run, seq=bookmarks.next_miss_seq)
                wire.decode_miss(body)
                bookmarks.add_miss(body)
            elif not self.is_derived:
                body = packed(item, self.options, source=bookmarks.source, run=bookmarks.run, seq=bookmarks.next_seq)
                return bookmarks.add_particle(digests, wire.decode_particle(body).time, body)
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            self._name_damage(digests[0], paths, str(error))
            return Known()
        for digest in digests:
            bookmarks.remember(digest, Known())
        return Known()

    def _name_damage(self, digest: bytes, paths: list[str], cause: str) -> None:
        for path in paths:
            self.bookmarks.note_damage(path)
        if not self.bookmarks.known(named := digest_of_damage(digest, b"named")):
            self.bookmarks.remember(named, Known())
            self.on_damage(str(self.root / paths[0]), cause)

    def _note(self, path: str, digest: bytes, known: Known, place: Place, end_byte: int | None) -> None:
        status = self.files[path].status
        if known.seq is not None:
            self.bookmarks.locate(known.seq, path, place)
        self.bookmarks.mark(path, FileMark(None, status.st_size, str(status.st_ino), *place, end_byte, digest))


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
