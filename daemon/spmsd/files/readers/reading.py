"""Files and folders as a stream of particle messages. A damaged file is named and skipped."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from spmsd.files.readers.detect import AMS, Format, detect, grouped, groups_in, should_be_data
from spmsd.files.readers.items import Item, ReadOptions, Skipped
from spmsd_client import wire
from spmsd_client._support.errors import Damaged, UserError
from spmsd_client.wire.limits import MAX_NAME_CHARACTERS

# Gets what could not be read, and why.
OnDamage = Callable[[str, str], None]


def read_inputs(
    paths: Sequence[Path], options: ReadOptions, on_damage: OnDamage, leave_out: Path | None = None
) -> Iterator[tuple[bytes, str]]:
    """Each particle's packed message, and where it came from."""
    next_seq: Counter[tuple[str, str]] = Counter()
    for files, known in find_inputs(paths, on_damage, leave_out):
        name = files[0].absolute().parent.name if known.one_particle else files[0].stem
        for item in _whole_or_in_parts(files, known, options, on_damage):
            origin = f"{files[0]}, {item.place}" if item.place else str(files[0])
            try:
                yield _numbered(item, known.name, name, next_seq, options), origin
            except (ValueError, TypeError, OverflowError) as error:
                on_damage(origin, str(error))


def find_inputs(
    paths: Sequence[Path], on_damage: OnDamage, leave_out: Path | None = None
) -> Iterator[tuple[list[Path], Format]]:
    for path in paths:
        if not path.exists():
            raise UserError(f"{path} does not exist")
    for is_folder, some in itertools.groupby(paths, Path.is_dir):
        walks = (
            groups_in(folder, lambda error: on_damage(str(error.filename), str(error.strerror))) for folder in some
        )
        for files in itertools.chain.from_iterable(walks) if is_folder else grouped(some):
            if leave_out and files[0].name == leave_out.name and files[0].resolve() == leave_out.resolve():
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
            yield from (([path], found) for path, found in known.items() if found is not AMS)


def items_of(files: list[Path], known: Format, options: ReadOptions, **start: int) -> Iterator[Item | Skipped]:
    """Raises Damaged, whatever a format's library makes of a broken file."""
    try:
        yield from known.read(files, options, **start)
    except UserError:
        raise
    except Exception as error:
        raise Damaged(cause_of(error)) from error


def cause_of(error: Exception) -> str:
    return (isinstance(error, OSError) and error.strerror) or str(error) or type(error).__name__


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


def _whole_or_in_parts(files: list[Path], known: Format, options: ReadOptions, on_damage: OnDamage) -> Iterator[Item]:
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
