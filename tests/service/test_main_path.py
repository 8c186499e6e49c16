import json
from contextlib import closing

import numpy as np
import pytest
import zmq

from spmsd.service.ingest.saved_state import saved_state
from spmsd.simulator.instrument import SimulatedInstrument
from spmsd.store.history import Filter, History
from spmsd.store.journal.reader import JournalReader
from spmsd_client import wire
from spmsd_client._support.errors import UserError
from tests.station import START, particle
from tests.support import free_endpoint, run_spmsd, shared, wait_for


def test_all_four_kinds_of_spectrum_from_two_inputs(station):
    second = station.context.socket(zmq.XPUB)
    second.bind(endpoint := free_endpoint())
    station.start(f"--input={endpoint}", workers=2)
    assert second.poll(30_000)
    station.send(particle(seq) for seq in range(50))
    traced = SimulatedInstrument(3, traces=True).particle(0).message["pos"]
    axis = traced["axis"]
    listed = particle(7)["pos"]

    def coarse(tof):
        return ((np.array(tof) - axis["t0"]) / axis["k"]) ** 2

    kinds = [listed, {"mz": coarse(listed["tof"]), "area": listed["area"]}, traced]
    kinds.append({"trace": traced["trace"], "mz": coarse(range(len(traced["trace"])))})
    for seq, spectrum in enumerate(kinds):
        second.send(wire.encode(particle(seq, source="other", pos=spectrum, neg=None, meta={"a": 1})))
    published = station.wait("particle", 54)
    assert [p["n"] for p in published] == list(range(54))
    others = [p for p in published if p["source"] == "other"]
    assert [(p["pos"]["status"], p["meta"], "neg" in p) for p in others] == [("calibrated", {"a": 1}, False)] * 4
    for by_time, by_mz in (others[:2], others[2:]):
        assert by_time["pos"]["mz"] == pytest.approx(by_mz["pos"]["mz"], rel=1e-3)
    assert station.ask("counts", window=60, source="other")["particles"] == 4
    assert station.wait("spectrum", 1)[0]["mz"]
    assert station.wait("counts", lambda sent: any(counts["particles"] == 50 for counts in sent))
    assert [station.get(path)[0] for path in ("/healthz", "/readyz", "/", "/nothing")] == [200, 200, 200, 404]
    assert station.metric("latency_seconds_count") == station.metric("particles_received_total") == 54

    for bad in ({"op": "dance"}, {"op": "since", "n": -1}, {"op": "spectrum", "polarity": "pos", "window": [1]}):
        with pytest.raises(UserError, match="must be"):
            station.ask(**bad)
    with station.context.socket(zmq.DEALER) as dealer:
        dealer.connect(station.query)
        dealer.send(b"\xc1")
        assert "error" in wire.decode(dealer.recv())
    assert "54 published" in run_spmsd("status", "--query", station.query).stdout
    assert "intercept" in run_spmsd("baseline", "--query", station.query).stdout
    second.close()


@pytest.mark.parametrize(
    ("folder", "count", "ion", "mz"), [("atofms-seaspray", 500, "Na2Cl+", 80.95), ("tsi-ambient", 10, "C3+", 36.0)]
)
def test_real_particles_are_fed_calibrated_and_watched(station, folder, count, ion, mz):
    path = shared(f"data/{folder}")
    station.start("--instrument=atofms", own_sender=False)
    assert f"Sent {count} particles" in run_spmsd("feed", path, "--bind", station.input).stderr
    published = station.wait("particle", count)
    assert sum(ion in p.get("pos", {}).get("ion", ()) for p in published) > 0.6 * count
    mean = station.ask("spectrum", polarity="pos", window=3600)
    near = np.abs(np.array(mean["mz"]) - mz) < 0.4
    assert np.average(np.array(mean["mz"])[near], weights=np.array(mean["intensity"])[near]) == pytest.approx(
        mz, abs=0.06
    )
    watch = station.run(
        "watch", "--publish", station.publish, "--query", station.query, "--duration=1", env={"FORCE_COLOR": "1"}
    )
    assert watch.wait() == 0
    assert f"{count} published" in "".join(watch.lines)


def test_particles_without_an_axis_wait_for_one_and_keep_their_order(station):
    station.start()
    bare = [particle(seq) for seq in range(120)]
    station.send(p | {k: {"tof": p[k]["tof"], "area": p[k]["area"]} for k in ("pos", "neg") if k in p} for p in bare)
    station.heartbeat(119)
    published = station.wait("particle", 120)
    assert [p["seq"] for p in published] == list(range(120))
    assert np.mean([p["pos"]["status"] == "calibrated" for p in published]) > 0.97
    assert station.ask("status")["sources"]["ship-1"]["pos"]["axis"]["k"] == pytest.approx(1217.8, abs=1)
    assert station.metric("particles_lost_total") == 0


