"""Files and folders as a stream of particle messages. A damaged file is named and skipped."""

import hashlib
import tempfile
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from spmsd.files.readers.archives import MAX_DEPTH, Unpacking
from spmsd.files.readers.detect import MISSES, Format
from spmsd.files.readers.folders import find_inputs as find_inputs
from spmsd.files.readers.items import Item, Miss, NotData, ReadOptions, Skipped
from spmsd.files.readers.items import OnDamage as OnDamage
from spmsd.files.readers.items import cause_of as cause_of
from spmsd.files.readers.missed import WaitingMisses
from spmsd_client import wire
from spmsd_client._support.errors import Damaged, UserError
from spmsd_client.wire.limits import MAX_NAME_CHARACTERS

Inputs = Iterable[tuple[list[Path], Format]]


class Found(NamedTuple):
    """A particle, and the names that it gets unless it has its own."""

    item: Item
    path: Path
    source: str
    run: str


def read_inputs(
    paths: Sequence[Path],
    options: ReadOptions,
    on_damage: OnDamage,
    leave_out: Path | None = None,
    on_miss: Callable[[Miss], None] | None = None,
) -> Iterator[tuple[bytes, str]]:
    """Each particle's packed message, and where it came from. `on_miss` gets the misses between them, by time."""
    next_seq: Counter[tuple[str, str]] = Counter()
    inputs = find_inputs(paths, on_damage, leave_out, on_miss is not None, options)
    for found in contents_of(inputs, options, on_damage):
        if isinstance(found, Miss):
            if on_miss:
                on_miss(found)
            continue
        origin = f"{found.path}, {found.item.place}" if found.item.place else str(found.path)
        try:
            body = _numbered(found, next_seq, options)
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            on_damage(origin, str(error))
        else:
            yield body, origin


def contents_of(
    inputs: Inputs, options: ReadOptions, on_damage: OnDamage, outer: tuple[Unpacking, ...] = ()
) -> Iterator[Found | Miss]:
    """The misses of a folder come in order of time with its particles. `outer` are the archives that hold them."""
    waiting = WaitingMisses()
    first_in: dict[bytes, str] = {}
    for files, known in inputs:
        yield from waiting.enter(files[0].parent)
        items = _whole_or_in_parts(files, known, options, on_damage, outer)
        if known is MISSES:
            waiting.add(miss._replace(source=options.source or miss.source or known.name) for miss in items)
            continue
        options.notes.on_format(known.description, len(files))
        run = files[0].absolute().parent.name if known.one_particle else files[0].stem
        is_first = not known.one_particle
        for item in items:
            if isinstance(item, Miss):
                yield item
                continue
            if is_first and (earlier := first_in.setdefault(identity(item), str(files[0]))) != str(files[0]):
                text = f"it begins with the same particle as {Path(earlier).name}; if it is a copy, all count twice"
                options.notes.say(text, files[0])
            is_first = False
            yield from waiting.before(item)
            yield Found(item, files[0], known.name, run)
    yield from waiting.enter(None)


def items_of(
    files: list[Path], known: Format, options: ReadOptions, outer: tuple[Unpacking, ...] = (), **start: int
) -> Generator[Any, None, None]:
    """Each Item, Miss or Skipped. Raises Damaged, whatever a format's library makes of a broken file."""
    try:
        items: Any = known.read(files, options, **start) if known.read else _in_archive(files[0], known, options, outer)
        with closing(items):
            for item in items:
                if known.preset and isinstance(item, Item) and isinstance(item.content, dict):
                    item.content.setdefault("instrument", known.preset)
                yield item
    except UserError:
        raise
    except Exception as error:
        raise Damaged(cause_of(error)) from error


def identity(item: Item | Miss) -> bytes:
    """Knows a particle or miss again under another file name, date, zone or calibration, and inside an archive."""
    own = item.content if isinstance(item, Item) and item.written is None else item.written
    return hashlib.blake2b(own if isinstance(own, bytes) else _as_bytes(own), digest_size=16).digest()


def _as_bytes(value: Any) -> bytes:
    try:
        return wire.encode(value)
    except (OverflowError, UnicodeError, RecursionError):
        # JSON can hold what a message cannot. Such a particle is refused later, but needs an identity first.
        return ascii(value).encode()


def packed_miss(miss: Miss, source: str, **more: Any) -> bytes:
    size = {} if miss.size_nm is None else {"size_nm": miss.size_nm}
    return wire.encode({"v": 1, "source": source, "time": miss.time, **size, "count": miss.count, **more})


