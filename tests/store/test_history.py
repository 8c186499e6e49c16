"""Each answer is checked against the same count made here, over sealed files and the journal together."""

import math
import shutil
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from spmsd.particle.batches import Results
from spmsd.selection import parse
from spmsd.store.history import Filter, History
from spmsd.store.journal.schema import FILE_NAME, Event
from spmsd.store.journal.writer import JournalWriter
from spmsd.store.queries.sampling import spread_places
from spmsd.store.sealed.segments import Segments
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from tests.store.stored import START, miss, row, seal_up_to, store

HOUR = 3600
POTASSIUM = parse('marker = "K+"')
FILTERS = [
    Filter(),
    Filter(START + HOUR, START + 5 * HOUR),
    Filter(START + 1234, START + 20_000, "b"),
    Filter(START + 600, None, None, POTASSIUM),
]


@pytest.fixture(scope="module")
def rows():
    """A particle a minute from two sources, with no particle in the fourth hour, and one that came late."""
    minutes = [*range(180), *range(240, 360)]
    minutes[250] = 7
    return [row(n, time=START + 60 * minute, source="aab"[n % 3]) for n, minute in enumerate(minutes)]


@pytest.fixture(scope="module")
def folder(rows, tmp_path_factory):
    misses = [miss(n, size_nm=None if n % 20 else 250.0, count=2) for n in range(0, 300, 10)]
    plumes = [Event("plume", str(at), 0, wire.encode({"start": at, "end": end})) for at, end in ((50, None), (10, 20))]
    # Neither DuckDB's patterns nor its partitions may be read into a path.
    return store(tmp_path_factory.mktemp("state") / "time=[1]*", rows, misses, [90, 200], plumes)


@pytest.fixture(scope="module")
def history(folder):
    with History(folder) as opened:
        yield opened


def fitting(rows, chosen):
    start, end = chosen.times
    particles = [wire.decode(stored.message) for stored in rows if start <= stored.time < end]
    return [p for p in particles if chosen.source in (None, p["source"]) and (not chosen.where or "K+" in p["markers"])]


def as_counter(series):
    return {
        (start, name): n
        for name, counts in series.counts.items()
        for start, n in zip(series.starts, counts, strict=True)
        if n
    }


