"""The checks that know only the interface, and the accuracy that is asked for."""

import re

import pytest

from tests.checks.running import run_check
from tests.support import run_spmsd, shared


def figures(output):
    return {name: float(value) for name, value in re.findall(r"^(.+?) +([\d.]+)$", output, re.MULTILINE)}


def ambient_figures(tmp_path, *flags):
    run_spmsd("calibrate", shared("data/simulated/ambient.msgpack"), "--out", tmp_path / "out.jsonl", *flags)
    return figures(run_check("score.py", tmp_path / "out.jsonl", shared("data/simulated/ambient.truth.jsonl.gz")))


@pytest.mark.alone
@pytest.mark.parametrize("scenario", ["stream", "garbage", "crash", "drift", "plume"])
def test_live(scenario):
    assert run_check("live.py", scenario).startswith("holds")


def test_simulated_ambient(tmp_path):
    found = ambient_figures(tmp_path)
    assert found["calibrated"] >= 0.985
    assert found["within"] >= 0.978
    assert found["median_ppm"] <= 104
    assert found["wrong"] <= 0.001
    assert min(found["V+ precision"], found["V+ recall"]) >= 0.99
    assert min(found["C4H3+ precision"], found["C4H3+ recall"]) >= 0.96


def test_grid_reaches_the_papers_accuracy(tmp_path):
    found = ambient_figures(tmp_path, "--method", "grid")
    assert found["calibrated"] > 0.98
    assert found["within"] > 0.88
    assert found["median_ppm"] < 500


def test_real_sea_spray():
    found = figures(run_check("real.py", shared("data/atofms-seaspray")))
    assert found["pos calibrated median Th"] <= 0.07
    assert found["pos calibrated within 0.25 Th"] >= 0.90
    assert found["neg calibrated median Th"] <= 0.08
    assert found["neg calibrated within 0.25 Th"] >= 0.85
