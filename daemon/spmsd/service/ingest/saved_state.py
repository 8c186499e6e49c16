"""The daemon's small state, as it is saved in the journal beside the particles."""

from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from spmsd.calibration import prior
from spmsd.calibration.prior import PRIOR, new_prior
from spmsd.monitor.alerts import Alert
from spmsd.particle.instruments import Preset
from spmsd.pipeline.jobs import Axes, Learned
from spmsd.service.ingest.gaps import Run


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


def saved_state(body: bytes | None) -> SavedState:
    return msgspec.msgpack.decode(body, type=SavedState) if body else SavedState()


def prior_fields(learned: Learned) -> dict[str, Any]:
    priors = np.frombuffer(learned.priors, PRIOR)
    return {name: priors[name].tolist() for name in PRIOR.names or ()}


def learned_from(fields: dict[str, Any], preset: Preset) -> Learned:
    """A field that was not saved keeps its starting value. One that is gone, or has another shape now, is ignored."""
    priors = np.repeat(new_prior(preset), 2)
    for saved_name, values in fields.items():
        name = getattr(prior, "RENAMED_FIELDS", {}).get(saved_name, saved_name)
        with suppress(ValueError, TypeError):
            if name in (PRIOR.names or ()) and np.shape(values) == priors[name].shape:
                priors[name] = values
    return Learned(priors.tobytes())
