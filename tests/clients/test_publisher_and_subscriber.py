import shutil

import numpy as np
import pytest

from spmsd_client import Publisher, Subscriber
from tests.station import particle
from tests.support import wait_for


def take(subscriber, count):
    return [subscriber.receive(60) for _ in range(count)]


def test_what_is_sent_before_the_daemon_starts_is_fetched(station):
    with Publisher("a", station.input, backfill=station.backfill) as publisher:
        for seq in range(700):
            assert publisher.send(particle(seq)["pos"], size_nm=np.float32(300)) == seq
        with pytest.raises(ValueError, match="area"):
            publisher.send({"mz": [1.0]})
        station.start(own_sender=False, backfill=True)
        with Subscriber(station.publish, station.query, n=0) as subscriber:
            assert [p["seq"] for p in take(subscriber, 700)] == list(range(700))
            assert subscriber.receive(0.2) is None
            assert subscriber.ask("status")["counters"]["lost"] == 0


def test_a_stalled_or_restarted_subscriber_misses_nothing(station, tmp_path):
    station.start()
    options = {"publish": station.publish, "query": station.query, "place_file": tmp_path / "place.json"}
    with Subscriber(**options) as subscriber:
        wait_for(lambda: subscriber.receive(0) or subscriber.n == 0)
        # Far more than the sockets hold, while nobody reads.
        station.send(map(particle, range(20_000)))
        station.wait("particle", 20_000)
        assert [p["n"] for p in take(subscriber, 19_000)] == list(range(19_000))
    with pytest.raises(RuntimeError), Subscriber(**options) as subscriber:
        assert take(subscriber, 10)[-1]["n"] == 19_009
        raise RuntimeError("the classifier failed on this one")
    with Subscriber(**options) as subscriber:
        assert take(subscriber, 991)[0]["n"] == 19_009
        station.daemon.kill()
        station.start()
        station.send([particle(20_000)])
        assert (subscriber.receive(60)["n"], subscriber.missed, subscriber.rewinds) == (20_000, 0, 0)


def test_a_subscriber_can_tell_what_a_power_cut_took(station, tmp_path):
    station.start()
    station.send(map(particle, range(50)))
    station.wait("heartbeat", lambda beats: beats[-1]["safe_n"] == 49)
    flushed = shutil.copytree(station.state, tmp_path / "on the disk", ignore=shutil.ignore_patterns("*-shm"))
    with Subscriber(station.publish, station.query, n=0) as subscriber:
        station.send(map(particle, range(50, 60)))
        take(subscriber, 60)
        station.daemon.kill()
        shutil.rmtree(station.state)
        flushed.rename(station.state)
        station.start()
        station.send(map(particle, range(60, 80)))
        assert [(p["n"], p["seq"]) for p in take(subscriber, 20)] == [(n, n + 10) for n in range(50, 70)]
        assert subscriber.rewinds == 1
    wait_for(lambda: station.metric("particles_lost_total") == 10)
