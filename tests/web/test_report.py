import pytest

from tests.browser import HOSTILE, colliding_labels, drag, labels, open_page, saved
from tests.scoring import START
from tests.support import run_spmsd, shared

MEAN = ".plot[data-name='All particles']"


def test_the_report_draws_offline_and_keeps_text_as_text(harbour, tmp_path):
    results, path = harbour
    (tmp_path / path.name).write_bytes(path.read_bytes())
    quoted = HOSTILE.replace('"', '""')
    misses = [f'"{quoted}",2021-04-01T00:{time}Z,300,4500' for time in ("00:00", "04:59")]
    (tmp_path / f"{path.name}.misses.csv").write_text("\n".join(["source,time,size_nm,count", *misses, ""]))
    run_spmsd("report", tmp_path / path.name, "--out", tmp_path / "report.html")
    with open_page((tmp_path / "report.html").as_uri()) as page:
        assert int(page.wait_for_selector("body[data-drawn]").get_attribute("data-drawn")) > 35
        text = page.inner_text("body")
        assert text.count(HOSTILE) == 2
        assert "3,000 of 12,000 sized particles gave a spectrum (25.0%)" in text
        assert "of the negative ions" in text
        rows = saved(page, ".plot[data-name='Types over time']", "CSV")
        assert sum(int(row["ship"]) for row in rows) == sum(particle["type"] == "ship" for particle in results)
        assert colliding_labels(page, MEAN) == []
        before = labels(page, MEAN)
        drag(page, MEAN, 0.15, 0.3)
        page.wait_for_function("name => document.querySelector(name).layout.xaxis.range[0] > 0", arg=MEAN)
        assert labels(page, MEAN) - before
        page.locator(f"{MEAN} .nsewdrag").dblclick()
        page.wait_for_function("name => document.querySelector(name).layout.xaxis.range[0] === 0", arg=MEAN)


def test_a_report_of_a_selection(harbour, tmp_path):
    results, path = harbour
    out = tmp_path / "report.html"
    run_spmsd("report", path, "--where", "size < 500", "--end", "2021-04-01T00:00:30Z", "--out", out)
    small = sum(particle["size_nm"] < 500 and particle["time"] < START + 30 for particle in results)
    assert f"<h1>{small} particles" in out.read_text()
    assert "<code>size &lt; 500</code>" in out.read_text()
    assert ">Plumes</h2>" not in out.read_text()
    refused = run_spmsd("report", path, "--where", "size > 1e6", "--out", out, check=False)
    assert (refused.returncode, "no particle fits" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("folder", "instrument", "count"),
    [("atofms-seaspray", "atofms", 500), ("tsi-ambient", "atofms", 10), ("tofdaq", "api-tof", 12)],
)
def test_every_real_file_gives_a_report(tmp_path, folder, instrument, count):
    run_spmsd("report", shared(f"data/{folder}"), "--out", tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    assert all(words in text for words in (f"<h1>{count} particles", f"Instrument: {instrument}", "Kendrick diagram"))
    assert ("500 of 3,663 sized particles" in text) == (folder == "atofms-seaspray")
    # The list of misses of the TSI run ends early.
    assert ("after the last are left out" in text) == (folder == "tsi-ambient")
