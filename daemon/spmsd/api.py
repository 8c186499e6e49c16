"""For notebooks: read, calibrate, average. Particles are dicts with the keys of the wire format."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spmsd.analysis.averages import MeanSpectrum, SpectrumSum
from spmsd.config import load_config
from spmsd.files.readers.atofms_sidecars import read_cal
from spmsd.files.readers.items import ReadOptions
from spmsd.files.readers.reading import read_inputs
from spmsd.files.readers.times import DateOrder, TimeReader
from spmsd.particle.batches import tables_of
from spmsd.pipeline.executors import open_executor
from spmsd.pipeline.offline import calibrate_archive
from spmsd_client import wire
from spmsd_client._support.errors import UserError


def read(
    *paths: str | Path, cal: str | Path | None = None, timezone: str | None = None, date_order: DateOrder | None = None
) -> Iterator[dict[str, Any]]:
    """The particles in files and folders of any known format. A damaged file is skipped with a warning."""
    options = ReadOptions(TimeReader(timezone, date_order), read_cal(Path(cal)) if cal else None)
    for body, origin in read_inputs(list(map(Path, paths)), options, _warn):
        try:
            wire.decode_particle(body)
        except wire.BadMessage as error:
            _warn(origin, error.detail)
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

    `v`, `source`, `run`, `seq` and `time` may be left out.
    """
    settings = load_config(
        Path(config) if config else None, instrument=instrument, method=method, find_axis=find_axis
    ).calibration
    defaults = {"v": 1, "source": "notebook", "run": "notebook", "time": 0.0}
    inputs = (
        (wire.encode({**defaults, "seq": seq, **particle}), f"particle {seq}") for seq, particle in enumerate(particles)
    )
    with open_executor(settings, workers) as executor:
        for outcome in calibrate_archive(inputs, settings, executor, _warn):
            yield from map(wire.decode, outcome.messages)


def average(particles: Iterable[Mapping[str, Any]], polarity: str = "pos", marker: str | None = None) -> MeanSpectrum:
    """The mean calibrated spectrum, of all particles or those with a marker: `mz`, `intensity`, `particles`."""
    if polarity not in wire.POLARITIES:
        raise UserError(f"polarity is {polarity!r}; it must be 'pos' or 'neg'")
    total = SpectrumSum()
    for table in tables_of(p for p in particles if marker is None or marker in p["markers"]):
        total.add(table, table.peaks["mz"])
    return total.mean(polarity)


def _warn(origin: str, cause: str) -> None:
    warnings.warn(f"skipped {origin}: {cause}", stacklevel=2)