def test_no_batch_loses_its_learning_to_another_under_way(station):
    station.start(workers=2)
    sent = [particle(seq) for seq in range(2000)]
    station.send(sent)
    station.wait("particle", len(sent))
    station.daemon.stop()
    with closing(JournalReader(station.state)) as reader:
        priors = saved_state(reader.state()).priors["ship-1"]
    with_peaks = sum(published["pos"]["status"] != "empty" for published in station.heard["particle"])
    assert priors["seen"][0] == with_peaks


def test_sigterm_drains_and_a_restart_brings_everything_back(station):
    station.start()
    station.send(particle(seq) for seq in range(1500))
    station.wait("particle", 1)
    station.wait("particle", 1500)
    drifted = [particle(seq) for seq in range(1500, 2300)]
    station.send(p | {"pos": p["pos"] | {"tof": [1.002 * t for t in p["pos"]["tof"]]}} for p in drifted)
    station.wait_alert("mass_drift")
    station.wait("particle", 2300)
    before = (
        station.ask("status")["sources"]["ship-1"]["pos"],
        station.ask("spectrum", polarity="neg", window=600, marker="K+"),
    )
    for end in (station.daemon.stop, lambda: station.daemon.kill()):
        end()
        station.start()
        status = station.ask("status")
        assert (
            status["sources"]["ship-1"]["pos"],
            station.ask("spectrum", polarity="neg", window=600, marker="K+"),
        ) == before
        assert [alert["name"] for alert in status["alerts"]] == ["mass_drift"]
    station.send(particle(seq) for seq in range(2299, 2310))
    assert [(p["n"], p["seq"]) for p in station.wait("particle", 2310)[2300:]] == [(n, n) for n in range(2300, 2310)]
    run_spmsd("baseline", "--accept", "--query", station.query)
    station.wait_alert("mass_drift", "resolved")
    assert len(station.heard["alert"]) == 2


def test_a_killed_daemon_rebuilds_its_windows_from_the_journal_and_knows_its_misses(station):
    def send_misses(seqs):
        for seq in seqs:
            miss = {"v": 1, "source": "ship-1", "run": "a", "seq": seq, "time": START + seq, "count": 2}
            station.socket.send_multipart([b"miss", wire.encode(miss)])

    def stored_misses():
        with History(station.state) as history:
            return [miss.time - START for miss in history.misses(Filter())]

    station.start()
    station.send(particle(seq) for seq in range(700))
    station.wait("particle", 700)
    before = station.ask("counts", window=600)
    send_misses(range(5))
    wait_for(lambda: len(stored_misses()) == 5)
    assert station.ask("counts", window=600)["misses"] == 10
    station.daemon.kill()
    station.start()
    assert station.ask("counts", window=600) == before
    send_misses(range(8))
    assert wait_for(lambda: 7 in stored_misses() and stored_misses()) == list(range(8))
    second = run_spmsd("run", "--state-dir", station.state, check=False)
    assert (second.returncode, "already using" in second.stderr) == (2, True)


def test_export_and_recalibration_while_the_daemon_runs(station, tmp_path):
    station.start()
    traces = SimulatedInstrument(3, traces=True, source="ship-1", run="a", seq=300)
    station.send([*map(particle, range(300)), *(traces.particle(1617235300.0).message for _ in range(5))])
    published = station.wait("particle", 305)

    def written(*command):
        run_spmsd(*command, "--out", tmp_path / "out.jsonl")
        return [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]

    selection = [
        "--start",
        "2021-04-01 08:00:05",
        "--end",
        "2021-04-01T00:00:10Z",
        "--timezone",
        "Asia/Shanghai",
        "--marker",
        "K+",
    ]
    assert written("export", "--state-dir", station.state, *selection) == [
        p for p in published[100:200] if "K+" in p["markers"]
    ]
    assert json.loads((tmp_path / "out.jsonl.about.json").read_text())["settings"]["instrument"] == "hp-spams"
    again = written("calibrate", station.state)
    assert [p["pos"]["area"] for p in again] == [p["pos"]["area"] for p in published]
    assert again[-1]["pos"]["mz"] == pytest.approx(published[-1]["pos"]["mz"], rel=3e-4)
    assert "305 particles" in run_spmsd("report", station.state, "--out", tmp_path / "r.html").stderr
