"""A scientist's day in the history pages, on files."""

import json
from collections import Counter
from urllib.parse import urlencode
from xml.etree import ElementTree

import pytest

from spmsd_client.class_file import load_model
from tests.browser import HOSTILE, PHONE, colliding_labels, drag, labels, open_page, saved
from tests.scoring import START
from tests.station import http_get
from tests.support import run_spmsd, shared
from tests.web.history_page import click, select, settled, shown_count


@pytest.fixture(scope="module")
def served(harbour, exploring, tmp_path_factory):
    classes_file = tmp_path_factory.mktemp("classes") / "own.msgpack"
    with exploring(harbour[1], "--classes", classes_file) as url:
        yield url, classes_file


def test_choosing_comparing_and_saving(harbour, served):
    results, _ = harbour
    types = Counter(particle["type"] for particle in results)
    with open_page(served[0], zone="Asia/Kolkata") as page:
        settled(page)
        assert "3,000 particles, 2021-04-01 05:30:00" in page.inner_text("#summary")
        rows = saved(page, "#types", "CSV")
        assert rows[0]["time"] == "2021-04-01T00:00:00Z"
        assert sum(int(row["ship"]) for row in rows) == types["ship"]

        click(page, "#type-chips >> text=ship")
        assert shown_count(page) == types["ship"]
        assert {"V+", "VO+", "HSO4-"} <= labels(page, "#spectra")
        picture = ElementTree.fromstring(saved(page, "#spectra", "SVG"))
        assert "HSO" in "".join(picture.itertext())

        select(page, "#versus", "K+ > 30% and size >")
        assert "^" in page.inner_text("#problem")
        assert page.get_attribute("#versus", "aria-invalid") == "true"
        assert page.is_hidden("#spectra")
        select(page, "#versus", 'type = "sea salt"')
        assert {"V+", "Na+"} <= labels(page, "#spectra")
        assert {"HSO4-", "NO3-"} <= labels(page, "#negative-spectra")
        assert sum(int(row['type = "ship"']) for row in saved(page, "#sizes", "CSV")) == types["ship"]

        click(page, "#type-chips >> text=ship")
        drag(page, "#types", 0.2, 0.4)
        page.wait_for_url("**start=*")
        settled(page)
        assert page.input_value("#start").startswith(("2021-04-01T05:30:5", "2021-04-01T05:31"))
        assert shown_count(page) == pytest.approx(600, abs=30)
        page.select_option("#markers select", "Pb+")
        settled(page)
        dragged = shown_count(page)
        page.reload()
        settled(page)
        assert shown_count(page) == dragged
        assert "Pb+" in saved(page, "#fractions", "CSV")[0]
        page.go_back()
        page.wait_for_selector("body[aria-busy=false] #count >> text=3,000")

        assert "nm" in page.inner_text("#plumes tbody tr")
        assert "sulfate" in page.inner_text("#plumes tbody tr")
        click(page, "#plumes tbody tr")
        in_plume = sum(one["type"] == "ship" and 150 <= one["time"] - START < 210 for one in results)
        assert shown_count(page) == pytest.approx(in_plume, abs=10)

        page.set_viewport_size(PHONE)
        page.reload()
        settled(page)
        assert colliding_labels(page, "#spectra") == []
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def test_stepping_through_particles_and_editing_classes(harbour, served):
    url, classes_file = served
    ships = [particle for particle in harbour[0] if particle["type"] == "ship"]
    with open_page(f"{url}?{urlencode({'page': 'particles', 'where': 'type = ' + json.dumps('ship')})}") as page:
        settled(page)
        click(page, "#next")
        page.keyboard.press("ArrowRight")
        settled(page)
        assert page.inner_text("#particle-title") == f"Particle 3 of {len(ships)}"
        assert f"Source {HOSTILE}" in page.inner_text("#particle-facts")
        assert f"seq {ships[2]['seq']}\n" in page.inner_text("#particle-facts")
        (vanadium,) = [row for row in saved(page, "#particle-spectrum", "CSV") if row["ion"] == "V+"]
        place = ships[2]["pos"]["ion"].index("V+")
        assert float(vanadium["ion_confidence"] or 0) == ships[2]["pos"]["ion_confidence"][place]
        select(page, "#where", "size > 1e6")
        assert page.inner_text("#particle-title") == "No particle fits."

        select(page, "#where", "")
        click(page, "#tabs >> text=Classes")
        click(page, "#class-form .primary")
        found = page.locator("#class-rows tr").count()
        select(page, "#class-rows tr:nth-child(1) [type=text]", f"={HOSTILE}")
        for row in (1, 2):
            page.check(f"#class-rows tr:nth-child({row}) [type=checkbox]")
        click(page, "#merge")
        assert page.locator("#class-rows tr").count() == found - 1
        assert f"0: ={HOSTILE}" in saved(page, "#class-series", "CSV")[0]
        assert not classes_file.exists()
        page.once("dialog", lambda dialog: dialog.accept())
        page.click("#save-classes")
        page.wait_for_selector("#classes-note >> text=Saved to")
    listed = load_model(classes_file).listed()
    assert (len(listed), listed[0].name) == (found - 1, f"={HOSTILE}")


