import numpy as np
import pytest

from spmsd.selection.classes import class_ids, find_classes, settings_for, vectors_of
from spmsd_client import wire
from spmsd_client.art2a import Model, Settings
from tests.particle.test_definition import outcome
from tests.selection.particles import published, table_of, whole_masses


@pytest.mark.parametrize("unit_mass", [False, True])
def test_a_table_and_the_stream_give_the_same_vectors(unit_mass):
    model = Model(Settings(unit_mass=unit_mass))
    for vector, body in zip(vectors_of(outcome().table, unit_mass), outcome().messages, strict=True):
        np.testing.assert_equal(vector, model.vector_of(wire.decode(body)))
        assert vector is None or np.linalg.norm(vector.values) == pytest.approx(1, abs=1e-5)


def test_whole_masses_are_classified_and_named_by_their_masses():
    salt = published(whole_masses({23: 9, 81: 2}), whole_masses({35: 1}))
    ship = published(whole_masses({51: 9, 67: 4}), whole_masses({97: 1}))
    table = table_of(salt, ship, published(), salt)
    model = find_classes(table, settings_for("hp-spams", table))
    assert model.settings.unit_mass
    assert [one.name for one in model.listed()] == ["mz(23) mz(81) mz(-35)", "mz(51) mz(67) mz(-97)"]
    assert class_ids(model, table).tolist() == [0, 1, -1, 0]
    assert class_ids(model, table_of(published({"Pb+": 1}))).tolist() == [-1]
