import pickle

import pytest

from spmsd.pipeline.jobs import Job
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.selection import matches, parse, quote, tree
from spmsd.selection.rules import BUILT_IN_PATH, TypeRule
from spmsd.selection.types import Types, read_rules
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from tests.scoring import engine
from tests.selection.particles import published, spectrum, table_of
from tests.station import particle

TEXTBOOK = [
    ("ship", published({"V+": 50, "VO+": 25, "Ni+": 5, "Fe+": 10, "Ca+": 10}, {"HSO4-": 1})),
    ("ship", published({"V+": 9, "VO+": 1})),
    ("ship", published({"V+": 4, "VO+": 2, "K+": 50, "C3+": 44}, {"NO3-": 3, "HSO4-": 3})),
    ("ship", published({"V+": 4, "C2H3O+": 46, "C3H+": 50}, markers={"V+": 4.0})),
    ("organic", published({"V+": 4, "C2H3O+": 46, "C3H+": 50})),
    ("metal", published({"V+": 4, "Fe+": 76, "Cr+": 20}, markers={"V+": 4.0})),
    ("dust", published({"V+": 8, "VO+": 4, "Al+": 40, "Ca+": 30, "Fe+": 18}, {"SiO3-": 2, "NO3-": 8})),
    ("dust", published({"V+": 8, "VO+": 4, "Al+": 40, "Ca+": 30, "Fe+": 18}, {"NO3-": 8})),
    ("sea salt", published({"Na+": 80, "K+": 10, "Na2Cl+": 10}, {"Cl-": 5, "NaCl2-": 5})),
    ("sea salt", published({"Na+": 90, "Na2NO3+": 10}, {"NO3-": 9, "Na(NO3)2-": 1})),
    ("sea salt", published({"Mg+": 40, "Ca+": 30, "K+": 25, "CaOH+": 5}, {"Cl-": 6, "MgCl3-": 4})),
    ("metal", published({"Fe+": 80, "Na+": 5, "K+": 15}, {"Cl-": 6, "NaCl2-": 4})),
    ("biomass", published({"K+": 90, "Na+": 10}, {"CN-": 2, "CHO2-": 1, "NO3-": 7})),
    ("amine", published({"K+": 60, "C3H9N+": 25, "C5H12N+": 15}, {"HSO4-": 5, "CN-": 1})),
    ("soot", published({"C+": 3, "C2+": 2, "C3+": 5}, {"C2-": 1, "C3-": 1, "HSO4-": 1})),
    ("organic", published({"C2H3O+": 4, "C4H3+": 3, "K+": 3}, {"HSO4-": 1})),
    ("metal", published({"Pb+": 3, "Zn+": 1, "K+": 6}, {"Cl-": 1})),
    ("metal", published({"Al+": 80, "Al2O+": 20}, {"AlO2-": 8, "AlO-": 2})),
    ("potassium", published({"K+": 1}, {"NO3-": 1})),
    ("other", published(neg={"NO3-": 1})),
    (None, published(spectrum({"V+": 9, "VO+": 1}, "ambiguous"))),
]
TABLE = table_of(*(one for _, one in TEXTBOOK))
OWN_RULES = (TypeRule("big K", "K+ > 55%"), TypeRule("other", "V+"), TypeRule("rest", "Na+"), TypeRule("big K", "Ca+"))


def test_the_built_in_rules_know_the_usual_classes():
    assert Types().retyped(TABLE).types == [name for name, _ in TEXTBOOK]


def test_the_built_in_rules_name_only_ions_of_the_library():
    signals = [term for _, rule in Types().selections for term in tree.terms_of(rule) if isinstance(term, tree.Signal)]
    assert {ion for signal in signals for ion in signal.ions} - set(engine().ion_names) == set()


def test_a_copy_of_the_built_in_file_gives_the_same_types():
    copied = pickle.loads(pickle.dumps(Types(read_rules(BUILT_IN_PATH))))
    assert copied.retyped(TABLE).types == Types().retyped(TABLE).types


def test_a_particle_has_the_same_type_alone_as_in_a_batch_or_later():
    outcome = engine(type_rules=OWN_RULES).process(Job([wire.encode(particle(seq)) for seq in range(40)]))
    messages = list(map(wire.decode, outcome.messages))
    types = CalibrationSettings(type_rules=OWN_RULES).types()
    assert types.names == ("big K", "rest", "other")
    assert {message["type"] for message in messages} >= set(types.names)
    assert [message["type"] for message in messages] == [types.retyped(table_of(one)).types[0] for one in messages]


@pytest.mark.parametrize("types", [Types(), Types(OWN_RULES)])
def test_rules_that_are_spelled_out_pick_what_they_would_type(types):
    for name in (*types.names, "unheard of"):
        selection = parse(f"type = {quote(name)}")
        assert matches(types.resolved(selection), TABLE).tolist() == matches(selection, types.retyped(TABLE)).tolist()


def test_only_particles_without_a_type_are_completed():
    ship = TEXTBOOK[0][1]
    assert Types().completed(table_of(ship, ship | {"type": "mine"}, published())).types == ["ship", "mine", None]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "has no rule"),
        ("version = 2\n", "newer spmsd"),
        ('[[type]]\nname = "a"\n', "where"),
        ('[[type]]\nname = "a"\nwere = "V+"\n', "did you mean where"),
        ('[[type]]\nname = " "\nwhere = "V+"\n', "rule 1: a name has"),
        ('[[type]]\nname = "time"\nwhere = "V+"\n', "cannot be named"),
        ('[[type]]\nname = "a"\nwhere = "V+ adn Ni+"\n', "rule 1, a: selection, at character 4"),
        ('[[type]]\nname = "a"\nwhere = "type = \'b\'"\n', "cannot ask for a type"),
        ("".join(f'[[type]]\nname = "t{number}"\nwhere = "V+"\n' for number in range(32)), "31 types"),
    ],
)
def test_a_wrong_file_of_rules_is_refused(tmp_path, text, said):
    (tmp_path / "types.toml").write_text(text)
    with pytest.raises(UserError, match=f"types.toml.*{said}"):
        read_rules(tmp_path / "types.toml")
