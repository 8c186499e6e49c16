"""DuckDB and NumPy pick the same particles."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spmsd.particle import ParticleTable
from spmsd.selection import matches, parse, quote, tree
from spmsd.selection.rules import TypeRule
from spmsd.selection.types import Types
from spmsd.store.history import Filter, History
from spmsd.store.queries.sql import Parameters, fitting_rows
from spmsd_client import wire
from tests.store.stored import row, store

HOSTILE = "x'); DROP TABLE t; -- $1 ?"
IONS = [["K+", "V+", "Na+", "C3+", "Fe+", "U+"], ["NO3-", "HSO4-", "Cl-", "C2-"]]
MASSES = [[23, 39, 51, 56, 900], [24, 62, 97]]
RULES = Types((TypeRule("ship", "V+ > 1% and not size > 500"), TypeRule(HOSTILE, "mz(39) > 10% or Cl-")))


def spectrum(status, peaks, **more):
    mz, area, ion = map(list, zip(*peaks, strict=True)) if peaks else ([], [], [])
    return {
        "status": status,
        "method": "auto",
        "confidence": 1.0,
        "coef": None,
        "mz": mz,
        "area": area,
        "ion": ion,
        **more,
    }


EDGES = [
    {"size_nm": None, "source": HOSTILE},
    {"size_nm": math.nan},
    {"size_nm": 500.0, "pos": None, "neg": None, "type": None, "markers": {}},
    {"pos": spectrum("calibrated", [(38.5, 50.0, "K+"), (39.49, 50.0, "K+"), (39.5, 900.0, None)])},
    {"pos": spectrum("calibrated", [(39.0, 0.0, "K+")]), "neg": spectrum("empty", [])},
    {"pos": spectrum("calibrated", [(39.0, -100.0, "K+"), (23.0, 50.0, "Na+")])},
    {"pos": spectrum("ambiguous", [(39.0, 100.0, "K+")]), "neg": spectrum("failed", [(math.nan, 5.0, None)])},
    {"pos": spectrum("ambiguous", [(39.0, 100.0, None), (51.0, 900.0, None)], whole_masses=True), "neg": None},
]


def signals(polarity):
    some = lambda choices: st.lists(st.sampled_from(choices), min_size=1, max_size=3, unique=True).map(tuple)  # noqa: E731
    peaks = some(IONS[polarity]).map(lambda ions: (ions, ())) | some(MASSES[polarity]).map(lambda masses: ((), masses))
    amounts = st.sampled_from([(0.0, False), (100.0, False), (3000.0, False), (0.0, True), (0.1, True), (1.0, True)])
    return st.builds(lambda p, c, a: tree.Signal(polarity, *p, c, *a), peaks, COMPARISONS, amounts)


COMPARISONS = st.sampled_from(["<", "<=", ">", ">=", "="])
TERMS = st.one_of(
    signals(0),
    signals(1),
    st.builds(tree.Size, COMPARISONS, st.sampled_from([0.0, 500.0])),
    st.builds(tree.TypeIs, st.sampled_from(["ship", "soot", "other", HOSTILE])),
    st.builds(tree.SourceIs, st.sampled_from(["a", HOSTILE])),
    st.builds(tree.HasMarker, st.sampled_from(["V+", "K+", "U+"])),
    st.just(tree.Calibrated()),
)


def joined(terms):
    several = st.lists(terms, min_size=2, max_size=3).map(tuple)
    return st.builds(tree.Not, terms) | st.builds(tree.And, several) | st.builds(tree.Or, several)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The same particles twice: sealed, and in the journal."""
    changes = ([{}] * 80 + EDGES) * 2
    rows = [row(n) for n in range(len(changes))]
    rows = [r._replace(message=wire.encode(wire.decode(r.message) | c)) for r, c in zip(rows, changes, strict=True)]
    with History(store(tmp_path_factory.mktemp("state"), rows, sealed_at=[len(rows) // 2])) as history:
        yield history, ParticleTable.from_bodies([stored.message for stored in rows])


@settings(max_examples=60)
@given(st.recursive(TERMS, joined, max_leaves=5), st.sampled_from([None, RULES]))
def test_sql_agrees_with_numpy(stored, selection, types):
    history, table = stored
    wanted = np.flatnonzero(matches(selection, types.retyped(table) if types else table)).tolist()
    count, found = history.find(Filter(where=selection, types=types), len(table))
    assert [particle.n for particle in found] == wanted
    assert count == len(wanted)


def test_the_built_in_rules_give_the_same_types_in_sql(stored):
    history, table = stored
    counts = history.series(Filter(types=Types()), 86400, "type").counts
    wanted = Types().retyped(table).types
    assert {name: int(found.sum()) for name, found in counts.items()} == {n: wanted.count(n) for n in set(wanted) if n}


def test_nothing_that_a_user_wrote_is_in_the_sql(stored):
    where = parse(f"source = {quote(HOSTILE)} or type = {quote(HOSTILE)} and Na2Cl+ > 12345 and mz(777)")
    parameters = Parameters()
    text = fitting_rows("rows", Filter(98765.0, None, HOSTILE, where, RULES), parameters)
    assert not [piece for piece in ("DROP", "'", "Na2Cl", "12345", "777", "98765", "ship") if piece in text]
    assert HOSTILE in parameters.values
    assert stored[0].count(Filter(where=where)) == 2
