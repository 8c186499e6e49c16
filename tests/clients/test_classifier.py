import csv
import gzip
import json
import shutil
from collections import Counter, defaultdict

import numpy as np
import pytest
import zmq

from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client.art2a import Model, Settings
from spmsd_client.class_file import CLASSES_FILE, load_model, save_model
from spmsd_client.classifier import Choices, LiveModel
from tests.station import particle
from tests.support import ROOT, free_endpoint, run_spmsd, shared


def spectrum(**areas):
    peaks = {"V": 50.943, "C4H3": 51.023, "K": 38.963}
    return {
        "pos": {
            "status": "calibrated",
            "mz": [peaks[n] for n in areas],
            "area": list(areas.values()),
            "ion": [f"{n}+" for n in areas],
        }
    }


def purity(folder, *flags):
    """Of ship and of organic particles, the share that is in a class where its own side is the majority."""
    run_spmsd("classify", shared("data/simulated/ambient.msgpack"), "--out", folder / "classes.csv", *flags)
    with gzip.open(shared("data/simulated/ambient.truth.jsonl.gz")) as truths, (folder / "classes.csv").open() as rows:
        pairs = [
            (row["class"], json.loads(truth)["kind"]) for row, truth in zip(csv.DictReader(rows), truths, strict=True)
        ]
    members = defaultdict(Counter)
    for number, kind in pairs:
        members[number][kind] += number != ""
    counts = [(kinds["ship"], kinds["organic"]) for kinds in members.values()]
    return [
        sum(pair[side] for pair in counts if pair[side] > pair[1 - side]) / sum(pair[side] for pair in counts)
        for side in (0, 1)
    ]


def test_ships_stay_apart_from_organic_particles(tmp_path):
    assert min(purity(tmp_path)) >= 0.95


def test_only_high_resolution_parts_vanadium_from_its_neighbour():
    for unit_mass, names in ((False, ["V+", "C4H3+"]), (True, ["V+ C4H3+"])):
        model = Model(Settings(unit_mass=unit_mass))
        for areas in ({"V": 9}, {"V": 5}, {"C4H3": 9}):
            model.learn(model.vector_of(spectrum(**areas)))
        assert [found.name for found in model.classes] == names


def test_learning_is_the_plain_art2a_rule():
    model, random, weights = Model(Settings()), np.random.default_rng(0), None
    for _ in range(400):
        vector = model.vector_of(spectrum(V=random.uniform(5, 9), K=random.uniform(3, 9)))
        dense = np.bincount(vector.bins, vector.values, len(model.columns))
        weights = dense if weights is None else 0.95 * weights + 0.05 * dense
        weights /= np.linalg.norm(weights)
        model.learn(vector)
    assert np.allclose(model.columns[:, 0] * model.scales[0], weights, atol=1e-4)


def test_the_number_of_classes_is_bounded_and_established_ones_stay():
    model = Model(Settings(max_classes=5))
    for mz in [39.0] * 20 + list(range(60, 160)):
        model.learn(model.vector_of({"pos": {"status": "calibrated", "mz": [mz], "area": [1], "ion": [None]}}))
    assert (len(model.classes), model.classes[0].members) == (5, 20)


def test_live_classes_go_on_after_a_restart(station):
    station.start()
    endpoint, results = free_endpoint(), []
    flags = [
        "--publish",
        station.publish,
        "--query",
        station.query,
        "--bind",
        endpoint,
        "--state-dir",
        station.state,
        "--since=0",
    ]
    with station.context.socket(zmq.SUB) as listener:
        listener.subscribe(b"class")
        listener.connect(endpoint)
        for seqs in (range(300), range(300, 600)):
            station.send(particle(seq % 300) | {"seq": seq} for seq in seqs)
            classifier = station.run("classify", *flags)
            while len(results) < seqs.stop:
                assert listener.poll(60_000), classifier.lines
                results.append(wire.decode(listener.recv_multipart()[1]))
            classifier.stop()
    assert [result["n"] for result in results] == list(range(600))
    assert np.mean([a["class"] == b["class"] for a, b in zip(results[:300], results[300:], strict=True)]) > 0.7
    assert any(result["name"].startswith("K+") for result in results)


def three_classes():
    model = Model(Settings(max_classes=3))
    model.fit([model.vector_of(spectrum(**{ion: 1})) for ion in ("V", "V", "V", "K", "K", "C4H3")], passes=2)
    return model


