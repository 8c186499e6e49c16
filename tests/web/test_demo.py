"""The demo's simulated day, explored in the running daemon's history pages."""

import os
import re
import subprocess
import sys

import pytest

from tests.browser import labels, open_page, saved
from tests.support import free_port
from tests.web.history_page import click, select, settled, shown_count


@pytest.fixture
def demo_url(tmp_path):
    command = [sys.executable, "-m", "spmsd", "demo", "--http", f"127.0.0.1:{free_port()}"]
    environment = os.environ | {"XDG_STATE_HOME": str(tmp_path)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as demo:
        try:
            yield next(url[0] for line in demo.stdout if (url := re.search(r"http://\S+", line)))
        finally:
            demo.terminate()


def test_the_demos_day_has_ships_and_a_dust_storm_that_is_none(demo_url):
    with open_page(f"{demo_url}explore") as page:
        settled(page)
        assert "Simulated" in page.inner_text("#note")
        everything = shown_count(page)
        assert everything > 10_000
        assert len(saved(page, "#hit-rate", "CSV")) > 20

        click(page, "#plumes tbody tr >> nth=-1")
        assert shown_count(page) < everything / 50
        assert {"V+", "VO+"} <= labels(page, "#spectra")

        page.go_back()
        settled(page)
        click(page, "#type-chips >> text=ship")
        select(page, "#versus", 'type = "dust" and V+')
        assert {"V+", "Al+"} <= labels(page, "#spectra")

        click(page, "#tabs >> text=Particles")
        assert "V+" in {row["ion"] for row in saved(page, "#particle-spectrum", "CSV")}
        click(page, "#tabs >> text=Classes")
        click(page, "#class-form .primary")
        assert "V+" in labels(page, "#class-spectrum")
