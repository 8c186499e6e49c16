"""One spectrum's axis: searched stage by stage while the answer is in doubt, and then fitted."""

import math
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array
from spmsd._support.compiled import inner
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.axis_prior import axis_prior, distance_squared, normal_of
from spmsd.calibration.auto.confidence import Verdict, judge
from spmsd.calibration.auto.explanations import SweepRoom, new_sweep_room
from spmsd.calibration.auto.fit import FITTED_AXIS, climb, distance_u, settle
from spmsd.calibration.auto.index import IonIndex
from spmsd.calibration.auto.neighbours import forget_neighbours
from spmsd.calibration.auto.peaks import Peaks
from spmsd.calibration.auto.search import MOST_STARTS, SearchRoom, new_search_room, search


class Room(NamedTuple):
    """Working memory, as a kernel's parts cannot allocate."""

    sweep: SweepRoom
    search: SearchRoom
    axes: Array  # FITTED_AXIS


def new_room(family_count: int) -> Room:
    axes = np.zeros(len(par.STAGES) * MOST_STARTS + 1, FITTED_AXIS)
    return Room(new_sweep_room(family_count), new_search_room(), axes)


@inner
def best_axis(index: IonIndex, room: Room, prior: Any, peaks: Peaks) -> Verdict:
    """The verdict points into `room.axes`."""
    instrument = index.instrument[0]
    expected = axis_prior(prior, instrument, peaks.shared_variance)
    is_healthy = expected.far_chance < par.HEALTHY_FAR_CHANCE and int(prior.seen) % par.AUDIT_EVERY != 0
    axes = room.axes
    count = last = 0
    is_wide = False
    verdict = Verdict(0, 0.0, 1.0, 0.0)
    for number in range(len(par.STAGES)):
        stage = par.STAGES[number]
        is_wide = number == len(par.STAGES) - 1
        found, cell = search(index, room.search, peaks, expected.far if is_wide else expected.near, stage)
        # The best start comes last, because the final fit goes on from the last sweep.
        for place in range(found - 1, -1, -1):
            start = room.search.starts[place]
            if number > 0 and _is_known(axes[:count], start, cell):
                continue
            if is_wide:
                forget_neighbours(peaks.by_position)
            last = count
            axes[last].stretch = start.stretch
            axes[last].offset = start.offset
            climb(index, room.sweep, peaks, prior, axes[last], cell, expected)
            count += _is_new(axes, last)
        verdict = judge(axes[:count], peaks, prior, instrument)
        is_sure = verdict.confidence > stage.enough_confidence
        if is_healthy and is_sure and axes[verdict.best].explained > stage.enough_explained:
            break
    if verdict.confidence >= par.HOPELESS:
        if is_wide:
            forget_neighbours(peaks.by_position)
        best = axes[verdict.best]
        was_swept = axes[last].offset == best.offset and axes[last].stretch == best.stretch
        settle(index, room.sweep, peaks, prior, best, expected, was_swept)
    return verdict


@inner
def _is_known(axes: Array, start: Any, cell: float) -> bool:
    nearest_u = math.inf
    for axis in axes:
        nearest_u = min(nearest_u, distance_u(axis, start.stretch, start.offset))
    return nearest_u < cell


@inner
def _is_new(axes: Array, last: int) -> bool:
    """False if `axes[last]` climbed to a maximum that is known already; the higher of the two is kept."""
    new = axes[last]
    if not (math.isfinite(new.log_evidence) and 1.0 / par.MOST_STRETCH < new.stretch < par.MOST_STRETCH):
        return False
    for i in range(last):
        if distance_squared(normal_of(axes[i]), new.stretch, new.offset) < par.SAME_MAXIMUM_SD2:
            if new.log_evidence > axes[i].log_evidence:
                axes[i] = new
            return False
    return True
