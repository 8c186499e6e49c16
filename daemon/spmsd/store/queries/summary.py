"""What a history holds, from its hourly counts."""

from typing import NamedTuple

from spmsd.store.queries.dataset import Dataset
from spmsd.store.queries.sql import Filter, Parameters
from spmsd.store.sealed.hourly import HOUR_S


class Summary(NamedTuple):
    """Names are listed with the commonest first. Times are None where there is no such particle."""

    particles: int
    start: float | None
    end: float | None  # the last particle's time
    sources: list[str]
    types: list[str]
    markers: list[str]
    misses: int
    expired: int  # particles that are known only from hourly counts
    expired_start: float | None
    sources_with_misses: list[str]


class _Total(NamedTuple):
    kind: str
    name: str  # of the type or marker, or else of the source
    is_expired: bool
    number: int
    first_time: float
    last_time: float


def summary_of(dataset: Dataset) -> Summary:
    totals = _totals(dataset)
    kept = [total for total in totals if total.kind == "particles" and not total.is_expired]
    expired = [total for total in totals if total.kind == "particles" and total.is_expired]
    return Summary(
        particles=sum(total.number for total in kept),
        start=min((total.first_time for total in kept), default=None),
        end=max((total.last_time for total in kept), default=None),
        sources=_names(totals, "particles"),
        types=_names(totals, "type"),
        markers=_names(totals, "marker"),
        misses=sum(total.number for total in totals if total.kind == "misses" and not total.is_expired),
        expired=sum(total.number for total in expired),
        expired_start=min((total.first_time for total in expired), default=None),
        sources_with_misses=_names(totals, "misses"),
    )


def where_misses_are_told(dataset: Dataset, chosen: Filter) -> Filter | None:
    """Only those sources, from the hour of their first miss to that of their last. Elsewhere all would seem hits."""
    told = [total for total in _totals(dataset) if total.kind == "misses" and chosen.has_source(total.name)]
    if not told:
        return None
    first = min(total.first_time for total in told) // HOUR_S * HOUR_S
    end = max(total.last_time for total in told) // HOUR_S * HOUR_S + HOUR_S
    return Filter(max(first, chosen.times[0]), min(end, chosen.times[1]), tuple(_names(told, "misses")))


def _totals(dataset: Dataset) -> list[_Total]:
    def statement(rows: str, _: Parameters) -> str:
        name = "CASE WHEN kind IN ('type', 'marker') THEN name ELSE source END"
        return f"SELECT kind, {name}, expired, sum(count), min(first_time), max(last_time) FROM {rows} GROUP BY ALL"

    return [_Total(*row) for row in dataset.table_rows(statement, dataset.hourly())]


def _names(totals: list[_Total], kind: str) -> list[str]:
    numbers: dict[str, int] = {}
    for total in totals:
        if total.kind == kind:
            numbers[total.name] = numbers.get(total.name, 0) + total.number
    return sorted(numbers, key=lambda name: (-numbers[name], name))
