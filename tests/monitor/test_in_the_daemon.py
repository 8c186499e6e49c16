"""The monitor as an operator meets it."""

import time

import pytest

from spmsd_client._support.errors import UserError
from tests.monitoring import send_misses
from tests.notify.receivers import PASSWORD, Webhook
from tests.station import START, particle
from tests.support import run_spmsd, wait_for


def test_an_instrument_that_stops_is_told_of_and_old_data_does_not_hide_it(station):
    with Webhook() as hook:
        config = f'[alerts]\nno_particles_s = 2.0\n[notify]\nurls = ["{hook.url}"]\nalerts = ["no_particles"]\n'
        station.start(config=config + '[windows]\npublished_types = ["soot"]\n')
        began = time.time() - 20
        station.send(particle(seq, time=began + seq / 20) for seq in range(400))
        send_misses(station, (began + second / 2 for second in range(40)))
        assert "The last is from" in station.wait_alert("no_particles")["message"]
        assert "No particles (ship-1)" in hook.next()["title"]

        station.send(particle(seq, run="old") for seq in range(300))
        particles = station.wait("particle", 700)
        status = station.ask("status")
        source = status["sources"]["ship-1"]
        assert (source["last_particle_time"], source["old_particles"]) == (particles[399]["time"], 300)
        assert (source["hit_rate"], station.ask("hit_rate", window=600)["misses"]) == (0.5, 400)
        assert station.metric("type_particles_total", '"soot"') == sum(p["type"] == "soot" for p in particles) > 0
        assert station.ask("counts", window=600)["types"]["soot"] == sum(p["type"] == "soot" for p in particles[:400])
        assert next(iter(station.ask("spectrum", window=600, polarity="pos", type="sea salt")["ions"])) == "Na+"
        assert list(station.ask("series", markers=["K+"])["fractions"]) == ["K+"]
        with pytest.raises(UserError, match="must be one of"):
            station.ask("series", markers=["Xe+"])
        station.wait("spectrum", lambda spectra: any(spectrum["type"] == "soot" for spectrum in spectra))
        shown = " ".join(run_spmsd("status", "--query", station.query).stdout.split())
        for words in (
            "needs attention",
            f"last particle {time.strftime('%Y-%m-%d', time.localtime(source['time']))}",
            "s ago",
        ):
            assert words in shown

        # Neither a crash nor the particles that are replayed after it end the alert, or send it again.
        wait_for(lambda: not station.ask("status")["notify"][0]["waiting"])
        station.daemon.kill()
        station.start()
        assert [alert["name"] for alert in station.ask("status")["alerts"]] == ["no_particles"]
        station.send([particle(400, time=time.time())])
        assert "Over: No particles" in hook.next()["title"]

        tried = run_spmsd("notify", "--test", "--config", station.config)
        assert (tried.stdout, hook.next()["message"][:18]) == ("address 1 (json): sent\n", "This address works")
        seen = [
            station.get("/metrics")[1],
            str(station.ask("status")),
            *(line for c in station.commands for line in c.lines),
        ]
        station.daemon.stop()
    assert not any(PASSWORD in text for text in seen)
    assert not any(PASSWORD.encode() in path.read_bytes() for path in station.state.rglob("*") if path.is_file())


def test_a_laser_that_stops_hitting_is_told_of_and_stays_so_through_a_crash(station):
    station.start(config="[alerts]\nbaseline_particles = 100\n")
    station.send(particle(seq) for seq in range(600))
    send_misses(station, (START + second for second in range(30)))
    station.wait("particle", 600)
    send_misses(station, (START + second for second in range(30, 120)))
    assert "laser" in station.wait_alert("hit_rate_low")["message"]
    wait_for((station.state / "windows.snapshot").exists)
    station.daemon.kill()
    station.start()
    assert station.metric("alert_active", "hit_rate_low") == 1
    station.send(particle(seq, time=START + 90 + seq / 20) for seq in range(600, 1200))
    station.wait_alert("hit_rate_low", "resolved")


def test_a_faulty_line_of_the_configuration_is_quoted_without_its_password(tmp_path):
    (tmp_path / "spmsd.toml").write_text(f'[notify]\nurls = [json://user:{PASSWORD}@127.0.0.1"]\n')
    refusal = run_spmsd("notify", "--config", tmp_path / "spmsd.toml", check=False).stderr
    assert "line 2" in refusal
    assert PASSWORD not in refusal
