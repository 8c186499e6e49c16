import csv
import json

import numpy as np
import pyarrow.parquet
import pytest
from scipy.io import loadmat

import spmsd
from spmsd.files.readers.mzml import offline_vocabulary
from spmsd.files.writers.output import write_results
from spmsd.particle.batches import Results
from spmsd_client import wire
from tests.station import particle

FORMULA = '=HYPERLINK("x") <&>'
ABOUT = {"spmsd": "9.9", "library": "abc"}


@pytest.fixture(scope="module")
def results():
    odd = [
        particle(30, pos={"mz": [], "area": []}, meta={1: b"\xff", "a": [np.nan]}),
        particle(31, neg=None, size_nm=None),
    ]
    return list(spmsd.calibrate(p | {"source": FORMULA} for p in [*map(particle, range(30)), *odd]))


def written(results, path, **options):
    write_results(
        path, [Results(list(map(wire.encode, part))) for part in (results[:9], [], results[9:])], ABOUT, **options
    )
    return path


@pytest.mark.parametrize("suffix", ["parquet", "jsonl", "msgpack", "mzML", "mat", "csv"])
def test_each_format_reads_back(results, tmp_path, suffix):
    back = list(spmsd.read(written(results, tmp_path / f"out.{suffix}"), timezone="UTC"))
    assert [p["time"] for p in back] == pytest.approx([p["time"] for p in results], abs=1e-3, rel=0)
    assert [p.get("size_nm") for p in back] == pytest.approx([p.get("size_nm") for p in results])
    assert [list(p["neg"]["area"]) for p in back[:30]] == [p["neg"]["area"] for p in results[:30]]
    if suffix != "mat":
        assert {(p["source"], p["run"]) for p in back} == {(FORMULA, "a")}


def test_parquet_is_the_messages_in_columns(results, tmp_path):
    table = pyarrow.parquet.read_table(written(results, tmp_path / "out.parquet"))
    assert json.loads(table.schema.metadata[b"spmsd"]).items() >= ABOUT.items()
    for row, result in zip(table.to_pylist(), results, strict=True):
        assert dict(row["markers"]) == result["markers"]
        for polarity in wire.POLARITIES:
            assert {key: value for key, value in (row[polarity] or {}).items() if value is not None} == result.get(
                polarity, {}
            )


def test_mzml_is_read_by_another_library(results, tmp_path):
    vocabulary = offline_vocabulary()
    from pyteomics import mzml

    with mzml.MzML(str(path := written(results, tmp_path / "out.mzML")), cv=vocabulary) as reader:
        spectra = list(reader)
    assert len(spectra) == 63
    assert 'count="63"' in path.read_text()
    assert "negative scan" in spectra[1]
    assert list(spectra[1]["m/z array"]) == results[0]["neg"]["mz"]
    from lxml import etree

    for term in etree.parse(path).iter("{*}cvParam"):
        assert vocabulary[term.get("accession")].name == term.get("name")


def test_the_mat_file_has_sssdas_layout(results, tmp_path):
    content = loadmat(written(results, tmp_path / "out.mat"), squeeze_me=True)
    peaks = content["MASS"]["pkl"][0]
    assert list(peaks[:, 0]) == results[0]["pos"]["mz"] + [-mz for mz in results[0]["neg"]["mz"]]
    assert peaks[:, 2].sum() == pytest.approx(2)
    assert json.loads(content["spmsd"])["library"] == "abc"


def test_a_senders_text_is_no_formula_and_sticks_keep_the_area(results, tmp_path):
    with written(results, tmp_path / "out.csv", unit_mass=True).open() as file:
        rows = list(csv.DictReader(file))
    assert {row["source"] for row in rows} == {f"'{FORMULA}"}
    assert all(float(row["mz"]).is_integer() for row in rows if row["mz"])
    total = sum(sum(p[side]["area"]) for p in results for side in wire.POLARITIES if side in p)
    assert sum(float(row["area"] or 0) for row in rows) == pytest.approx(total)
    assert json.loads((tmp_path / "out.csv.about.json").read_text())["unit_mass"]
