import dataclasses

import pytest

from spmsd.files.misses import read_misses, write_misses
from spmsd.files.readers.items import Miss
from spmsd.files.readers.reading import read_inputs
from tests.files.readers.instrument_files import INST, PKL, SET, tsi
from tests.files.readers.reading_files import PLAIN, Read, put, reading_options, zipped
from tests.support import shared

SEM = SET.replace(":05", ":04") + SET.replace(":05", ":06").replace("300.00", "900.00")


def test_the_real_misses():
    found = Read(shared("data/atofms-seaspray"))
    assert (len(found.misses), found.misses[0][:4]) == (3163, (1449318220, 1624.8, 1, "atofms"))
    tsi_run = Read(shared("data/tsi-ambient"), timezone="Asia/Shanghai")
    assert (len(tsi_run.misses), tsi_run.particles[0].time - tsi_run.misses[0].time) == (40, 22)


def test_misses_come_between_the_particles_by_time(tmp_path):
    put(tmp_path, {"a.pkl": PKL, "a.set": SET, "a.sem": SEM, "a.inst": INST})
    for path in (tmp_path, tmp_path / "a.pkl"):
        order = []
        for _ in read_inputs([path], reading_options(), print, on_miss=lambda miss: order.append(miss.size_nm)):  # noqa: B023
            order.append("particle")
        assert order == [700, "particle", None]


def test_tsis_misses_are_on_the_clock_of_its_hits(read):
    files = {"b-210403030005-00001.ams": tsi(), "b.sem": "1,4000,65535,04/03/2021 03:00:04\n", "b.inst": INST}
    found = read(files, "run", timezone="Asia/Shanghai")
    assert [miss[:2] for miss in found.misses] == [(found.particles[0].time - 1, 700)]


def test_a_wrong_row_is_named(read):
    found = read({"a.sem": SEM.replace("03-APR", "33-APR", 1)}, "run")
    assert len(found.misses) == 1
    assert found.refused("a.sem: line 1")


def test_misses_travel_beside_an_output_and_inside_an_archive(tmp_path):
    out = put(tmp_path / "out.csv", PLAIN)
    written = [Miss(1617436804.25, 512.5, 3, "=pier, north"), Miss(1617436806, None, 1, "b")]
    assert write_misses(out, written) == 4
    for path in (out, tmp_path):
        assert [miss[:4] for miss in read_misses([path], reading_options(), print)] == [miss[:4] for miss in written]
    assert "'=pier" in (tmp_path / "out.csv.misses.csv").read_text()
    assert write_misses(out, []) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]
    archive = put(tmp_path / "run.zip", zipped({"a.sem": SEM, "a.pkl": PKL}))
    assert len(list(read_misses([archive], reading_options(), print))) == 2


@pytest.mark.parametrize(
    ("last_line", "count"), [("2,4000,65535,04/03/2021 03:00:15", 2), ("2,4000,65535,04/03/2021 03:00:1", 1)]
)
def test_a_growing_list_may_end_without_a_line_end(tmp_path, last_line, count):
    put(tmp_path, {"b.sem": "1,4000,65535,04/03/2021 03:00:04\n" + last_line})
    options = dataclasses.replace(reading_options(), growing=True)
    assert len(list(read_misses([tmp_path], options, print))) == count
