import operator
import pickle

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from spmsd.selection import SelectionError, matches, parse, quote, tree
from tests.selection.particles import published, spectrum, table_of, whole_masses

PARTICLES = {
    "ship": published({"V+": 50, "VO+": 45, "Ni+": 5}, {"HSO4-": 9}, size_nm=300.0, type="ship", markers={"V+": 50.0}),
    "organic": published({"C4H3+": 2, 70.4: 98}, size_nm=500.0, type="organic", source='b "2"'),
    "salt": published({"Na+": 2000, "[41K]+": 1}, {"Na(NO3)2-": 1, "Cl-": 3}, type="sea salt"),
    "unsure": published(spectrum({"V+": 9}, "ambiguous"), size_nm=float("nan")),
    "rounded": published(whole_masses({51: 3, 39: 97}), whole_masses({97: 1}), size_nm=900.0),
    "bare": published(),
}
TABLE = table_of(*PARTICLES.values())


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("V+", "ship"),
        ("[41K]+ AND(Na(NO3)2-)", "salt"),
        ("SO4H- or (NO3)2Na-", "ship salt"),
        ("V+ >= 50% and not V+ > 50% and V+ = 50", "ship"),
        ("Na+ > 1e3", "salt"),
        ("Cl- = 75 %", "salt"),
        ("sum(V+, VO+, V+) = 95%", "ship"),
        ("mz(51)", "ship organic rounded"),
        ("mz(51) > 2%", "ship rounded"),
        ("mz(70) and not mz(-70)", "organic"),
        ("mz(-97)", "ship rounded"),
        ("sum(mz(39), mz(51)) = 100%", "rounded"),
        ("Ni+ < 1%", "organic salt unsure rounded bare"),
        ("size < 500", "ship"),
        ("size <= 0.5 um", "ship organic"),
        ("not size < 500", "organic salt unsure rounded bare"),
        ("type = 'sea salt' or type == \"dust\"", "salt"),
        ("source = " + quote('b "2"'), "organic"),
        ('marker = "V+"', "ship"),
        ("not calibrated", "unsure rounded bare"),
        ("Na+ or V+ and size > 400", "salt"),
        ("not Na+ and not V+\n and calibrated", "organic"),
        ("(" * 900 + "V+" + ")" * 900, "ship"),
    ],
)
def test_a_selection_picks(text, wanted):
    assert [name for name, fits in zip(PARTICLES, matches(parse(text), TABLE), strict=True) if fits] == wanted.split()


@pytest.mark.parametrize(
    ("text", "mistake", "said"),
    [
        ("V+ and", "", "it ends where an ion"),
        ("(V+ or Ni+", "", "')' should follow"),
        ("V+ and Ni", "Ni", "ends in its charge"),
        ("K+ or fe+", "fe+", "letter case"),
        ("Zz+", "Zz+", "known elements"),
        ("V+ Ni+", "Ni+", "'and'"),
        ("sise < 5", "sise", "did you mean size?"),
        ("size < 5%", "%", "expected"),
        ("size < 1e999", "1e999", "finite"),
        ("V+ > 1,5%", ",", "decimal point"),
        ("type = ship", "ship", "in straight quotes"),
        ("type = \u201cship\u201d", "\u201c", "plain"),
        ('type < "a"', "<", "only be compared with ="),
        ('type != "a"', "!=", "not type"),
        ("mz(50.9)", "50.9", "whole mass"),
        ("sum(V+, Cl-)", "sum", "one polarity"),
        ("sum(V+, mz(51))", "sum", "either"),
        ("V+; DROP TABLE particles", ";", "expected"),
        ("", "", "empty"),
        ("not " * 21 + "V+", "not", "20 deep"),
        (" or ".join(["V+"] * 101), "V", "100 terms"),
        ("V+" + " " * 2000, " ", "limit is 2,000"),
    ],
)
def test_a_mistake_is_pointed_at(text, mistake, said):
    with pytest.raises(SelectionError) as caught:
        parse(text)
    error = pickle.loads(pickle.dumps(caught.value))
    assert said in error.problem
    assert text[error.position : error.position + error.length] == mistake
    _, shown, pointer = str(error).split("\n")
    assert shown[pointer.index("^") : len(pointer)] == mistake


PIECES = ["V+", "Cl-", "(", ")", "[", "and", "or", "not", "mz", "sum", ",", "5", "-", "%", ">", "=", '"', "size", " "]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=9).map("".join))
@example("(" * 1000 + "a" * 990)
@example("(a)" * 600)
@example("()+")
@example('source = "\ud800"')
def test_any_text_is_a_selection_or_a_clear_error(text):
    try:
        assert matches(parse(text, respell=False), TABLE).shape == (len(TABLE),)
    except SelectionError as error:
        assert 0 <= error.position <= len(text)


COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq}
PEAKS = [(0, ("V+",), ()), (0, ("V+", "K+"), ()), (1, ("Cl-",), ()), (0, (), (51,)), (1, (), (35, 51))]
SIGNALS = st.builds(
    lambda peaks, *rest: tree.Signal(*peaks, *rest),
    *map(st.sampled_from, (PEAKS, list(COMPARISONS), [0, 0.25, 0.5, 1, 2], [False, True])),
)
SELECTIONS = st.recursive(
    SIGNALS,
    lambda inner: (
        st.builds(tree.Not, inner)
        | st.builds(tree.And, st.tuples(inner, inner))
        | st.builds(tree.Or, st.tuples(inner, inner))
    ),
    max_leaves=6,
)


def random_particles(count):
    random = np.random.default_rng(0)

    def some(keys):
        peaks = {key: random.integers(3) for key in keys if random.random() < 0.6}
        return spectrum(peaks, random.choice(["calibrated", "calibrated", "failed"]))

    return [published(some(["V+", "K+", "C4H3+", 50.5]), some(["Cl-", 51.4, float("nan")])) for _ in range(count)]


RANDOM_PARTICLES = random_particles(43)
RANDOM_TABLE = table_of(*RANDOM_PARTICLES)


def fits(selection, particle):
    """The manual's definition, word for word."""
    if isinstance(selection, tree.Not):
        return not fits(selection.term, particle)
    if isinstance(selection, tree.And | tree.Or):
        return (all if isinstance(selection, tree.And) else any)(fits(term, particle) for term in selection.terms)
    side = particle["neg" if selection.polarity else "pos"]
    peaks = zip(side["mz"], side["area"], side["ion"], strict=True) if side["status"] == "calibrated" else ()
    area = sum(area for mz, area, ion in peaks if ion in selection.ions or np.floor(mz + 0.5) in selection.masses)
    return COMPARISONS[selection.comparison](
        area / sum(side["area"]) if area and selection.is_share else area, selection.value
    )


@given(SELECTIONS)
def test_the_evaluator_agrees_with_a_plain_reading(selection):
    assert matches(selection, RANDOM_TABLE).tolist() == [fits(selection, p) for p in RANDOM_PARTICLES]


@pytest.mark.parametrize("count", [0, 1, 8, 20_001])
def test_a_table_may_have_any_length(count):
    rows = np.arange(count) % len(TABLE)
    selection = parse("not mz(51) > 2% and not Na+")
    assert np.array_equal(matches(selection, TABLE.take(rows)), matches(selection, TABLE)[rows])
