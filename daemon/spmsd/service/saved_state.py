"""The daemon's small state, as it is saved in the journal beside the particles."""

from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from spmsd.calibration.prior import PRIOR
from spmsd.monitor.alerts import Alert
from spmsd.pipeline.jobs import Axes, Learned
from spmsd.service.gaps import Run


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


def learned_from(fields: dict[str, Any]) -> Learned:
    priors = np.zeros(2, PRIOR)
    for name, values in fields.items():
        priors[name] = values
    return Learned(priors.tobytes())
