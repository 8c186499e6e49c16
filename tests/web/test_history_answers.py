"""The history pages' answers on state folders, and the finding of traces."""

import json

import msgpack
import numpy as np
import pytest

from spmsd.files.readers.items import ReadOptions
from spmsd.selection.types import Types, read_rules
from spmsd.store.journal.schema import FILE_NAME
from spmsd.store.sealed.segments import Segments
from spmsd.web.explore.routes import history_routes, one_at_a_time
from spmsd.web.explore.subject import Subject
from spmsd.web.explore.traces import TraceFinder
from spmsd.web.particle_view import particle_view
from spmsd.web.server import HttpRequest
from spmsd_client import wire
from tests.store.stored import START, miss, released_state, row, store


def asking(folder, **settings):
    subject = Subject(folder, "", "hp-spams", classes_file=folder / "classes.msgpack", **{"types": Types()} | settings)
    routes = history_routes(lambda: subject, one_at_a_time)

    def ask(name, **query):
        request = HttpRequest("GET", "", {key: str(value) for key, value in query.items()}, b"", False)
        return json.loads(routes[f"/api/history/{name}"](request).content)

    return ask


def test_the_first_releases_particles_get_types_and_labels(tmp_path):
    ask = asking(released_state(tmp_path))
    groups = dict(ask("types")["groups"])
    assert sum(map(sum, groups.values())) == 24
    assert {own["name"] for own in ask("summary")["types"]} == groups.keys()
    assert "K+" in [label["text"] for label in ask("spectra")["first"]["pos"]["labels"]]
    last = ask("particle", index=99)
    assert (last["index"], last["particle"]["type"] in groups) == (23, True)


def test_expired_particles_stay_in_the_hourly_counts_and_own_rules_apply_to_the_past(tmp_path):
    store(tmp_path, map(row, range(200)), [miss(n) for n in range(130, 200)], sealed_at=(90,))
    Segments.beside(tmp_path / FILE_NAME).all[0].expire()
    ask = asking(tmp_path)
    assert ask("summary")["start"] == START
    series = ask("types", start=START, end=START + 86_400, origin=-19_800)
    assert (sum(series["particles"]), sum(series["expired"]), series["every_s"]) == (200, 90, 3600)
    # Before the first miss, every particle would seem a hit.
    rates = ask("hit-rate", start=START + 5400, end=START + 12_000)
    assert (sum(rates["by_time"]["hits"]), sum(rates["by_size"]["hits"])) == (70, 70)

    unsized = asking(store(tmp_path / "unsized", map(row, range(9)), [miss(4, size_nm=None)]))
    assert list(unsized("hit-rate")) == ["by_time"]

    (tmp_path / "own.toml").write_text('version = 1\n[[type]]\nname = "any"\nwhere = "size > 1"\n')
    ask = asking(tmp_path, types=Types(read_rules(tmp_path / "own.toml")), retype=True)
    assert ask("particle", where='type = "any"')["particle"]["type"] == "any"
    assert sum(dict(ask("sizes")["groups"])["any"]) == 110


@pytest.mark.parametrize("by_mz", [False, True])
def test_a_trace_is_found_by_its_particle_and_drawn_on_its_axis(tmp_path, by_mz):
    def sent(seq, time, sample):
        trace = (5 + 100 * (np.arange(200) == sample)).tolist()
        place = {"mz": ((1 + np.arange(200) / 20) ** 2).tolist()} if by_mz else {"start": 1, "step": 0.05}
        return {"v": 1, "source": "a", "run": "r", "seq": seq, "time": time, "pos": {"trace": trace, **place}}

    messages = [sent(0, START, 20), sent(1, START, 100), sent(2, START + 1, 30), sent(2, START + 1, 40)]
    (tmp_path / "raw.msgpack").write_bytes(b"".join(map(msgpack.packb, messages)))
    finder = TraceFinder([tmp_path], ReadOptions())
    spectrum = {"status": "calibrated", "confidence": 1, "coef": [0.5, 0, 1], "mz": [36.5], "area": [9], "ion": [None]}
    published = messages[1] | {"markers": {}, "pos": spectrum}
    drawn = particle_view(published, finder.input_of(published))["pos"]["drawn_trace"]
    assert (drawn["x"][np.argmax(drawn["y"])], drawn["tops"]) == (36.5, [100])
    assert wire.decode(finder.input_of(messages[0]))["pos"] == messages[0]["pos"]
    assert finder.input_of(messages[2]) is None
    assert finder.input_of(messages[1] | {"time": START + 9}) is None
