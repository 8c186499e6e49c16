"""The inputs among files and folders, and an account of what is passed over."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from spmsd.files.readers import archives
from spmsd.files.readers.detect import ARCHIVE, ATOFMS, MISSES, Format, detect
from spmsd.files.readers.file_names import (
    COMPANIONS,
    grouped,
    is_candidate,
    lists_misses,
    misses_path,
    natural_order,
    without_derived,
)
from spmsd.files.readers.items import NotData, OnDamage, ReadOptions, cause_of
from spmsd.store.journal.schema import FILE_NAME as JOURNAL_NAME
from spmsd_client._support.errors import Damaged, UserError

_MOST_NAMES_SHOWN = 3
_NOT_DATA = "its name says that it is no data"


class PassedOver:
    """The files that are not read, by kind and count."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._names: dict[tuple[str, str], list[str]] = {}

    def add(self, name: str, reason: str, kind: str | None = None) -> None:
        key = (kind or f"{Path(name).suffix.lower()[:12]} file".strip(), reason)
        self._counts[key] += 1
        if self._counts[key] <= _MOST_NAMES_SHOWN:
            self._names.setdefault(key, []).append(name)

    def lines(self) -> Iterator[str]:
        for (kind, reason), count in self._counts.items():
            names = ", ".join(self._names[kind, reason]) + (", ..." if count > _MOST_NAMES_SHOWN else "")
            yield f"passed over {count:,} {kind}{'s' * (count > 1)} ({names})" + (
                "" if reason == _NOT_DATA else f": {reason}"
            )


def find_inputs(
    paths: Sequence[Path],
    on_damage: OnDamage,
    leave_out: Path | None = None,
    misses: bool = False,
    options: ReadOptions | None = None,
) -> Iterator[tuple[list[Path], Format]]:
    """The files of each input, and its format. With `misses`, a folder's lists of them come before its particles."""
    options = options or ReadOptions()
    for path in paths:
        if not path.exists():
            raise UserError(f"{path} does not exist")
    outputs = (leave_out, misses_path(leave_out)) if leave_out else ()
    passed = PassedOver()
    for is_folder, same in itertools.groupby(paths, Path.is_dir):
        some = list(same)
        groups: Iterable[list[Path]]
        if is_folder:
            groups = (group for folder in some for group in _groups_in(folder, on_damage, passed, misses))
        else:
            groups = grouped(_with_misses(some) if misses else some)
        for files in groups:
            if not any(files[0].name == output.name and files[0].resolve() == output.resolve() for output in outputs):
                formats = _formats_of(files, options, on_damage, passed if is_folder else None)
                if pair := [path for path, known in formats.items() if known is ATOFMS]:
                    yield pair, ATOFMS
                for path, known in formats.items():
                    if known is not ATOFMS and (misses or known is not MISSES):
                        yield [path], known
    for line in passed.lines():
        options.notes.say(line)


def _formats_of(
    files: list[Path], options: ReadOptions, on_damage: OnDamage, passed: PassedOver | None
) -> dict[Path, Format]:
    """Without `passed`, the user has named the files."""
    formats = {}
    for path in files:
        try:
            known = detect(path, options.settings, is_named=passed is None)
            if passed and known is ARCHIVE and archives.is_unpacked_beside(path):
                raise NotData("what it holds is beside it, unpacked")
            formats[path] = known
        except (Damaged, OSError) as error:
            is_empty_note = passed and path.suffix.lower() in (".txt", ".log", ".lock") and str(error) == "it is empty"
            if passed and (isinstance(error, NotData) or is_empty_note):
                passed.add(path.name, str(error))
            else:
                on_damage(str(path), cause_of(error))
    return formats


def _groups_in(folder: Path, on_damage: OnDamage, passed: PassedOver, misses: bool) -> Iterator[list[Path]]:
    def on_error(error: OSError) -> None:
        on_damage(str(error.filename), str(error.strerror))

    for parent, folders, names in os.walk(folder, onerror=on_error):
        if JOURNAL_NAME in names:
            # A state folder: its sealed history is read through the journal, and the rest is the daemon's own.
            folders.clear()
            yield [Path(parent, JOURNAL_NAME)]
            continue
        for name in sorted(folders):
            if not is_candidate(name) or Path(parent, name).is_symlink():
                folders.remove(name)
                passed.add(name, "name it to have it read", "hidden or linked folder")
        folders.sort(key=natural_order)
        yield from grouped(Path(parent, name) for name in _wanted(Path(parent), names, passed, misses))


def _wanted(folder: Path, names: list[str], passed: PassedOver, misses: bool) -> list[str]:
    candidates = []
    for name in sorted(names, key=natural_order):
        if is_candidate(name, misses) and (folder / name).is_file():
            candidates.append(name)
        elif not (lists_misses(name) or name.lower().endswith(COMPANIONS)):
            passed.add(name, _NOT_DATA)
    wanted = without_derived(candidates)
    for name in sorted(set(candidates) - set(wanted)):
        passed.add(name, "its particles are read from the traces beside it")
    return sorted(wanted, key=lambda name: not lists_misses(name))


def _with_misses(files: Iterable[Path]) -> list[Path]:
    """The files, each after the list of misses that belongs to it."""
    found: dict[Path, None] = {}
    for path in files:
        beside = path.with_suffix(".sem") if path.suffix.lower() == ".pkl" else misses_path(path)
        if os.path.isfile(beside):  # noqa: PTH113 (a name that is too long must not raise)
            found[beside] = None
        found[path] = None
    return list(found)