def test_merged_classes_share_a_name_and_keep_all_their_particles(tmp_path):
    model = three_classes()
    model.rename(2, " organic ")
    assert model.merge([2, 1]) == 1
    save_model(tmp_path / "saved.msgpack", model)
    model = load_model(tmp_path / "saved.msgpack")
    assert [(one.id, one.name, one.members) for one in model.listed()] == [(0, "V+", 3), (1, "organic", 3)]
    assert [model.assign(model.vector_of(spectrum(**{ion: 1})))[0].id for ion in ("V", "K", "C4H3")] == [0, 1, 1]
    assert model.assign(model.vector_of(spectrum(V=1, K=1, C4H3=1))) is None
    for mistake in (lambda: model.rename(2, "gone"), lambda: model.rename(0, "a\nb"), lambda: model.merge([])):
        with pytest.raises(UserError):
            mistake()


def test_a_named_class_neither_drifts_nor_goes_nor_takes_strangers():
    model = three_classes()
    for number in range(3):
        model.rename(number, f"class {number}")
    weights = model.columns.copy()
    assert model.learn(model.vector_of(spectrum(V=9, K=1)))[0].name == "class 0"
    assert model.learn(model.vector_of(spectrum(V=1, K=1, C4H3=1))) is None
    assert np.array_equal(model.columns, weights)


def test_the_live_model_takes_up_saved_classes_once(tmp_path):
    live = LiveModel(Choices(), tmp_path)
    live.begin("atofms")
    assert live.model.settings.unit_mass
    saved = three_classes()
    saved.rename(0, "ship")
    (tmp_path / CLASSES_FILE).write_bytes(b"half a file")
    live.tend(4, 1)
    assert live.classify(spectrum(V=1))[0].name == "V+"
    save_model(tmp_path / CLASSES_FILE, saved)
    live.tend(5, 1)
    assert live.classify(spectrum(V=1))[0].name == "ship"
    live.tend(6, 1)
    again = LiveModel(Choices(unit_mass=True), tmp_path)
    assert (again.place.n, again.model.listed()[0].members) == (6, 4)


def test_the_place_is_kept_while_the_resolution_is_still_open(tmp_path):
    LiveModel(Choices(), tmp_path).tend(7, 1)
    again = LiveModel(Choices(), tmp_path)
    assert (again.place.n, again.model) == (7, None)


def test_a_model_of_release_0_1_goes_on_at_its_own_resolution(tmp_path):
    shutil.copy(ROOT / "tests/selection/released-classifier.msgpack", tmp_path / "classifier.msgpack")
    live = LiveModel(Choices(instrument="atofms"), tmp_path)
    largest = live.model.listed()[0]
    assert (live.place.n, live.place.epoch, len(live.model.classes)) == (12, 1617235200000, 9)
    assert (largest.id, largest.name, largest.members) == (1, "Na+ Na2Cl+ Cl- NO3-", 3)
    assert not live.model.settings.unit_mass
    assert np.linalg.norm(live.model.columns[:, :9], axis=0) == pytest.approx(1, abs=1e-3)
    with pytest.raises(UserError, match="9 classes at high resolution"):
        LiveModel(Choices(unit_mass=True), tmp_path)


def test_real_sea_spray_is_classified_at_unit_mass():
    said = run_spmsd("classify", shared("data/atofms-seaspray"), "--passes=5").stderr
    assert "at unit resolution" in said
    assert int(said.splitlines()[-1].split()[0]) < 25


def test_a_live_classifier_uses_saved_classes_on_the_selected_particles(station):
    station.start()
    station.send(map(particle, range(200)))
    station.wait("particle", lambda heard: len(heard) == 200)
    run_spmsd("classify", station.state, "--where", 'type = "ship"', "--save-model", station.state / CLASSES_FILE)
    model = load_model(station.state / CLASSES_FILE)
    model.rename(model.merge(one.id for one in model.listed()), "my ships")
    save_model(station.state / CLASSES_FILE, model)
    ships = [p["n"] for p in station.ask("find", where='type = "ship"')["particles"]]
    endpoint = free_endpoint()
    flags = [f"--publish={station.publish}", f"--query={station.query}", f"--bind={endpoint}", "--since=0"]
    with station.context.socket(zmq.SUB) as listener:
        listener.subscribe(b"class")
        listener.connect(endpoint)
        classifier = station.run("classify", *flags, "--state-dir", station.state, "--where", 'type = "ship"')
        results = []
        while len(results) < len(ships):
            assert listener.poll(60_000), classifier.lines
            results.append(wire.decode(listener.recv_multipart()[1]))
        classifier.stop()
    assert [result["n"] for result in results] == ships != []
    assert Counter(result["name"] for result in results).most_common(1)[0][0] == "my ships"
