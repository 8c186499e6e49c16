import json
import subprocess
import sys

import msgpack
import pytest

import spmsd
from spmsd.config import load_config
from spmsd.simulator.instrument import SimulatedInstrument
from spmsd_client._support.errors import UserError
from tests.scoring import simulate
from tests.station import particle
from tests.support import free_port, run_spmsd


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("archive") / "in.msgpack"
    instruments = [SimulatedInstrument(1), SimulatedInstrument(2, bias_ppm=(-9000, 9000), source="other")]
    truths = [truth for _ in range(14) for instrument in instruments for truth in simulate(instrument, 100)]
    path.write_bytes(b"".join(msgpack.packb(truth.message) for truth in truths))
    run_spmsd("calibrate", path, "--workers", 1, "--out", path.with_name("one.jsonl"))
    return path, path.with_name("one.jsonl").read_bytes()


def test_any_number_of_workers_gives_the_same_file(archive, tmp_path):
    run_spmsd("calibrate", archive[0], "--workers", 3, "--out", tmp_path / "three.jsonl")
    assert (tmp_path / "three.jsonl").read_bytes() == archive[1]
    assert len(archive[1].splitlines()) == 2800


def test_dask_gives_the_same_file(archive, tmp_path):
    from distributed import LocalCluster

    options = {
        "host": "127.0.0.1",
        "scheduler_port": free_port(),
        "dashboard_address": None,
        "local_directory": tmp_path,
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        run_spmsd("calibrate", archive[0], "--scheduler", cluster.scheduler_address, "--out", tmp_path / "dask.jsonl")
    assert (tmp_path / "dask.jsonl").read_bytes() == archive[1]


def test_the_notebook_api_agrees_with_the_command(archive):
    results = list(spmsd.calibrate(spmsd.read(archive[0])))
    assert results == [json.loads(line) for line in archive[1].splitlines()]
    mz, intensity, count = spmsd.average(results, "pos", "V+")
    assert mz[intensity.argmax()] == pytest.approx(50.943, abs=0.01)
    assert count == sum("V+" in result["markers"] for result in results)
    with pytest.warns(UserWarning, match="particle 0.*area"):
        assert list(spmsd.calibrate([{"pos": {"mz": [1]}}])) == []


def test_damage_is_named_and_skipped_and_the_exit_status_says_so(tmp_path):
    (tmp_path / "in").mkdir()
    bodies = [msgpack.packb(particle(0)), msgpack.packb(particle(1, time="noon")), msgpack.packb(particle(2))]
    (tmp_path / "in/a.msgpack").write_bytes(b"".join(bodies) + bodies[0][:50])
    (tmp_path / "in/b.amz").write_bytes(b"PK\x03\x04 and no more")
    (tmp_path / "in/notes.txt").write_text("not data")
    done = run_spmsd("calibrate", tmp_path / "in", "--out", tmp_path / "out.jsonl", check=False)
    assert done.returncode == 1
    assert all(word in done.stderr for word in ("$.time", "cut short", "b.amz", "Skipped: 3"))
    assert [json.loads(line)["seq"] for line in (tmp_path / "out.jsonl").read_text().splitlines()] == [0, 2]


def test_a_failure_leaves_the_old_file_and_no_other(tmp_path):
    (tmp_path / "in.csv").write_text("nothing of use")
    (tmp_path / "out.parquet").write_text("old")
    assert run_spmsd("calibrate", tmp_path / "in.csv", "--out", tmp_path / "out.parquet", check=False).returncode == 2
    assert {path.name: path.read_text()[:3] for path in tmp_path.iterdir()} == {"in.csv": "not", "out.parquet": "old"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("wokers = 2", "wokers: unknown key; did you mean workers"),
        ("[alerts]\ndrift_ppm = 'high'", "alerts.drift_ppm: Expected a number"),
        ("instrument = 'spams'", "instrument: 'spams' is not one of .*hp-spams"),
        ("[axis.pos]\nt0 = 1\nk = 0", "axis.pos: k must be above 0"),
        ("http = '9555'", "http: '9555' must be HOST:PORT"),
        ("[journal]\nmax_size_gb = 1,5", "line 2.*\n.*decimal point"),
        ('state_dir = "C:\\spmsd"', "single quotes"),
    ],
)
def test_a_mistake_in_the_configuration_names_the_key(tmp_path, content, message):
    (tmp_path / "c.toml").write_text(content)
    with pytest.raises(UserError, match=message):
        load_config(tmp_path / "c.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "gbk"])
def test_flags_override_a_configuration_in_any_encoding(tmp_path, encoding):
    content = '# 深圳\r\nInstrument = "ATOFMS"\r\nstate-dir = "here"\r\ninput = "tcp://127.0.0.1:1"\r\nworkers = 3\r\n'
    (tmp_path / "c.toml").write_bytes(content.encode(encoding))
    config = load_config(tmp_path / "c.toml", workers=5, input=None)
    assert (config.instrument, config.workers, config.input) == ("atofms", 5, ("tcp://127.0.0.1:1",))
    assert config.state_dir == str(tmp_path / "here")


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("부산", "cp949"), ("Köln", "cp1252")])
def test_a_guessed_code_page_is_told_of_only_if_a_value_depends_on_it(tmp_path, recwarn, name, encoding):
    for content in (f'source = "{name}"'.encode(), f'source = "a" # {name}'.encode(encoding)):
        (tmp_path / "c.toml").write_bytes(content)
        load_config(tmp_path / "c.toml")
    assert not recwarn
    (tmp_path / "c.toml").write_bytes(f'source = "{name}"'.encode(encoding))
    with pytest.warns(UserWarning, match="c.toml is not UTF-8.*save it as UTF-8"):
        load_config(tmp_path / "c.toml")


def test_help_loads_nothing_heavy():
    code = "import sys, spmsd.cli.app; print(*sorted({'numpy', 'zmq', 'rich', 'numba'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
