import json
from datetime import UTC, datetime

import pytest

import spmsd
from spmsd.cli.selecting import default_state_path
from spmsd.files.writers.output import write_results
from spmsd.particle.batches import Results
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from tests.store.stored import START, miss, row, store
from tests.support import ROOT, run_spmsd

COUNT = 200


@pytest.fixture(scope="module")
def particles():
    return [wire.decode(row(n).message) for n in range(COUNT)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The same particles in a state folder, half of them sealed, and in files."""
    made = tmp_path_factory.mktemp("export")
    store(made / "state", map(row, range(COUNT)), [miss(3), miss(150, count=4)], sealed_at=[COUNT // 2])
    for suffix in ("parquet", "jsonl", "msgpack"):
        write_results(made / f"run.{suffix}", [Results([row(n).message for n in range(COUNT)])], {"library": "abc"})
    (made / "rules.toml").write_text('[[type]]\nname = "salty"\nwhere = "Na+ > 20%"\n')
    return made


def lines(path):
    return list(map(json.loads, path.read_text().splitlines()))


@pytest.mark.parametrize("name", ["state", "state/journal.sqlite", "run.parquet", "run.jsonl", "run.msgpack"])
def test_every_kind_of_path_gives_the_same_particles(folder, particles, name):
    assert list(spmsd.load(folder / name)) == particles
    wanted = [p for p in particles[10:190] if "K+" in p["pos"]["ion"] and p["size_nm"] < 600]
    times = {"start": "2021-04-01 08:10", "end": datetime.fromtimestamp(START + 190 * 60, UTC), "timezone": "+08:00"}
    assert list(spmsd.load(folder / name, where="K+ and size < 600", **times)) == wanted != []
    salty = [p | {"type": "salty"} for p in spmsd.select(particles, "Na+ > 20%")]
    assert list(spmsd.load(folder / name, where='type = "salty"', types=folder / "rules.toml")) == salty != []


def test_a_repeated_marker_asks_for_all(folder, particles, tmp_path):
    run_spmsd("export", folder / "run.parquet", "--marker", "K+", "--marker=NO3-", "--out", tmp_path / "out.jsonl")
    wanted = [p for p in particles if {"K+", "NO3-"} <= p["markers"].keys()]
    assert lines(tmp_path / "out.jsonl") == wanted
    assert 0 < len(wanted) < sum("NO3-" in p["markers"] for p in particles)
    about = json.loads((tmp_path / "out.jsonl.about.json").read_text())
    assert (about["library"], about["selection"]["marker"]) == ("abc", "K+ NO3-")


def test_misses_go_along_unless_particles_are_selected(folder, tmp_path):
    out = tmp_path / "out.jsonl"
    assert "4 misses" in run_spmsd("export", folder / "state", "--start", START + 600, "--out", out).stderr
    said = run_spmsd("export", folder / "state", "--where", "type = 'seasalt'", "--out", out).stderr
    assert 'one is named "sea salt"' in said
    assert "no stored particle matches" in said
    assert not (tmp_path / "out.jsonl.misses.csv").exists()


def test_a_recalibrated_state_folder_keeps_its_misses(folder, tmp_path):
    run_spmsd("export", folder / "state", "--out", tmp_path / "exported.jsonl")
    run_spmsd("calibrate", folder / "state", "--workers", 1, "--out", tmp_path / "anew.jsonl")
    assert (tmp_path / "anew.jsonl.misses.csv").read_text() == (tmp_path / "exported.jsonl.misses.csv").read_text()


def test_particles_of_release_0_1_get_the_built_in_types():
    loaded = list(spmsd.load(ROOT / "tests/files/writers/released/run.parquet"))
    assert [p["type"] for p in loaded[:2]] == ["soot", "sea salt"]


def test_what_is_not_calibrated_is_refused_or_named(folder, particles, tmp_path):
    (tmp_path / "raw.msgpack").write_bytes(row(0).raw)
    with pytest.raises(UserError, match="spmsd calibrate"):
        list(spmsd.load(tmp_path / "raw.msgpack"))
    spoiled = [particles[0], particles[1] | {"pos": particles[1]["pos"] | {"area": []}}, particles[2]]
    (tmp_path / "spoiled.jsonl").write_text("".join(json.dumps(p) + "\n" for p in spoiled))
    with pytest.warns(UserWarning, match="line 2: not a calibrated particle: area has 0 values"):
        assert list(spmsd.load(tmp_path / "spoiled.jsonl")) == spoiled[::2]


def test_a_notebook_selects_as_the_commands_do(particles):
    ships = [p for p in particles if p["type"] == "ship"]
    assert list(spmsd.select(particles, 'type = "ship"')) == ships != []
    assert spmsd.average(particles, where='type = "ship"').particles == spmsd.average(ships).particles
    with pytest.raises(ValueError, match="at character 4"):
        spmsd.select(particles, "V+ Ni+")
    for where, doubt in {"Xe+": r"mz\(132\)", "size < 2.5": "2.5 um", 'marker = "C3+"': "not a default marker"}.items():
        with pytest.warns(UserWarning, match=doubt):
            assert list(spmsd.select(particles, where)) == []


def test_without_a_path_the_daemons_particles_come_before_the_demos(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    with pytest.raises(UserError, match="no journal"):
        default_state_path(None, None)
    store(tmp_path / "demo", [row(0)])
    assert default_state_path(None, None) == tmp_path / "demo"
    with pytest.raises(UserError, match="no journal"):
        default_state_path(None, tmp_path)
    store(tmp_path, [row(0)])
    assert default_state_path(None, None) == tmp_path


def test_an_unreadable_file_gives_no_empty_export(folder, tmp_path):
    (tmp_path / "cut.parquet").write_bytes((folder / "run.parquet").read_bytes()[:9000])
    done = run_spmsd("export", tmp_path / "cut.parquet", "--out", tmp_path / "out.csv", check=False)
    assert (done.returncode, (tmp_path / "out.csv").exists()) == (2, False)
    assert "cut.parquet" in done.stderr
