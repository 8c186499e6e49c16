"""The files in released/ are five simulated particles, as release 0.1 wrote them."""

import json
from pathlib import Path

import pytest

import spmsd
from spmsd.files.calibrated import calibrated_anyhow, stored_provenance
from spmsd.files.readers.items import ReadOptions
from spmsd.pipeline.settings import CalibrationSettings

RELEASED = Path(__file__).with_name("released")
WRITTEN = list(map(json.loads, (RELEASED / "run.jsonl").read_text().splitlines()))


@pytest.mark.parametrize("suffix", ["parquet", "jsonl", "msgpack", "csv", "mzML", "mat"])
def test_each_format_opens_whole(suffix):
    particles = list(spmsd.read(RELEASED / f"run.{suffix}"))
    assert [p["time"] for p in particles] == pytest.approx([p["time"] for p in WRITTEN], abs=1e-3, rel=0)
    assert list(particles[0]["neg"]["area"]) == WRITTEN[0]["neg"]["area"]


@pytest.mark.parametrize("suffix", ["parquet", "jsonl", "msgpack"])
def test_stored_results_are_taken_as_they_are(suffix):
    path = RELEASED / f"run.{suffix}"
    batches = calibrated_anyhow([path], ReadOptions(), CalibrationSettings(), lambda *damage: pytest.fail(str(damage)))
    assert [message for batch in batches for message in batch.messages] == WRITTEN
    assert stored_provenance(path)["settings"]["instrument"] == "hp-spams"
