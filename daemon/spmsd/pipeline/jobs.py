"""What goes to an engine and what comes back. Importing this does not load numba."""

from dataclasses import dataclass, field
from typing import NamedTuple

from spmsd._support.arrays import Array
from spmsd.particle import ParticleTable
from spmsd_client.wire import Axis

# Positive, negative.
Axes = tuple[Axis | None, Axis | None]


class Learned(NamedTuple):
    """What one source has taught so far. A value: each job starts from one and returns its successor."""

    priors: bytes  # a prior.PRIOR record for each polarity
    co_added: tuple[tuple[Array, int] | None, ...] = (None, None)  # a sum of weak traces, and their count


@dataclass
class Job:
    bodies: list[bytes]
    learned: dict[str, Learned] = field(default_factory=dict)
    found_axes: dict[str, Axes] = field(default_factory=dict)
    # Particles to calibrate once beforehand, for a job whose `learned` is from far back in the stream.
    catch_up_particles: int = 0
    # Without them a job is a fifth quicker. The table has the peaks either way.
    peaks_in_messages: bool = True


class Rejection(NamedTuple):
    place: int  # in the job's bodies
    reason: str
    detail: str


@dataclass
class Outcome:
    """All but the last two have a row for each body that was not rejected."""

    messages: list[bytes]  # as published, but for the daemon's numbering
    peak_lists: list[bytes | None]  # the input with its traces replaced by their peaks; None if it had no trace
    fingerprints: list[int]  # equal for a particle that is sent twice
    table: ParticleTable
    rejections: list[Rejection]
    learned: dict[str, Learned]


@dataclass
class AxisSearch:
    """Find the axes of these particles, which are of one source. The answer is an Axes."""

    bodies: list[bytes]
    wanted: tuple[bool, bool]
