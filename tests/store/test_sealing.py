"""Sealing changes nothing that a reader sees, wherever it is cut off."""

import itertools
import math
import os
import shutil
import signal
import sys
from contextlib import closing

import msgpack
import pytest

import spmsd
from spmsd.store.history import Filter, History
from spmsd.store.journal.reader import JournalReader
from spmsd.store.journal.schema import FILE_NAME
from spmsd.store.journal.writer import JournalWriter
from spmsd.store.sealed.sealing import merge_expired, seal
from spmsd.store.sealed.segments import PARTICLES, DamagedSegment, Segments
from spmsd_client import wire
from tests.store.stored import START, comparable, miss, read, row, seal_up_to, store

FAILED = {"status": "failed", "method": "auto", "confidence": 0.0, "coef": None, "reason": "no axis"}
FAILED |= {"mz": [math.nan], "area": [2.5], "ion": [None]}
ODD = [
    {"meta": {1: b"\xff", "deep": [{"a": None}], "ext": msgpack.ExtType(5, b"x")}},
    {"source": "港口'; DROP TABLE particles; --", "run": ""},
    {"late": True, "size_nm": math.nan},
    {"pos": FAILED, "neg": FAILED | {"mz": [], "area": [], "ion": [], "status": "empty"}, "markers": {}, "type": None},
    {"pos": FAILED | {"trace": [0.5, 1.5], "co_added": 3, "height": [1.0], "width": [0.1], "saturated": [True]}},
    {"a key of the future": [1, 2]},
    {"size_nm": 300},
    {"pos": "no spectrum"},
    {"seq": 2**53, "time": -1e18},
]


def test_every_particle_comes_back_as_published_and_as_sent(tmp_path):
    rows = [row(n) for n in range(40)]
    for changes in ODD:
        plain = row(len(rows), **{key: changes[key] for key in changes.keys() & {"seq", "time"}})
        rows.append(plain._replace(message=msgpack.packb(wire.decode(plain.message) | changes)))
    # Numbers are left out where a full disk dropped particles.
    rows += [row(n) for n in range(60, 70)]
    store(tmp_path, rows, sealed_at=[20, 65])
    assert read(tmp_path) == comparable(rows)
    reader = JournalReader(tmp_path)
    assert reader.span() == (0, 70)
    assert [n for n, _ in reader.page("message", 47, 99, most_rows=8)] == [47, 48, *range(60, 66)]
    assert [n for n, _ in reader.page("message", 0, 99, (START + 60 * 19, START + 60 * 21))] == [19, 20]


def test_sealed_particles_can_be_calibrated_again(tmp_path):
    rows = [row(n) for n in range(30)]
    read_again = list(spmsd.read(store(tmp_path, rows, sealed_at=[20])))
    assert [again["pos"]["tof"] for again in read_again] == [wire.decode(sent.raw)["pos"]["tof"] for sent in rows]
    assert [again["seq"] for again in spmsd.calibrate(read_again)] == list(range(30))


def test_a_reader_misses_nothing_that_is_sealed_under_it(tmp_path, monkeypatch):
    monkeypatch.setattr("spmsd.store.journal.reader.PAGE_ROWS", 10)
    store(tmp_path, map(row, range(100)))
    seen = []
    with closing(JournalWriter(tmp_path / FILE_NAME)) as writer:
        for page in JournalReader(tmp_path).pages("message"):
            seen += [n for n, _ in page]
            seal_up_to(writer, min(len(seen) + 25, 99))
    assert seen == list(range(100))


def test_repeats_and_numbering_outlive_the_journals_rows(tmp_path):
    rows = [row(n, seq=1000 - 3 * n) for n in range(100)]
    store(tmp_path, rows, [miss(5)], sealed_at=[99])
    with closing(JournalWriter(tmp_path / FILE_NAME)) as writer:
        assert all(writer.fingerprints(kept.run_key, kept.seq) == [kept.fingerprint] for kept in rows)
        assert writer.fingerprints(rows[0].run_key, 999) == []
        assert writer.last_seq(rows[0].run_key) == 1000
    (tmp_path / FILE_NAME).unlink()
    with closing(JournalWriter(tmp_path / FILE_NAME)) as writer:
        assert (writer.end_n, writer.end_miss) == (99, 1)
    assert read(tmp_path) == comparable(rows[:99])


