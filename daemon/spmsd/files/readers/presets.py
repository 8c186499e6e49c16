"""The preset that an input implies."""

import itertools
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from spmsd.files.readers.detect import WORKBOOK, Format
from spmsd.files.readers.items import Item, ReadOptions
from spmsd.files.readers.reading import find_inputs, items_of
from spmsd.particle.instruments import PRESETS

_MOST_FILES_TRIED = 20
# Formats whose particles may name their preset themselves.
_MAY_NAME_ONE = ("msgpack", "jsonl", "mzml", "sssda", "archive")


def known_preset(name: object) -> str | None:
    return name if isinstance(name, str) and name in PRESETS else None


def implied_preset(paths: Sequence[Path]) -> str | None:
    """That of the first file that implies one. Faults are left for the reading itself to tell."""
    present = [path for path in paths if path.exists()]
    for files, known in itertools.islice(find_inputs(present, lambda *_: None), _MOST_FILES_TRIED):
        if preset := _named_by_first_particle(files, known) or known.preset:
            return preset
    return None


def _named_by_first_particle(files: list[Path], known: Format) -> str | None:
    if known.name not in _MAY_NAME_ONE or known is WORKBOOK:
        return None
    with suppress(ValueError), closing(items_of(files, known, ReadOptions())) as items:
        for item in items:
            if isinstance(item, Item):
                return known_preset(item.fields().get("instrument"))
    return None
