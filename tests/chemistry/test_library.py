import pytest

from spmsd.chemistry.formula import parse_ion
from spmsd.chemistry.metal_clusters import metal_clusters
from spmsd.pipeline.settings import CalibrationSettings
from spmsd_client._support.errors import UserError
from tests.scoring import calibrate_one


def test_spellings_of_one_ion_agree():
    assert parse_ion("Na(NO3)2-").composition == parse_ion("N2NaO6-").composition
    assert parse_ion("Ba++").mz == pytest.approx(68.9521, abs=1e-4)
    assert [line.name for line in parse_ion("Na2Cl+").isotopologues()] == ["Na2Cl+", "Na2[37Cl]+"]


@pytest.mark.parametrize("name", ["V", "Xx+", "[99K]+", "+", "v+", "C(+", "V+-", "C999+", "C1000+", "(C)1000+"])
def test_a_bad_marker_is_named(name):
    with pytest.raises(UserError, match="markers"):
        CalibrationSettings(markers=(name,)).load_library()


def test_a_users_ions_are_labelled_and_counted(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('markers = ["TeF3+"]\n[[family]]\nname = "mine"\nmajor = ["TeF{1-3}+"]\n')
    lines = parse_ion("TeF3+").isotopologues(0.1)
    spectrum = {
        "mz": [22.989, 38.963, *(line.mz for line in lines)],
        "area": [900, 500, *(2e3 * line.ratio for line in lines)],
    }
    assert "TeF3+" not in calibrate_one(spectrum)["pos"]["ion"]
    assert calibrate_one(spectrum, library=(str(path),))["markers"]["TeF3+"] == 2000


def test_a_mistake_in_a_library_names_the_file_and_the_cause(tmp_path):
    path = tmp_path / "mine.toml"
    for content, cause in (('[[family]]\nname = "a"\nmayor = []', "did you mean major"), ('isolated = ["Qq+"]', "Qq")):
        path.write_text(content)
        with pytest.raises(UserError, match=rf"mine\.toml.*{cause}"):
            CalibrationSettings(library=(str(path),)).load_library()


def test_clusters_keep_to_a_metals_valence():
    names = {ion.name for ion, _ in metal_clusters("Al", 3)}
    assert {"Al2+", "AlO+", "AlO2H2+", "Al3O4+", "AlO2-", "Al2O4H-", "AlCl2+", "AlCl4-"} <= names
    assert not names & {"Al+", "AlO2+", "AlO3-", "AlCl3+"}


def test_markers_that_fitted_beside_the_first_releases_defaults_still_fit():
    extra = (*(f"C{count}+" for count in range(1, 35)), "O2N-")
    names = [marker.name for marker in CalibrationSettings(extra_markers=extra).load_library().markers]
    assert {*extra, "Na+", "Cl-", "Mg+", "Al+", "Hg+"} <= set(names)
    assert "NO2-" not in names
