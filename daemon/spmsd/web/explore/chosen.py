"""The particles that a request chooses, and the intervals that it counts them in."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

from spmsd.particle import ParticleTable
from spmsd.selection import parse
from spmsd.store.history import Filter, History, shared_history
from spmsd.web.explore.subject import Subject
from spmsd.web.parameters import Query, number
from spmsd_client._support.errors import UserError

SAMPLE_PARTICLES = 10_000
_MOST_INTERVALS = 200
# Intervals hold at least about this many particles, unless that leaves far fewer intervals than the next number.
_PARTICLES_AN_INTERVAL = 40
_LEAST_INTERVALS = 30
_HOUR_S = 3600
_DAY_S = 86_400
_INTERVALS_S = (
    *(1, 2, 5, 10, 30, 60, 120, 300, 600, 1800),
    *(hours * _HOUR_S for hours in (1, 2, 3, 6, 12)),
    *(days * _DAY_S for days in (1, 2, 7, 14, 28)),
)
# The year 9999, past which no date can be written.
_LATEST_S = 253_402_300_799


class Chosen(NamedTuple):
    subject: Subject
    filter: Filter

    @property
    def history(self) -> History:
        return shared_history(self.subject.path)


class Intervals(NamedTuple):
    every_s: int
    origin_s: float


def chosen_by(subject: Subject, query: Query, selection_key: str | None = "where") -> Chosen:
    start = number(query, "start")
    end = number(query, "end")
    if start is not None and end is not None and start >= end:
        raise UserError("the time range is empty: it must start before it ends, and before the last particle")
    if any(abs(time or 0) > _LATEST_S for time in (start, end)):
        raise UserError("the time range must lie before the year 10000")
    where = parse(query[selection_key]) if selection_key and query.get(selection_key) else None
    types = subject.types if subject.retype else None
    return Chosen(subject, Filter(start, end, query.get("source") or None, where, types))


def intervals_for(subject: Subject, query: Query) -> Intervals:
    """By the time range and its particles. They do not depend on the selection, so that plots can be compared."""
    everything = chosen_by(subject, query, None)
    summary = everything.history.summary()
    start = _first_of(everything.filter.start, summary.expired_start, summary.start)
    span_s = _first_of(everything.filter.end, summary.end) - start
    particles = max(everything.history.count(everything.filter), 1)
    wanted = max(min(particles / _PARTICLES_AN_INTERVAL, _MOST_INTERVALS), _LEAST_INTERVALS)
    shortest_s = span_s / wanted
    if summary.expired and start < _first_of(summary.start, math.inf):
        shortest_s = max(shortest_s, _HOUR_S)
    longest_s = _DAY_S * math.ceil(shortest_s / _DAY_S)
    every_s = next((length_s for length_s in _INTERVALS_S if length_s >= shortest_s), longest_s)
    origin_s = number(query, "origin") or 0.0
    # The counts of expired particles are kept by whole hours of UTC.
    return Intervals(every_s, round(origin_s / _HOUR_S) * _HOUR_S if summary.expired else origin_s)


def time_axis(starts: Any, intervals: Intervals) -> dict[str, Any]:
    return {"time": starts.tolist(), "every_s": intervals.every_s}


def sample_of(chosen: Chosen) -> tuple[ParticleTable, int]:
    """Evenly spread over the chosen particles, and how many of those there are."""
    particles = chosen.history.count(chosen.filter)
    return _sample(chosen, particles), particles


@lru_cache(maxsize=2)
def _sample(chosen: Chosen, _particles: int) -> ParticleTable:
    """The count is part of the key, so that late or expired particles give a new sample."""
    return chosen.history.sample(chosen.filter, SAMPLE_PARTICLES)


def _first_of(*values: float | None) -> float:
    return next((value for value in values if value is not None), 0.0)