@pytest.mark.parametrize(
    ("path", "parameters", "words"),
    [
        ("types", {"start": "soon"}, "start must be a number"),
        ("types", {"start": 5, "end": 4}, "time range is empty"),
        ("sizes", {"end": 1e15}, "year 10000"),
        ("spectra", {"where": "V+'; DROP TABLE particles"}, "at character 3"),
        ("classes", {"classes": "{"}, "cannot be read"),
        ("classes", {"classes": '{"fit": {"start": 0, "end": 1}}'}, "no classes"),
        ("classes", {"classes": '{"fit": {"start": 0, "end": 1}, "edits": [{"ids": [0, 1]}]}'}, "no longer fit"),
    ],
)
def test_a_bad_address_is_told_its_mistake(served, path, parameters, words):
    status, body = http_get(f"{served[0]}api/history/{path}?{urlencode(parameters)}")
    assert (status, words in json.loads(body)["error"]) == (400, True), body


def test_only_the_own_page_reads_and_saves(served):
    assert http_get(f"{served[0]}api/history/summary", headers={"Host": "elsewhere.example"})[0] == 403
    assert http_get(f"{served[0]}api/history/save-classes")[0] == 405
    assert http_get(f"{served[0]}api/history/save-classes", method="POST")[0] == 403


def test_the_real_sea_spray_over_its_traces(exploring, tmp_path):
    folder = shared("data/atofms-seaspray")
    run_spmsd("calibrate", folder, "--workers", 1, "--out", tmp_path / "sea.parquet")
    with exploring(tmp_path / "sea.parquet", "--traces", folder) as url, open_page(url) as page:
        settled(page)
        written = labels(page, "#spectra")
        assert {"Na+", "Na2Cl+", "Na3Cl2+", "Cl-", "NaCl2-"} <= written
        assert not {"La+", "Pr+", "As+"} & {name for label in written for name in label.split(" / ")}
        negative = [row for row in saved(page, "#spectra", "CSV") if row["spectrum"] == "negative"]
        chloride, hydride = (
            max(float(r["mean area"]) for r in negative if round(float(r["mz"])) == m) for m in (35, 1)
        )
        assert chloride > 4 * hydride
        assert colliding_labels(page, "#spectra") == []
        rows = saved(page, "#hit-rate", "CSV")
        assert sum(int(row["hits"]) for row in rows) == 500
        assert sum(int(row["misses"]) for row in rows) > 3000

        page.goto(f"{url}?page=particles&index=253")
        settled(page)
        assert {"Fe+", "Al+", "CN-"} <= labels(page, "#particle-spectrum")
        trace = [row for row in saved(page, "#particle-spectrum", "CSV") if row["polarity"] == "positive"]
        assert len(trace) > 10_000
        assert float(max(trace, key=lambda row: float(row["signal"]))["mz"]) == pytest.approx(55.9, abs=0.4)

        click(page, "#tabs >> text=Classes")
        click(page, "#class-form .primary")
        assert 5 <= page.locator("#class-rows tr").count() <= 25
        assert "Na+" in labels(page, "#class-spectrum")