@pytest.mark.parametrize("chosen", FILTERS)
@pytest.mark.parametrize("every_s", [HOUR, 700])
def test_series(history, rows, chosen, every_s):
    wanted = [(p["time"] // every_s * every_s, p) for p in fitting(rows, chosen)]
    types = history.series(chosen, every_s, "type")
    assert as_counter(types) == Counter((start, p["type"]) for start, p in wanted if p["type"])
    assert as_counter(history.series(chosen, every_s, "marker")) == Counter(
        (s, m) for s, p in wanted for m in p["markers"]
    )
    assert types.particles.tolist() == [sum(start == own for own, _ in wanted) for start in types.starts]
    assert types.particles.sum() == len(wanted)
    assert set(np.diff(types.starts)) == {every_s}
    assert 0 in types.particles


@pytest.mark.parametrize("chosen", FILTERS)
def test_particles_one_by_one_and_in_batches(history, rows, chosen):
    wanted = fitting(rows, chosen)
    assert history.count(chosen) == len(wanted)
    assert [wire.decode(body) for batch in history.bodies(chosen) for body in batch] == wanted
    assert [name for table in history.tables(chosen) for name in table.types] == [p["type"] for p in wanted]
    assert [wire.decode(found.message) for found in history.find(chosen, 70, 20)[1]] == wanted[20:90]
    for index in (0, len(wanted) - 1):
        found = history.particle_at(chosen, index)
        assert (wire.decode(found.message), found.raw) == (wanted[index], rows[wanted[index]["n"]].raw)
    assert history.particle_at(chosen, len(wanted)) is history.particle_at(chosen, -1) is None


def test_sizes(history, rows):
    particles = fitting(rows, Filter())
    edges = np.array([1, min(p["size_nm"] for p in particles), 400, 1000.01])
    for name, counts in history.sizes(Filter(), edges).items():
        assert (
            counts.tolist() == np.histogram([p["size_nm"] for p in particles if p["type"] == name], edges)[0].tolist()
        )


def test_the_hit_rate_leaves_out_the_sources_and_hours_that_tell_no_misses(history, rows):
    hits = fitting(rows, Filter(end=START + 5 * HOUR, source="a"))
    for every_s in (HOUR, HOUR / 2):
        rate = history.hit_rate(Filter(), every_s)
        assert (rate.hits.sum(), rate.misses.sum(), rate.misses[0]) == (len(hits), 60, every_s / 300)
    by_size = history.hit_rate_by_size(Filter(), np.array([1, 250, 1e6]))
    assert (by_size.hits.sum(), by_size.misses.tolist()) == (len(hits), [0, 30])
    assert history.hit_rate_by_size(Filter(START + 600, START + 1200), np.array([1, 1e6])) is None
    assert not len(history.hit_rate(Filter(START + 5 * HOUR), HOUR).starts)
    assert history.hit_rate(Filter(source="b"), HOUR) is None
    with pytest.raises(UserError, match="no spectrum"):
        history.hit_rate(Filter(where=POTASSIUM), HOUR)


def test_summary_plumes_and_sample(history):
    summary = history.summary()
    assert summary[:4] == (300, START, START + 359 * 60, ["a", "b"])
    assert [[plume["start"] for plume in history.plumes(*times)] for times in ((None, None), (15, 50), (99, None))] == [
        [10, 50],
        [10],
        [50],
    ]
    assert history.sample(Filter(), 30).particles["seq"].tolist() == list(range(5, 300, 10))
    assert len(history.sample(Filter(source="nobody"), 30)) == 0


def test_a_sample_of_many_files_favours_none():
    counts = {part: 9000 if part < 100 else 1000 for part in range(600)}
    places = spread_places(counts, 6400)
    assert len(places) <= 64
    assert sum(map(len, places.values())) == 6400
    assert sum(len(own) for part, own in places.items() if part < 100) / 6400 == pytest.approx(9 / 14, abs=0.02)


def test_too_many_intervals_are_refused(history):
    with pytest.raises(UserError, match=r"from 2021-04-01 to 2021-04-01 there are .* intervals"):
        history.series(Filter(), 0.01)
    with pytest.raises(UserError, match="longer than 0"):
        history.series(Filter(), math.nan)


def test_hourly_counts_that_are_gone_are_made_again(history, folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    next(copy.glob("history/*/hourly.parquet")).unlink()
    with History(copy) as later:
        assert later.summary() == history.summary()


def test_hourly_counts_outlive_their_particles(history, folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    with History(copy) as later:
        assert later.count() == 300
        Segments.beside(copy / FILE_NAME).all[0].expire()
        assert (later.count(), later.summary().expired, later.summary().expired_start) == (210, 90, START)
        for chosen in (Filter(), Filter(START - 1, START + 9999)):
            series = later.series(chosen, HOUR, "type")
            assert as_counter(series) == as_counter(history.series(chosen, HOUR, "type"))
            assert series.expired[:3].tolist() == [60, 30, 0]
        assert later.hit_rate(Filter(), HOUR).misses.sum() == 60
        assert later.series(Filter(), 600).particles.sum() == 210


@pytest.mark.parametrize("held_bytes", [10**9, 1], ids=["in memory", "in files"])
def test_each_call_sees_what_has_come_and_been_sealed(rows, tmp_path, monkeypatch, held_bytes):
    monkeypatch.setattr("spmsd.store.queries.tail._MOST_HELD_BYTES", held_bytes)
    with closing(JournalWriter(tmp_path / FILE_NAME)) as writer, History(tmp_path) as history:
        assert (history.count(), len(history.series(Filter(), HOUR).starts), history.summary().start) == (0, 0, None)
        for end, sealed_end in ((30, 0), (60, 10), (90, 75)):
            writer.append(rows[end - 30 : end], [], None, [miss(end - 30)])
            if sealed_end:
                seal_up_to(writer, sealed_end)
            assert [found.n for found in history.find(Filter(), 100)[1]] == list(range(end))
            assert history.series(Filter(), HOUR).particles.sum() == history.series(Filter(), 60).particles.sum() == end
            assert history.hit_rate(Filter(), 60).misses.sum() == end // 30


def test_files_are_asked_in_the_same_way(history, rows):
    batches = [Results([stored.message for stored in rows[at : at + 100]]) for at in (0, 100, 200)]
    with History.of_batches(batches, history.misses()) as of_files:
        assert of_files.summary() == history.summary()
        assert of_files.count(Filter(where=POTASSIUM)) == history.count(Filter(where=POTASSIUM))
        assert of_files.particle_at(Filter(), 5).raw is None
    assert not of_files.path.exists()
