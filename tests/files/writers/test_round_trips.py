import csv
import json
import warnings

import duckdb
import numpy as np
import pandas
import pyarrow.parquet
import pytest
from scipy.io import loadmat

import spmsd
from spmsd.files.stored_parquet import parquet_results
from spmsd.files.writers.output import write_results
from spmsd.particle.batches import Results, TableResults
from spmsd.pipeline.jobs import Job
from spmsd_client import wire
from tests.particle.test_definition import EVERY_KEY, odd_particles
from tests.scoring import engine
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
            given = {key: value for key, value in (row[polarity] or {}).items() if value not in (None, False)}
            assert given == {key: value for key, value in result.get(polarity, {}).items() if value != 0}


def test_parquet_keeps_every_key(tmp_path):
    (batch,) = parquet_results(written([EVERY_KEY], tmp_path / "out.parquet"))
    assert batch.messages == [EVERY_KEY]
    assert len(list(spmsd.read(tmp_path / "out.parquet"))) == 1


@pytest.mark.parametrize("settings", [{}, {"method": "reference"}, {"instrument": "api-tof"}])
def test_parquet_is_the_same_when_it_is_made_from_the_table_alone(tmp_path, settings):
    many_peaks = particle(41, pos={"mz": np.linspace(9, 300, 999), "area": np.ones(999)})
    with_nan = particle(40, size_nm=float("nan"), neg={"tof": [900.0], "area": [1]})
    bodies = list(map(wire.encode, [*map(particle, range(9)), *odd_particles(), many_peaks, with_nan]))
    as_messages = Results(engine(**settings).process(Job(bodies)).messages)
    outcome = engine(**settings).process(Job(bodies, with_messages=False))
    as_table = TableResults(outcome.table, outcome.remainder)
    write_results(tmp_path / "table.parquet", [as_table], ABOUT)
    write_results(tmp_path / "messages.parquet", [as_messages], ABOUT)
    assert (tmp_path / "table.parquet").read_bytes() == (tmp_path / "messages.parquet").read_bytes()
    assert as_table.bodies == as_messages.bodies


def test_parquet_is_handy_in_pandas_and_duckdb(results, tmp_path):
    path = written([*results, results[0] | {"time": 1e18}], tmp_path / "out.parquet")
    frame = pandas.read_parquet(path)
    has_potassium = ["K+" in p["markers"] for p in (*results, results[0])]
    assert 0 < sum(has_potassium) < len(results)
    assert ["K+" in names for names in frame.marker_names] == has_potassium
    assert frame.timestamp[1] == pandas.Timestamp("2021-04-01 00:00:00.05", tz="UTC")
    assert frame.timestamp.iloc[-1] is pandas.NaT
    query = "SELECT count(*) FROM read_parquet(?) WHERE list_contains(marker_names, 'K+')"
    assert duckdb.execute(query, [str(path)]).fetchone() == (sum(has_potassium),)


def offline_vocabulary():
    """psims would try the network before its own copy."""
    with warnings.catch_warnings():
        # It warns of a plug-in for mzMLb, which is not read here.
        warnings.simplefilter("ignore")
        from psims.controlled_vocabulary.controlled_vocabulary import OBOCache

    return OBOCache(enabled=False, use_remote=False).load("http://purl.obolibrary.org/obo/ms/psi-ms.obo")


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


@pytest.mark.parametrize(
    ("changes", "masses"),
    [
        ({}, [23, 39]),
        ({"ion_confidence": [0.2, 0.0]}, [22, 39]),
        ({"status": "ambiguous"}, [22, 39]),
        ({"ion_confidence": None}, [23, 39]),
    ],
)
def test_a_stick_follows_a_sure_name(tmp_path, changes, masses):
    clipped_sodium = EVERY_KEY["pos"] | {"status": "calibrated", "mz": [22.3, 38.96]} | changes
    path = written([EVERY_KEY | {"pos": clipped_sodium}], tmp_path / "out.jsonl", unit_mass=True)
    sticks = json.loads(path.read_text())["pos"]
    assert (sticks["mz"], sticks["area"]) == (masses, clipped_sodium["area"])
    assert "width" not in sticks
