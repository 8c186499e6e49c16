import numpy as np
import pytest

from spmsd._support.settings_file import convert
from spmsd.monitor.plume_rules import cautions
from spmsd.monitor.plume_search import PlumeSearch
from spmsd.monitor.settings import AlertSettings, PlumeSetting
from spmsd_client._support.errors import UserError
from tests.monitoring import Stream

ONE_SHIP = [("ship_plume", "firing"), ("ship_plume", "resolved")]


@pytest.mark.parametrize("rate_per_s", [1, 100])
def test_a_plume_is_one_event_at_any_rate(rate_per_s):
    stream = Stream(rate_per_s).run(3000)
    began = stream.time
    stream.run(120 * rate_per_s, ship=0.25).run(3000)
    assert stream.history() == [("ship_plume", "firing"), ("ship_plume", "resolved")]
    plume = stream.plumes[-1]
    assert (plume["start"], plume["end"]) == pytest.approx((began, began + 120), abs=45)
    assert plume["peak_fraction"] == pytest.approx(0.25, abs=0.08)
    spectrum = plume["spectrum"]["pos"]
    assert spectrum["mz"][np.argmax(spectrum["intensity"])] == pytest.approx(50.943, abs=0.015)


@pytest.mark.parametrize("seed", range(4))
def test_a_ship_in_thin_air_is_not_taken_for_a_lasting_rise(seed):
    stream = Stream(0.1, seed).run(3000).run(70, ship=0.4).run(1000)
    assert stream.history() == ONE_SHIP
    assert stream.plumes[-1]["end"] - stream.plumes[-1]["start"] < 1500
    assert stream.source.plumes.background_fraction("ship_plume") < 0.02


def test_organic_particles_raise_no_plume():
    assert Stream().run(3000).run(5000, organic=0.9).run(2000).history() == []


def test_a_lasting_rise_becomes_the_background():
    stream = Stream(2).run(3000).run(20_000, ship=0.2)
    assert stream.history() == [("ship_plume", "firing"), ("ship_plume", "resolved")]
    assert stream.source.plumes.background_fraction("ship_plume") == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(("plume_marker", "history"), [("", []), ("V+", ONE_SHIP)])
def test_dust_with_vanadium_is_a_plume_only_for_a_user_who_set_that_marker(plume_marker, history):
    stream = Stream(plume_marker=plume_marker).run(3000).run(1200, **{"vanadium dust": 0.3})
    assert stream.run(2000).history() == history


@pytest.mark.parametrize("plume_marker", ["", "V+"])
def test_ships_are_found_without_vanadium_among_the_markers(plume_marker):
    def unmark(table):
        table.marker_area[:] = 0

    stream = Stream(markers=["K+"], plume_marker=plume_marker).run(3000, unmark).run(600, unmark, ship=0.3)
    assert stream.run(2000, unmark).history() == ONE_SHIP


@pytest.mark.parametrize(("kind", "verdict", "size_nm"), [("ship", "fresh", 280), ("aged ship", "aged", 420)])
def test_the_record_has_sizes_names_and_the_age_of_the_exhaust(kind, verdict, size_nm):
    stream = Stream().run(3000).run(1200, **{kind: 0.3}).run(2000)
    plume = stream.plumes[-1]
    assert plume["sizes"]["median_nm"] == pytest.approx(size_nm, rel=0.2)
    assert sum(plume["sizes"]["counts"]) == pytest.approx(plume["marked"], rel=0.05)
    assert plume["exhaust"]["verdict"] == verdict
    assert (plume["exhaust"]["nitrate_share"] > 0.2) == (verdict == "aged")
    assert plume["exhaust"]["metals"]["V+"] == 1
    assert "V+" in list(plume["ions"])[:3]
    assert f"The exhaust is {verdict}" in stream.alerts[-1].message


def test_without_negative_spectra_the_age_is_unknown():
    def lose_negative(table):
        table.spectra["status"][:, 1] = 2

    stream = Stream().run(3000, lose_negative).run(600, lose_negative, ship=0.3)
    assert stream.plumes[-1]["exhaust"]["verdict"] == "unknown"


def test_a_named_plume_runs_beside_the_ships_and_ends_with_its_rule():
    stream = Stream(plumes=(PlumeSetting("Lead smelter", "Pb+ and size > 100"),)).run(3000)
    stream.run(600, ship=0.2, smelter=0.3)
    assert sorted(stream.history()) == [("lead_smelter_plume", "firing"), ("ship_plume", "firing")]
    assert len({plume["id"] for plume in stream.plumes}) == 2
    stream.configure()
    assert stream.history()[2:] == [("lead_smelter_plume", "resolved")]
    assert stream.plumes[-1]["end"] == pytest.approx(stream.time)


def test_the_search_in_files_finds_what_the_daemon_does():
    stream, search, found = Stream(), PlumeSearch(AlertSettings()), []
    for table in (stream.draw(3000), stream.draw(600, ship=0.3), stream.draw(2000), stream.draw(300, ship=0.3)):
        stream.add(table)
        found += search.add(table)
    assert found == stream.plumes
    assert [plume["id"] for plume in search.passing()] == [found[-1]["id"]]


def test_rules_without_the_type_ship_are_pointed_out():
    stream = Stream()
    assert cautions(stream.monitor.criteria.plumes, stream.monitor.criteria.groups) == []
    stream.configure(types=["salt", "other"])
    (caution,) = cautions(stream.monitor.criteria.plumes, stream.monitor.criteria.groups)
    assert "ship_plume looks for the type ship" in caution


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"plumes": [{"name": "a", "where": "V+ >"}]}, r"plumes\[0\]: where"),
        ({"plumes": [{"name": "<b>", "where": "V+"}]}, "letters"),
        ({"plumes": [{"name": name, "where": "V+"} for name in ("a b", "A-b")]}, "two plumes"),
        ({"plume_marker": "V+", "plumes": [{"name": "ship", "where": "Ni+"}]}, "keep one"),
    ],
)
def test_mistakes_in_plumes_are_named(values, words):
    with pytest.raises(UserError, match=words):
        convert(values, AlertSettings, "spmsd.toml")
