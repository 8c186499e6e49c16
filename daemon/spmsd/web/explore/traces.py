"""Finding a calibrated particle's raw trace again, in the files that it came from."""

import itertools
import threading
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from spmsd.files.readers.detect import Format
from spmsd.files.readers.items import Item, ReadOptions
from spmsd.files.readers.reading import find_inputs, items_of, packed
from spmsd_client import wire
from spmsd_client._support.errors import Damaged, UserError

_MOST_TRACES = 1_000_000
_PATIENCE_S = 3.0


class _Place(NamedTuple):
    files: list[Path]
    format: Format
    item: int


class TraceFinder:
    """Knows a particle by its time and `meta`, and by its `seq` where the file has one. Two alike give no trace."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        self._options = options
        self._places: dict[Hashable, _Place | None] = {}
        self._indexing = threading.Thread(target=self._index, args=(paths,), name="traces", daemon=True)
        self._indexing.start()

    def input_of(self, particle: Mapping[str, Any]) -> bytes | None:
        """The message with its traces, if the files have been read that far."""
        self._indexing.join(_PATIENCE_S)
        for key in (_key(particle), _key({**particle, "seq": None})):
            if place := self._places.get(key):
                for fields in itertools.islice(self._particles(place.files, place.format), place.item, place.item + 1):
                    # The file may have been replaced since.
                    if _key(fields) == key:
                        return wire.encode(fields | {name: particle[name] for name in ("source", "run", "seq")})
        return None

    def _index(self, paths: Sequence[Path]) -> None:
        with suppress(UserError):
            for files, known in find_inputs(paths, lambda *_: None):
                for item, fields in enumerate(self._particles(files, known)):
                    # A file that begins with a peak list is taken to hold no traces.
                    if len(self._places) == _MOST_TRACES or not (item or _has_trace(fields)):
                        break
                    key = _key(fields)
                    self._places[key] = None if key in self._places else _Place(files, known, item)

    def _particles(self, files: list[Path], known: Format) -> Iterator[dict[str, Any]]:
        """Up to any damage, which reading the files for their particles reports."""
        with suppress(Damaged, UserError, ValueError, TypeError, OverflowError):
            for item in items_of(files, known, self._options):
                if isinstance(item, Item):
                    yield wire.decode_fields(packed(item, self._options))


def _has_trace(fields: Mapping[str, Any]) -> bool:
    spectra = [fields.get(polarity) for polarity in wire.POLARITIES]
    return any(isinstance(spectrum, dict) and spectrum.get("trace") is not None for spectrum in spectra)


def _key(fields: Mapping[str, Any]) -> Hashable:
    time = fields.get("time")
    # Some outputs keep times only to the microsecond.
    time_ms = round(float(time), 3) if isinstance(time, int | float) else None
    return hash((time_ms, repr(fields.get("seq")), repr(fields.get("meta") or None)))
