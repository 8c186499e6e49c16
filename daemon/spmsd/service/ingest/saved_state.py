"""The daemon's small state, as it is saved in the journal beside the particles."""

from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from spmsd.calibration.prior import PRIOR, RENAMED_FIELDS, new_prior
from spmsd.config import Config
from spmsd.monitor.alerts import Alert
from spmsd.particle.instruments import PRESETS, Preset
from spmsd.pipeline.jobs import Axes, Learned
from spmsd.service.ingest.gaps import Run
from spmsd.service.ingest.misses import MissMark
from spmsd.service.workers.learning import Learning


class Totals(Struct):
    """Over every start of the daemon."""

    lost: int = 0
    recovered: int = 0
    unstored: int = 0


class SavedState(Struct):
    """Its layout is part of the journal's format. It is true of the particles before `next_n`."""

    next_n: int = 0
    uptime_s: float = 0.0
    # The latest starts, each as its epoch and the first n that it gave.
    starts: list[tuple[int, int]] = []
    totals: Totals | None = None
    runs: list[Run] = []
    alerts: list[Alert] = []
    # Priors hold for one instrument preset. They are kept by field name, so that fields can be added.
    instrument: str = ""
    priors: dict[str, dict[str, Any]] = {}
    found_axes: dict[str, Axes] = {}
    # The source that stated the preset, if it was neither named nor the default.
    stated_by: str | None = None
    miss_marks: list[MissMark] = []


def saved_state(body: bytes | None) -> SavedState:
    return msgspec.msgpack.decode(body, type=SavedState) if body else SavedState()


def learning_from(saved: SavedState, config: Config) -> Learning:
    learning = Learning()
    if saved.instrument == config.instrument:
        preset = PRESETS[config.instrument]
        learning.by_source = {source: learned_from(fields, preset) for source, fields in saved.priors.items()}
        learning.found_axes = {} if config.find_axis else saved.found_axes
    return learning


class PackedPriors:
    """The priors by field name. Each is packed once, however often the state is saved."""

    def __init__(self) -> None:
        self._packed: dict[str, tuple[Learned, msgspec.Raw]] = {}

    def of(self, learning: Learning) -> dict[str, Any]:
        self._packed = {source: self._current(source, learned) for source, learned in learning.by_source.items()}
        return {source: packed for source, (_, packed) in self._packed.items()}

    def _current(self, source: str, learned: Learned) -> tuple[Learned, msgspec.Raw]:
        if source in self._packed and self._packed[source][0] is learned:
            return self._packed[source]
        return learned, msgspec.Raw(msgspec.msgpack.encode(prior_fields(learned)))


def prior_fields(learned: Learned) -> dict[str, Any]:
    priors = np.frombuffer(learned.priors, PRIOR)
    return {name: priors[name].tolist() for name in PRIOR.names or ()}


def learned_from(fields: dict[str, Any], preset: Preset) -> Learned:
    """A field that was not saved keeps its starting value. One that is gone, or has another shape now, is ignored."""
    priors = np.repeat(new_prior(preset), 2)
    for saved_name, values in fields.items():
        name = RENAMED_FIELDS.get(saved_name, saved_name)
        with suppress(ValueError, TypeError):
            if name in (PRIOR.names or ()) and np.shape(values) == priors[name].shape:
                priors[name] = values
    return Learned(priors.tobytes())
