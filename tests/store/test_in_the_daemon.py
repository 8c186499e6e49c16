"""Sealing, `since` and `find` in a real daemon, with its helper process."""

import os
import signal
import threading
from contextlib import closing

import psutil
import pytest

from spmsd.store.background import BackgroundProcess
from spmsd_client._support.errors import UserError
from tests.station import START, particle
from tests.support import wait_for


def test_sealed_particles_are_found_as_published_and_known_as_repeats(station):
    station.start(config="[journal]\nmax_size_gb = 0.004")
    station.send(map(particle, range(400)))
    wait_for(lambda: station.ask("status")["journal"]["sealed_bytes"])
    for helper in station.children("spmsd.store.background"):
        helper.kill()
    # Under old numbers, with times that alone would pass for new.
    station.send([particle(400, time=START - 1), *map(particle, range(3)), *map(particle, range(401, 800))])
    published = station.wait("particle", 800)
    wait_for(lambda: station.ask("status")["journal"]["unsealed"] < 250)
    assert station.stored() == published
    assert station.ask("status")["counters"]["repeated"] == 3

    wanted = [p for p in published if "K+" in p["markers"] and p["size_nm"] < 500 and p["time"] >= START + 1]
    found = station.ask("find", where='marker = "K+" and size < 500', start=START + 1, limit=3)
    assert found == {"count": len(wanted), "particles": wanted[:3]}
    for request, cause in (({}, "needs a selection"), ({"where": "K+ >"}, "character 5"), ({"where": 5}, "text")):
        with pytest.raises(UserError, match=cause):
            station.ask("find", **request)
    with pytest.raises(UserError, match="Unix seconds"):
        station.ask("find", where="K+", end=float("nan"))
    assert not station.ask("status")["alerts"]
    helpers = station.children("spmsd.store.background")
    station.daemon.stop()
    assert not psutil.wait_procs(helpers, 10)[1]


def test_the_helper_is_replaced_and_ends_when_idle():
    with closing(BackgroundProcess()) as background:
        with pytest.raises(ValueError, match="invalid literal"):
            background.call(int, "x")
        with pytest.raises(UserError, match="killed"):
            background.call("signal:raise_signal", signal.SIGKILL)
        process_id = background.call(os.getpid, idle_s=0.1)
        wait_for(lambda: not psutil.pid_exists(process_id))
        threading.Timer(0.1, background.close).start()
        with pytest.raises(UserError):
            background.call("time:sleep", 60)