def killed_at(point, work):
    """Do `work` in a process that is killed before its so-manieth call on files. False if it got to its end."""
    child = os.fork()
    if not child:
        calls = itertools.count()
        on_files = {"mkdir", "fsync", "rename", "replace", "unlink", "rmdir", "execute"}

        def watch(frame, event, called):
            name = called.__name__ if event == "c_call" else None
            is_reading = frame.f_code.co_filename.endswith(("database.py", "schema.py"))
            if name in on_files and not is_reading and next(calls) == point:
                os.kill(os.getpid(), signal.SIGKILL)

        status = 1
        try:
            work(lambda: sys.setprofile(watch))
            status = 0
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


def counted(folder):
    with History(folder) as history:
        rate = history.hit_rate(Filter(), 3600)
        return rate.hits.tolist(), rate.misses.tolist()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_sealing_survives_a_kill_at_every_point(tmp_path):
    rows = [row(n, 600) for n in range(12)]
    original = store(tmp_path / "original", rows, [miss(n, 600) for n in (1, 2, 11)])
    for point in itertools.count():
        folder = shutil.copytree(original, tmp_path / str(point))

        def work(begin, folder=folder):
            with closing(JournalWriter(folder / FILE_NAME)) as writer:
                begin()
                seal_up_to(writer, 8)

        was_killed = killed_at(point, work)
        assert read(folder) == comparable(rows)
        work(lambda: None)
        assert counted(folder) == ([6, 6], [2, 1])
        assert len(list(folder.glob("history/*/"))) == 1
        if not was_killed:
            break
    assert read(folder) == comparable(rows)
    assert point > 12


@pytest.mark.filterwarnings("ignore:.*fork")
def test_hourly_counts_survive_a_kill_at_every_point_of_their_merging(tmp_path):
    original = store(
        tmp_path / "original", [row(n, 600) for n in range(12)], [miss(1, 600), miss(8, 600)], sealed_at=[3, 7, 9]
    )
    for segment in Segments.beside(original / FILE_NAME).all[:2]:
        segment.expire()
    for point in itertools.count():
        folder = shutil.copytree(original, tmp_path / str(point))
        was_killed = killed_at(point, lambda begin, folder=folder: (begin(), merge_expired(folder / FILE_NAME)))
        assert counted(folder) == ([6, 6], [1, 1])
        merge_expired(folder / FILE_NAME)
        assert len(list(folder.glob("history/*/hourly.parquet"))) == 2
        if not was_killed:
            break
    assert counted(folder) == ([6, 6], [1, 1])
    assert point > 8


def test_misses_are_sealed_also_when_no_particle_comes(tmp_path):
    store(tmp_path, [row(0)], [miss(1)] * 3, sealed_at=[1])
    with closing(JournalWriter(tmp_path / FILE_NAME)) as writer:
        writer.append([], [], None, [miss(1, count=10)])
        seal(writer.path, 1, 10**9, 0)
        writer.append([row(1)], [], None, [miss(2, count=100)])
    with History(tmp_path) as history:
        assert [found.count for found in history.misses()] == [1, 1, 1, 10, 100]
        assert (history.count(), history.summary().misses) == (2, 113)
    assert len(Segments.beside(tmp_path / FILE_NAME).all) == 2


@pytest.mark.parametrize("damaged", [slice(-20, None), slice(2000, 2008)], ids=["footer", "page"])
def test_a_damaged_file_is_named_and_can_be_passed_over(tmp_path, damaged):
    store(tmp_path, map(row, range(60)), sealed_at=[20, 40])
    path = Segments.beside(tmp_path / FILE_NAME).all[0].path / PARTICLES
    content = bytearray(path.read_bytes())
    content[damaged] = b"\x55" * len(content[damaged])
    path.write_bytes(content)
    with pytest.raises(DamagedSegment, match=path.parent.name):
        read(tmp_path)
    told = []
    with History(tmp_path, lambda *where: told.append(where)) as history:
        assert [wire.decode(body)["n"] for batch in history.bodies() for body in batch] == list(range(20, 60))
    assert [origin for origin, _ in told] == [str(path)]
