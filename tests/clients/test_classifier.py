import csv
import gzip
import json
from collections import Counter, defaultdict

import numpy as np
import zmq

from spmsd_client import wire
from spmsd_client.art2a import Model, Settings
from tests.station import particle
from tests.support import free_endpoint, run_spmsd, shared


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
