"""For notebooks: read, calibrate, load, select, average. Particles are dicts with the keys of the wire format."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spmsd._support.settings_file import convert, read_toml
from spmsd.analysis.averages import MeanSpectrum, SpectrumSum
from spmsd.config import load_config
from spmsd.files.readers.atofms_sidecars import read_cal
from spmsd.files.readers.items import ReadOptions
from spmsd.files.readers.presets import known_preset
from spmsd.files.readers.reading import read_inputs
from spmsd.files.readers.settings import DateOrder, ReadingSettings
from spmsd.files.time_range import When, time_range
from spmsd.particle.batches import BATCH_PARTICLES, checked_table, tables_of
from spmsd.pipeline.executors import open_executor
from spmsd.pipeline.offline import calibrate_archive
from spmsd.selection import Selection, Selector, parse
from spmsd.selection.doubts import doubts
from spmsd.selection.types import Types, read_rules
from spmsd_client import wire
from spmsd_client._support.errors import UserError


def read(
    *paths: str | Path,
    cal: str | Path | None = None,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    **reading: Any,
) -> Iterator[dict[str, Any]]:
    """The particles in files and folders of any known format. A guess, and a damaged file, each give a warning.

    Further keywords are those of the configuration's `[reading]` table, such as `columns={"size": "Dp"}`.
    """
    settings = convert({"timezone": timezone, "date_order": date_order, **reading}, ReadingSettings, "read")
    options = ReadOptions.from_settings(settings, _warn, axes=read_cal(Path(cal)) if cal else None)
    for body, origin in read_inputs(list(map(Path, paths)), options, _warn_of_skipped):
        try:
            wire.decode_particle(body)
        except wire.BadMessage as error:
            _warn_of_skipped(origin, error.detail)
            continue
        particle = wire.decode_fields(body)
        for spectrum in filter(None, map(particle.get, wire.POLARITIES)):
            packed = {key: value for key, value in spectrum.items() if isinstance(value, dict) and "dtype" in value}
            spectrum.update({key: np.frombuffer(value["data"], value["dtype"]) for key, value in packed.items()})
        yield particle


def calibrate(
    particles: Iterable[Mapping[str, Any]],
    *,
    instrument: str | None = None,
    method: str | None = None,
    find_axis: bool = False,
    config: str | Path | None = None,
    workers: int = 1,
) -> Iterator[dict[str, Any]]:
    """The particles calibrated, in order, as `spmsd calibrate` would. A bad one is skipped with a warning.

    `v`, `source`, `run`, `seq` and `time` may be left out. Where neither `instrument` nor `config` names a preset,
    the first particle's `instrument` does, which `read` sets from the file's format.
    """
    config_path = Path(config) if config else None
    remaining = iter(particles)
    first = list(itertools.islice(remaining, 1))
    if first and not (instrument or (config_path and "instrument" in map(str.lower, read_toml(config_path)))):
        instrument = known_preset(first[0].get("instrument"))
    settings = load_config(config_path, instrument=instrument, method=method, find_axis=find_axis).calibration
    defaults = {"v": 1, "source": "notebook", "run": "notebook", "time": 0.0}
    inputs = (
        (wire.encode({**defaults, "seq": seq, **particle}), f"particle {seq}")
        for seq, particle in enumerate(itertools.chain(first, remaining))
    )
    with open_executor(settings, workers) as executor:
        for outcome in calibrate_archive(inputs, settings, executor, _warn_of_skipped):
            yield from map(wire.decode, outcome.messages)


def load(
    *paths: str | Path,
    where: str | None = None,
    start: When = None,
    end: When = None,
    timezone: str | None = None,
    types: str | Path | None = None,
) -> Iterator[dict[str, Any]]:
    """The calibrated particles of state folders, journals and calibrated files, as `spmsd export` would write them.

    `start` and `end` are text, Unix seconds or datetimes. With `types`, a file of rules, all are typed anew.
    """
    from spmsd.files.exported import stored_particles  # DuckDB is slow to import
    from spmsd.store.history import Filter

    options = ReadOptions.from_settings(ReadingSettings(timezone=timezone), _warn)
    first, last = time_range(start, end, options.times)
    wanted = Filter(first, last, where=_selection(where), types=_types(types))
    batches = stored_particles(list(map(Path, paths)), wanted, options, _warn_of_skipped)
    return (message for batch in batches for message in batch.messages)


def select(
    particles: Iterable[Mapping[str, Any]], where: str | None = None, *, types: str | Path | None = None
) -> Iterator[dict[str, Any]]:
    """The calibrated particles that fit a selection, such as "V+ and size < 500".

    With `types`, a file of rules, they are typed anew first. The given dicts are not changed.
    """
    return _selected(iter(particles), _selection(where), _types(types))


def average(
    particles: Iterable[Mapping[str, Any]], polarity: str = "pos", marker: str | None = None, where: str | None = None
) -> MeanSpectrum:
    """The mean calibrated spectrum of all particles, or of those that have `marker` and fit `where`."""
    if polarity not in wire.POLARITIES:
        raise UserError(f"polarity is {polarity!r}; it must be 'pos' or 'neg'")
    if where is not None:
        particles = select(particles, where)
    total = SpectrumSum()
    for table in tables_of(p for p in particles if marker is None or marker in p["markers"]):
        total.add(table, table.peaks["mz"])
    return total.mean(polarity)


def _selected(
    particles: Iterator[Mapping[str, Any]], selection: Selection | None, types: Types | None
) -> Iterator[dict[str, Any]]:
    typed = Types().completed if types is None else types.retyped
    selector = None if selection is None else Selector(selection)
    while some := list(itertools.islice(particles, BATCH_PARTICLES)):
        table = typed(checked_table(some))
        with_types = ({**particle, "type": name} for particle, name in zip(some, table.types, strict=True))
        yield from with_types if selector is None else itertools.compress(with_types, selector(table))


def _selection(where: str | None) -> Selection | None:
    if where is None:
        return None
    selection = parse(where)
    for doubt in doubts(selection):
        _warn(doubt)
    return selection


def _types(path: str | Path | None) -> Types | None:
    return None if path is None else Types(read_rules(Path(path)))


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=3)


def _warn_of_skipped(origin: str, cause: str) -> None:
    _warn(f"skipped {origin}: {cause}")
