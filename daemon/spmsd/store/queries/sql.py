"""A filter as SQL over the sealed columns. Whatever a user wrote is a bound parameter, never part of the text."""

from dataclasses import dataclass

from spmsd.selection import tree
from spmsd.selection.rules import OTHER
from spmsd.selection.tree import Selection
from spmsd.selection.types import Types
from spmsd.store.journal.database import ALL_TIMES, Times
from spmsd.store.sealed.index import ion_column, mass_column
from spmsd_client.wire import POLARITIES

_OPERATORS = {"<": "<", "<=": "<=", ">": ">", ">=": ">=", "=": "="}


@dataclass(frozen=True)
class Filter:
    """Particles from `start` up to, but without, `end`. With `types`, those rules replace the stored types."""

    start: float | None = None
    end: float | None = None
    source: str | tuple[str, ...] | None = None
    where: Selection | None = None
    types: Types | None = None

    @property
    def times(self) -> Times:
        return (ALL_TIMES[0] if self.start is None else self.start, ALL_TIMES[1] if self.end is None else self.end)

    def has_source(self, source: str) -> bool:
        return self.source in (None, source) or (isinstance(self.source, tuple) and source in self.source)


class Parameters:
    """The values of one statement."""

    def __init__(self) -> None:
        self.values: list[object] = []

    def bind(self, value: object) -> str:
        """Its placeholder."""
        self.values.append(value)
        return f"${len(self.values)}"


def fitting_rows(rows: str, chosen: Filter, parameters: Parameters) -> str:
    """What follows FROM for those of `rows` that fit. Their type is in the column `kind`."""
    kind = "counted_type" if chosen.types is None else _type_by_rules(chosen.types, parameters)
    conditions = time_and_source(chosen, parameters)
    if chosen.where is not None:
        conditions += f" AND {condition(chosen.where, parameters)}"
    return f"(SELECT * FROM (SELECT *, {kind} AS kind FROM {rows}) WHERE {conditions})"


def time_and_source(chosen: Filter, parameters: Parameters) -> str:
    conditions = [from_source(chosen, parameters)]
    if chosen.start is not None:
        conditions.append(f"time >= {parameters.bind(float(chosen.start))}")
    if chosen.end is not None:
        conditions.append(f"time < {parameters.bind(float(chosen.end))}")
    return " AND ".join(conditions)


def from_source(chosen: Filter, parameters: Parameters) -> str:
    if chosen.source is None:
        return "true"
    names = [chosen.source] if isinstance(chosen.source, str) else chosen.source
    return f"source IN ({', '.join(map(parameters.bind, names))})"


def condition(selection: Selection, parameters: Parameters) -> str:
    """True or false for every row, never NULL."""
    match selection:
        case tree.And(terms):
            return "(" + " AND ".join(condition(term, parameters) for term in terms) + ")"
        case tree.Or(terms):
            return "(" + " OR ".join(condition(term, parameters) for term in terms) + ")"
        case tree.Not(term):
            return f"(NOT {condition(term, parameters)})"
        case tree.Signal(comparison=comparison, value=value):
            return f"({_amount(selection, parameters)} {_OPERATORS[comparison]} {parameters.bind(float(value))})"
        case tree.Size(comparison, nm):
            # DuckDB takes NaN for the largest number.
            compared = f"size_nm {_OPERATORS[comparison]} {parameters.bind(float(nm))}"
            return f"coalesce({compared} AND NOT isnan(size_nm), false)"
        case tree.TypeIs(name):
            return f"coalesce(kind = {parameters.bind(name)}, false)"
        case tree.SourceIs(name):
            return f"(source = {parameters.bind(name)})"
        case tree.HasMarker(name):
            return f"(coalesce(markers[{parameters.bind(name)}::VARCHAR], 0) != 0)"
        case tree.Calibrated():
            return "is_calibrated"


def _amount(signal: tree.Signal, parameters: Parameters) -> str:
    polarity = POLARITIES[signal.polarity]
    total = f"{polarity}_total"
    areas = [f"{ion_column(polarity, ion)}[{parameters.bind(ion)}::VARCHAR]" for ion in signal.ions]
    areas += [f"{mass_column(polarity, mass)}[{parameters.bind(mass)}::INTEGER]" for mass in signal.masses]
    summed = " + ".join(f"coalesce({area}, 0)" for area in areas)
    return f"CASE WHEN {total} > 0 THEN ({summed}) / {total} ELSE 0 END" if signal.is_share else f"({summed})"


def _type_by_rules(types: Types, parameters: Parameters) -> str:
    rules = [f"WHEN {condition(rule, parameters)} THEN {parameters.bind(name)}" for name, rule in types.selections]
    return f"CASE WHEN NOT is_calibrated THEN NULL {' '.join(rules)} ELSE {parameters.bind(OTHER)} END"
