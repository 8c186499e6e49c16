"""`inspect` and `calibrate` on files, with the flags and the configuration that overrule guesses."""

import json

import pytest
from typer.testing import CliRunner

from spmsd.cli.app import app
from spmsd.cli.session import chosen_preset
from spmsd_client._support.errors import UserError
from tests.files.readers.instrument_files import INST, PKL, SET
from tests.files.readers.reading_files import T5, T6, put
from tests.support import run_spmsd

TABLE = f"Nr,when,Dp,m/z,area,laser\n1,{T5},0.5,22.99,100,3\n1,{T5},0.5,-61.99,50,3\n2,{T6},0.7,38.96,100,3\n"
RUN = {"a.pkl": PKL, "a.set": SET, "a.sem": SET * 3, "a.inst": INST}


def inspect(*arguments):
    done = CliRunner().invoke(app, ["inspect", *map(str, arguments)], catch_exceptions=False)
    return done.exit_code, [" ".join(line.split()) for line in done.stdout.splitlines()]


def test_inspect_shows_what_is_understood(tmp_path):
    status, lines = inspect(put(tmp_path / "a.csv", TABLE), "--column", "time=when", "--timezone", "Asia/Shanghai")
    assert status == 0
    assert set(lines) >= {
        "format table with a row for each peak (1 file)",
        "when time: a date and time",
        "Dp size in um",
        "laser left out",
        "particles 2",
        "first 2021-04-03 08:00:05 CST (2021-04-03 00:00:05 UTC)",
        "sizes 500 to 700 nm, median 600 nm",
        "polarities 1 with both; 1 positive only",
        "preset hp-spams, as the input does not tell its instrument",
    }
    assert inspect(put(tmp_path / "b.csv", "no data")) == (2, ["particles 0", "skipped 1, as told above"])


def test_flags_go_before_the_configuration(tmp_path):
    table = put(tmp_path / "a.csv", TABLE)
    config = put(tmp_path / "c.toml", '[reading]\ntimezone = "+02:00"\nsize-unit = "nm"\n[reading.columns]\ntime = 2\n')
    lines = inspect(table, "--config", config, "--size-unit", "um")[1]
    assert {"Dp size in um", "last 2021-04-03 08:00:06 UTC+02:00 (2021-04-03 06:00:06 UTC)"} <= set(lines)


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--column=size", "must be MEANING=HEADER"),
        ("--column=sise=Dp", "did you mean size"),
        ("--size-unit=inch", "not one of"),
        ("--encoding=klingon", "--encoding"),
        ("--encoding=hex", "--encoding"),
        ("--timezone=Mars", "--timezone"),
    ],
)
def test_a_mistake_in_a_flag_is_named(tmp_path, flag, cause):
    with pytest.raises(UserError, match=cause):
        inspect(put(tmp_path / "a.csv", TABLE), flag)


def test_calibrate_takes_the_preset_from_the_format_and_keeps_the_misses(tmp_path):
    run = put(tmp_path / "run", RUN)
    out = run / "out.jsonl"
    said = run_spmsd("calibrate", run, "--workers", 1, "--out", out).stderr
    assert "the preset is atofms, by the input's format" in said
    assert "3 misses, a hit rate of 25.0%" in said
    assert json.loads(out.with_name("out.jsonl.about.json").read_text())["settings"]["instrument"] == "atofms"
    assert "misses 3, a hit rate of 25.0%" in inspect(out)[1]
    assert chosen_preset([out], None, None) == ("atofms", "as out.jsonl records")
    assert chosen_preset([run], put(tmp_path / "c.toml", "Instrument = 'hp-spams'"), None)[0] == "hp-spams"
    assert chosen_preset([run], tmp_path / "c.toml", "api-tof")[0] == "api-tof"


def test_a_wide_table_gets_no_names_but_can_be_selected_by_whole_mass(tmp_path):
    table = put(tmp_path / "a.csv", f"time,size_nm,-62,23,39,51\n{T5},500,9,50,90,0\n{T6},600,9,50,0,70\n")
    said = run_spmsd("calibrate", table, "--workers", 1, "--out", tmp_path / "all.parquet").stderr
    assert "2 particles.\n4 spectra came at whole masses" in said
    run_spmsd("export", tmp_path / "all.parquet", "--where", "mz(51) > 2%", "--out", tmp_path / "some.jsonl")
    chosen = json.loads((tmp_path / "some.jsonl").read_text())
    assert (chosen["size_nm"], chosen["markers"]) == (600, {})
    assert (chosen["pos"]["mz"], chosen["pos"]["ion"]) == ([23, 51], [None, None])
