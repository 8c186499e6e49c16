"""What goes to an engine and what comes back. Importing this does not load numba."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array
from spmsd.calibration.merging import merge_priors
from spmsd.calibration.prior import PRIOR
from spmsd.particle import ParticleTable
from spmsd.particle.to_messages import Remainder
from spmsd_client.wire import Axis

# Positive, negative.
Axes = tuple[Axis | None, Axis | None]


class TraceSum(NamedTuple):
    total: Array
    traces: int


class Learned(NamedTuple):
    """What one source has taught so far. A value: each job starts from one and returns its successor."""

    priors: bytes  # a prior.PRIOR record for each polarity
    co_added: tuple[TraceSum | None, ...] = (None, None)  # the latest weak traces


def merge_learned(current: Learned | None, started_from: Learned | None, taught: Learned) -> Learned:
    """Add what a job has taught to what others have taught while it was under way."""
    if current is None or current is started_from:
        return taught
    # Before any spectrum, a prior counts nothing, and its other values have no say.
    start = np.frombuffer(started_from.priors, PRIOR) if started_from else np.zeros(2, PRIOR)
    merged = merge_priors(np.frombuffer(current.priors, PRIOR), start, np.frombuffer(taught.priors, PRIOR))
    return Learned(merged.tobytes(), taught.co_added)


@dataclass
class Job:
    bodies: list[bytes]
    learned: dict[str, Learned] = field(default_factory=dict)
    found_axes: dict[str, Axes] = field(default_factory=dict)
    # Particles to calibrate once beforehand, for a job whose `learned` is from far back in the stream.
    catch_up_particles: int = 0
    # Without them a job is a fifth quicker, and its outcome has a remainder in their place.
    with_messages: bool = True
    # Only a journal needs the outcome's peak lists and fingerprints.
    for_journal: bool = True


class Rejection(NamedTuple):
    place: int  # in the job's bodies
    reason: str
    detail: str


@dataclass
class Outcome:
    """The first four have a row for each body that was not rejected."""

    messages: list[bytes]  # as published, but for the daemon's numbering
    peak_lists: list[bytes | None]  # the input with its traces replaced by their peaks; None if it had no trace
    fingerprints: list[int]  # equal for a particle that is sent twice
    table: ParticleTable
    rejections: list[Rejection]
    learned: dict[str, Learned]
    remainder: Remainder | None = None


@dataclass
class AxisSearch:
    """Find the axes of these particles, which are of one source. The answer is an Axes."""

    bodies: list[bytes]
    wanted: tuple[bool, bool]
