"""Particles that the daemon asks for again: from the outbox, or from whichever file now holds their content."""

from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from spmsd.files.follow.bookmarks import BLOCK, Bookmarks, Known, Span
from spmsd.files.follow.outbox import Outbox
from spmsd.files.follow.records import Place, file_digest, records_of, stamp_of
from spmsd.files.readers.detect import Format, detect
from spmsd.files.readers.items import Item, ReadOptions
from spmsd.files.readers.reading import cause_of, packed
from spmsd_client._support.errors import Damaged, UserError
from spmsd_client.sending.resending import MOST_BYTES


@dataclass
class _Search:
    """For a range of seq within one block. The range shrinks to what fits into an answer."""

    first: int
    last: int
    bodies: dict[int, bytes] = field(default_factory=dict)
    # Particles with one polarity, of which the other may be in a file that cannot be read now.
    partial: set[int] = field(default_factory=set)
    # Why some particles may be there after all.
    doubts: list[tuple[range, str]] = field(default_factory=list)
    # By seq, the files of one particle by their digests.
    parts: dict[int, dict[bytes, Path]] = field(default_factory=lambda: defaultdict(dict))

    def wants(self, seq: int | None) -> bool:
        return seq is not None and self.first <= seq <= self.last

    def add(self, seq: int, body: bytes) -> None:
        self.bodies[seq] = body
        while len(self.bodies) > 1 and sum(map(len, self.bodies.values())) > MOST_BYTES:
            self.last = max(self.bodies) - 1
            del self.bodies[self.last + 1]

    def sure_start(self) -> list[bytes]:
        """The daemon gives up the numbers that an answer passes over, so it ends before the first in doubt."""
        bodies: list[bytes] = []
        for seq in range(self.first, self.last + 1):
            doubt = next((cause for seqs, cause in self.doubts if seq in seqs), None)
            if doubt and (seq not in self.bodies or seq in self.partial):
                if not bodies:
                    raise OSError(doubt)
                break
            if seq in self.bodies:
                bodies.append(self.bodies[seq])
        return bodies


@dataclass
class Recall:
    root: Path
    options: ReadOptions
    bookmarks: Bookmarks
    outbox: Outbox

    def particles(self, source: str, run: str, first: int, last: int) -> list[bytes]:
        """The first so many that are still there. Raises OSError while it cannot be known whether they are."""
        if (source, run) != (self.bookmarks.source, self.bookmarks.run):
            return []
        kept = self.outbox.particles(first, last)
        first = max(first, 0)
        last = min(last, (kept[0].seq or 0 if kept else self.bookmarks.next_seq) - 1)
        while first <= last:
            block_end = (first // BLOCK + 1) * BLOCK
            if bodies := self._from_files(_Search(first, min(last, block_end - 1))):
                return bodies
            first = block_end
        return [message.body for message in kept]

    def _from_files(self, search: _Search) -> list[bytes]:
        block = search.first // BLOCK
        if self.bookmarks.may_turn_up(block):
            search.doubts.append((range(search.first, search.last + 1), "the folder is being searched for them"))
        for path, span in self.bookmarks.spans(block):
            if span.first_seq <= search.last and span.last_seq >= search.first:
                try:
                    self._search_file(search, path, span)
                except (OSError, UserError) as error:
                    search.doubts.append((range(span.first_seq, span.last_seq + 1), f"{path}: {cause_of(error)}"))
        return search.sure_start()

    def _search_file(self, search: _Search, path: str, span: Span) -> None:
        try:
            known = detect(self.root / path, self.options.settings)
            search_it = self._search_one_particle if known.one_particle else self._search_many
            is_as_noted = search_it(search, self.root / path, known, span)
        except Damaged:
            is_as_noted = False
        mark = self.bookmarks.mark_of(path)
        if not (is_as_noted or (mark and mark.finished_stamp == stamp_of((self.root / path).stat()))):
            raise OSError("it has changed, and is not read again yet")

    def _search_one_particle(self, search: _Search, path: Path, known: Format, span: Span) -> bool:
        digest = file_digest(path)
        sent = self.bookmarks.known(digest)
        if sent is None or sent.seq != span.first_seq:
            return False
        search.parts[sent.seq][digest] = path
        for record in records_of(list(search.parts[sent.seq].values()), known, self.options, Place()):
            if isinstance(record.item, Item) and file_digest(path) == digest:
                self._add(search, record.item, sent)
                (search.partial.add if record.item.may_grow else search.partial.discard)(sent.seq)
        return sent.seq in search.bodies or not search.wants(sent.seq)

    def _search_many(self, search: _Search, path: Path, known: Format, span: Span) -> bool:
        unseen_ends = {span.first_seq, span.last_seq}
        with closing(records_of([path], known, self.options, Place(span.first_item, span.first_byte))) as records:
            for record in records:
                sent = self.bookmarks.known(record.digest) if record.place.item >= span.first_item else None
                if sent and isinstance(record.item, Item):
                    unseen_ends.discard(sent.seq or 0)
                    self._add(search, record.item, sent)
                if record.place.item >= span.last_item or len(search.bodies) > search.last - search.first:
                    break
        return not unseen_ends

    def _add(self, search: _Search, item: Item, sent: Known) -> None:
        if sent.seq is not None and search.wants(sent.seq):
            # A time that came from the file's date may have changed with a copy.
            fields = {"source": self.bookmarks.source, "run": self.bookmarks.run, "seq": sent.seq}
            search.add(sent.seq, packed(item, self.options, **fields, **({"time": sent.time} if sent.time else {})))
