"""Files and folders as a stream of particle messages. A damaged file is named and skipped."""

import hashlib
import itertools
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from spmsd.files.readers.detect import AMS, MISSES, Format, detect, grouped, groups_in, should_be_data
from spmsd.files.readers.items import Item, Miss, ReadOptions, Skipped
from spmsd.files.readers.items import OnDamage as OnDamage
from spmsd.files.readers.missed import WaitingMisses, misses_path
from spmsd_client import wire
from spmsd_client._support.errors import Damaged, UserError
from spmsd_client.wire.limits import MAX_NAME_CHARACTERS


def read_inputs(
    paths: Sequence[Path],
    options: ReadOptions,
    on_damage: OnDamage,
    leave_out: Path | None = None,
    on_miss: Callable[[Miss], None] | None = None,
) -> Iterator[tuple[bytes, str]]:
    """Each particle's packed message, and where it came from. `on_miss` gets the misses between them, by time."""
    next_seq: Counter[tuple[str, str]] = Counter()
    waiting = WaitingMisses(on_miss or (lambda _: None))
    for files, known in find_inputs(paths, on_damage, leave_out, misses=on_miss is not None):
        waiting.enter(files[0].parent)
        if known is MISSES:
            waiting.add(misses_in(files, options, on_damage))
            continue
        name = files[0].absolute().parent.name if known.one_particle else files[0].stem
        for item in _whole_or_in_parts(files, known, options, on_damage):
            origin = f"{files[0]}, {item.place}" if item.place else str(files[0])
            try:
                body = _numbered(item, known.name, name, next_seq, options)
            except (ValueError, TypeError, OverflowError) as error:
                on_damage(origin, str(error))
                continue
            waiting.release_before(body)
            yield body, origin
    waiting.enter(None)


def misses_in(files: list[Path], options: ReadOptions, on_damage: OnDamage) -> Iterator[Miss]:
    """Each with the source of the particles that it belongs to."""
    for miss in _whole_or_in_parts(files, MISSES, options, on_damage):
        yield miss._replace(source=options.source or miss.source or MISSES.name)


def find_inputs(
    paths: Sequence[Path], on_damage: OnDamage, leave_out: Path | None = None, misses: bool = False
) -> Iterator[tuple[list[Path], Format]]:
    for path in paths:
        if not path.exists():
            raise UserError(f"{path} does not exist")
    for is_folder, some in itertools.groupby(paths, Path.is_dir):
        walks = (
            groups_in(folder, lambda error: on_damage(str(error.filename), str(error.strerror)), misses)
            for folder in some
        )
        for files in (
            itertools.chain.from_iterable(walks) if is_folder else grouped(_with_misses(some) if misses else some)
        ):
            if leave_out and any(_same_path(files[0], path) for path in (leave_out, misses_path(leave_out))):
                continue
            known = {}
            for path in files:
                try:
                    known[path] = detect(path)
                except (Damaged, OSError) as error:
                    if not is_folder or should_be_data(path):
                        on_damage(str(path), cause_of(error))
            if pair := [path for path in known if known[path] is AMS]:
                yield pair, AMS
            yield from (
                ([path], found) for path, found in known.items() if found is not AMS and (misses or found is not MISSES)
            )


def _same_path(one: Path, other: Path) -> bool:
    return one.name == other.name and one.resolve() == other.resolve()


def _with_misses(files: Iterator[Path]) -> list[Path]:
    """The files, each after the list of misses that belongs to it."""
    found: dict[Path, None] = {}
    for path in files:
        beside = path.with_suffix(".sem") if path.suffix.lower() == ".pkl" else misses_path(path)
        if beside.is_file():
            found[beside] = None
        found[path] = None
    return list(found)


def items_of(files: list[Path], known: Format, options: ReadOptions, **start: int) -> Generator[Any, None, None]:
    """Each Item, Miss or Skipped. Raises Damaged, whatever a format's library makes of a broken file."""
    try:
        with closing(known.read(files, options, **start)) as items:  # type: ignore[type-var]
            for item in items:
                if known.preset and isinstance(item, Item) and isinstance(item.content, dict):
                    item.content.setdefault("instrument", known.preset)
                yield item
    except UserError:
        raise
    except Exception as error:
        raise Damaged(cause_of(error)) from error


def cause_of(error: Exception) -> str:
    return (isinstance(error, OSError) and error.strerror) or str(error) or type(error).__name__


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


def packed(item: Item, options: ReadOptions, **identity: Any) -> bytes:
    """The item's message, with the options' axes and the given `source`, `run` and `seq`."""
    if isinstance(item.content, bytes) and not (identity or options.axes or options.find_axis):
        return item.content
    fields = wire.decode_fields(item.content) if isinstance(item.content, bytes) else item.content
    fields = {"v": 1, **{key: value for key, value in fields.items() if value is not None}, **identity}
    for polarity in wire.POLARITIES:
        if isinstance(spectrum := fields.get(polarity), dict):
            spectrum = fields[polarity] = dict(spectrum)
            if options.find_axis and "mz" in spectrum and "tof" not in spectrum and "trace" in spectrum:
                del spectrum["mz"]
            given = options.axes and getattr(options.axes, polarity)
            axis = None if options.find_axis else given or spectrum.get("axis")
            spectrum.pop("axis", None)
            if axis is not None:
                spectrum["axis"] = axis
    return wire.encode(fields)


def _whole_or_in_parts(files: list[Path], known: Format, options: ReadOptions, on_damage: OnDamage) -> Iterator[Any]:
    try:
        for item in items_of(files, known, options):
            if isinstance(item, Skipped):
                on_damage(str(files[0]), item.cause)
            else:
                yield item
    except Damaged as error:
        if len(files) == 1:
            on_damage(str(files[0]), str(error))
        # One polarity's file may be sound.
        for path in files if len(files) > 1 else ():
            yield from _whole_or_in_parts([path], known, options, on_damage)


def _numbered(item: Item, source: str, run: str, next_seq: Counter[tuple[str, str]], options: ReadOptions) -> bytes:
    """Messages keep their own numbering, unless the options give them another source or run."""
    if isinstance(item.content, bytes) and not (options.source or options.run):
        return packed(item, options)
    fields = wire.decode_fields(item.content) if isinstance(item.content, bytes) else item.content
    source = options.source or fields.get("source", source)
    run = options.run or fields.get("run", run.encode(errors="replace").decode()[:MAX_NAME_CHARACTERS])
    seq = fields["seq"] if "seq" in fields and not options.run else next_seq[str(source), str(run)]
    next_seq[str(source), str(run)] += 1
    return packed(item._replace(content=fields), options, source=source, run=run, seq=seq)
