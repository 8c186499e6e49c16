import csv
from collections import Counter
from datetime import datetime

import pytest
import typer
from typer.testing import CliRunner

from spmsd.cli.series import series
from spmsd.files.misses import write_misses
from spmsd.store.journal.schema import FILE_NAME
from spmsd.store.sealed.segments import Segments
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from tests.store.stored import START, miss, row, store

COUNT = 150


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    misses = [miss(n, count=3) for n in range(0, 60, 2)]
    return store(tmp_path_factory.mktemp("state"), map(row, range(COUNT)), misses, sealed_at=[100])


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr("spmsd.cli.series.unwind_on_sigterm", lambda: None)
    app = typer.Typer()
    app.command()(series)

    def rows_written(*arguments):
        out = tmp_path / "series.csv"
        done = CliRunner().invoke(app, [*map(str, arguments), "--out", str(out)], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        with out.open(encoding="utf-8-sig") as file:
            return list(csv.DictReader(file))

    return rows_written


def column(rows, name):
    return [int(found[name]) for found in rows]


def test_a_row_an_hour_and_a_column_a_type(run, state):
    rows = run(state, "--by=type", "--every=1h")
    wanted = Counter((n // 60, wire.decode(row(n).message)["type"]) for n in range(COUNT))
    assert [found["time"] for found in rows] == [f"2021-04-01T0{hour}:00:00Z" for hour in range(3)]
    assert column(rows, "particles") == [60, 60, 30]
    for name in ("ship", "sea salt", "soot", "metal", "other"):
        assert column(rows, name) == [wanted[hour, name] for hour in range(3)]
    assert column(run(state, "--where", "size < 1"), "ship") == [0, 0, 0]


def test_files_give_what_the_state_folder_does(run, state, tmp_path):
    path = tmp_path / "calibrated.msgpack"
    path.write_bytes(b"".join(row(n).message for n in range(COUNT)))
    write_misses(path, [miss(n, count=3)[1:] for n in range(0, 60, 2)])
    for flags in (["--by=marker", "--every=20min"], ["--by=hit-rate"]):
        assert run(path, *flags) == run(state, *flags)


def test_new_rules_apply_to_the_past(run, state, tmp_path):
    rules = tmp_path / "rules.toml"
    rules.write_text('[[type]]\nname = "=大"\nwhere = "size > 500"\n', encoding="utf-8")
    (only,) = run(state, "--types", rules, "--every=1d")
    large = sum(wire.decode(row(n).message)["size_nm"] > 500 for n in range(COUNT))
    assert list(only) == ["time", "particles", "'=大", "other", "calibrated"]
    assert int(only["'=大"]) == large


def test_the_hit_rate_by_time_and_by_size(run, state):
    assert [found["hit_rate"] for found in run(state, "--by=hit-rate")] == ["0.4"]
    rows = run(state, "--by=hit-rate", "--over=size")
    (missed,) = [found for found in rows if found["misses"] != "0"]
    assert float(missed["from_nm"]) <= 300 < float(missed["to_nm"])
    assert column(rows, "particles") == column(run(state, "--over=size", f"--end={START + 3600}"), "particles")
    assert sum(column(rows, "particles")) == 60


def test_classes_add_up(run, state):
    rows = run(state, "--by=class")
    assert len(rows[0]) > 5
    assert [sum(map(int, list(found.values())[2:])) for found in rows] == column(rows, "particles") == [60, 60, 30]


def test_days_follow_the_clock_of_the_zone(run, tmp_path):
    first = datetime.fromisoformat("2021-03-27T12:30+01:00").timestamp()
    folder = store(tmp_path / "state", [row(n, time=first + 3600 * n) for n in range(40)], sealed_at=[20])
    Segments.beside(folder / FILE_NAME).all[0].expire()
    rows = run(folder, "--every=1d", "--timezone=Europe/Berlin")
    assert [(found["time"], found["particles"]) for found in rows] == [
        ("2021-03-27T00:00:00+01:00", "12"),
        ("2021-03-28T00:00:00+01:00", "23"),
        ("2021-03-29T00:00:00+02:00", "5"),
    ]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--every=1 fortnight"], "no interval"),
        (["--every=0"], "no interval"),
        (["--every=0.01s"], "the limit is 200,000"),
        (["--source=b"], "there are: a"),
        (["--by=hit-rate", "--where=V+"], "no spectrum"),
        (["--by=marker", "--over=size"], "--over size goes with"),
        (["--where=V+ and"], "at character 7"),
        ([f"--start={START + 9}", f"--end={START}"], "before"),
    ],
)
def test_a_mistake_is_named(run, state, flags, cause):
    with pytest.raises(UserError, match=cause):
        run(state, *flags)