def packed(item: Item, options: ReadOptions, **names: Any) -> bytes:
    """The item's message, with the options' axes and the given `source`, `run` and `seq`."""
    if isinstance(item.content, bytes) and not (names or options.axes or options.find_axis):
        return item.content
    fields = {"v": 1, **{key: value for key, value in item.fields().items() if value is not None}, **names}
    for polarity in wire.POLARITIES:
        if isinstance(fields.get(polarity), dict):
            fields[polarity] = _with_axis(dict(fields[polarity]), polarity, options)
    return wire.encode(fields)


def _with_axis(spectrum: dict[str, Any], polarity: str, options: ReadOptions) -> dict[str, Any]:
    own = spectrum.pop("axis", None)
    if options.find_axis:
        if "trace" in spectrum and "tof" not in spectrum:
            spectrum.pop("mz", None)
    elif (axis := (options.axes and getattr(options.axes, polarity)) or own) is not None:
        spectrum["axis"] = axis
    return spectrum


def _whole_or_in_parts(
    files: list[Path], known: Format, options: ReadOptions, on_damage: OnDamage, outer: tuple[Unpacking, ...]
) -> Iterator[Any]:
    is_cut_short = bool(outer) and files[0] in outer[-1].cut_short
    is_empty = known is not MISSES
    try:
        for item in items_of(files, known, options, outer):
            is_empty = False
            if isinstance(item, Skipped):
                on_damage(str(files[0]), item.cause)
            elif not (is_cut_short and isinstance(item, Item) and item.may_grow):
                yield item
        if is_empty:
            raise NotData("it holds no particles")
    except NotData as error:
        options.notes.say(f"passed over {files[0].name}: {error}")
    except Damaged as error:
        if len(files) == 1:
            on_damage(str(files[0]), str(error))
        # One polarity's file may be sound.
        for path in files if len(files) > 1 else ():
            yield from _whole_or_in_parts([path], known, options, on_damage, outer)


def _in_archive(path: Path, known: Format, options: ReadOptions, outer: tuple[Unpacking, ...]) -> Iterator[Any]:
    if len(outer) == MAX_DEPTH or known.unpack is None:
        raise Damaged(f"archives are read to a depth of {MAX_DEPTH} only")
    skipped: list[Skipped] = []
    with tempfile.TemporaryDirectory(prefix="spmsd-", ignore_cleanup_errors=True) as temporary:
        # A file of one particle takes its run from its folder's name.
        folder = Path(temporary, path.stem if path.suffix.lower() == ".zip" else path.absolute().parent.name or "run")
        folder.mkdir(exist_ok=True)

        def on_damage(origin: str, cause: str) -> None:
            skipped.append(Skipped(f"{Path(origin).relative_to(folder).as_posix()}: {cause}"))

        unpacking = Unpacking.of(path, folder, outer[-1] if outer else None, options.settings.sheet)
        known.unpack(path, unpacking)
        inputs = find_inputs([folder], on_damage, misses=True, options=options)
        with options.sidecars.unpacked(folder, path.parent):
            for found in contents_of(inputs, options.for_whole_files(), on_damage, (*outer, unpacking)):
                yield from skipped
                skipped.clear()
                yield found._replace(end_byte=None) if isinstance(found, Miss) else _as_member(found, folder)
        if outer:
            outer[-1].room_bytes = unpacking.room_bytes
        yield from skipped
        yield from map(Skipped, unpacking.faults)


def _as_member(found: Found, folder: Path) -> Item:
    """An archive is not read on from a byte, and does not grow."""
    item = found.item
    place = ", ".join(filter(None, (found.path.relative_to(folder).as_posix(), item.place)))
    names = item.names or (found.source, found.run)
    return item._replace(place=place, may_grow=False, end_byte=None, names=names)


def _numbered(found: Found, next_seq: Counter[tuple[str, str]], options: ReadOptions) -> bytes:
    """Messages keep their own numbering, unless the options give them another source or run."""
    item = found.item
    if isinstance(item.content, bytes) and not (options.source or options.run):
        return packed(item, options)
    fields = item.fields()
    own_source, own_run = item.names or (found.source, found.run)
    source = options.source or fields.get("source", own_source)
    run = options.run or fields.get("run", own_run.encode(errors="replace").decode()[:MAX_NAME_CHARACTERS])
    seq = fields["seq"] if "seq" in fields and not options.run else next_seq[str(source), str(run)]
    next_seq[str(source), str(run)] += 1
    return packed(item._replace(content=fields), options, source=source, run=run, seq=seq)
