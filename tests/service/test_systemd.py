import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from spmsd.config import load_config
from tests.station import particle
from tests.support import ROOT, tool, wait_for


@pytest.fixture
def systemd(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
        notify.bind(f"\0{tmp_path}")
        notify.settimeout(60)
        yield notify


def hear(notify, wanted):
    while not notify.recv(4096).decode().startswith(wanted):
        pass


def test_notify_watchdog_reload_and_stop(station, systemd, tmp_path):
    environment = {"NOTIFY_SOCKET": f"@{tmp_path}", "WATCHDOG_USEC": "2000000"}
    station.start(env=environment, config='markers = ["K+"]\n[limits]\nworker_timeout_s = 1')
    hear(systemd, "READY=1")
    hear(systemd, "WATCHDOG=1")

    def reload(config, event):
        station.config.write_text(config)
        station.daemon.process.send_signal(signal.SIGHUP)
        hear(systemd, "RELOADING=1")
        hear(systemd, "READY=1")
        return station.daemon.wait_event(event)

    def markers_in(seqs):
        station.send(map(particle, seqs))
        return {name for p in station.wait("particle", seqs.stop)[seqs.start :] for name in p["markers"]}

    assert "Qq" in reload('markers = ["Qq+"]', "reload_failed")["error"]
    assert markers_in(range(50)) == {"K+"}
    (tmp_path / "rules.toml").write_text('version = 1\n[[type]]\nname = "salty"\nwhere = "Na+"')
    changed = 'markers = ["Na+"]\ntypes = "rules.toml"\n[alerts]\nsilent_s = 0.5'
    assert reload(changed, "reloaded")["need_a_restart"] == ["limits"]
    assert markers_in(range(50, 100)) == {"Na+"}
    assert {published["type"] for published in station.heard["particle"][50:]} - {None} == {"salty", "other"}
    station.wait_alert("source_silent")

    # With no worker that can work, the watchdog goes hungry.
    (worker,) = station.workers()
    worker.kill()
    (replacement,) = wait_for(lambda: [new for new in station.workers() if new != worker])
    replacement.suspend()
    wait_for(lambda: station.get("/readyz")[0] == 503)
    systemd.settimeout(1.5)
    with pytest.raises(TimeoutError):
        for _ in range(15):
            systemd.recv(4096)
    replacement.resume()
    systemd.settimeout(60)
    hear(systemd, "WATCHDOG=1")
    station.daemon.stop()
    hear(systemd, "STOPPING=1")


@pytest.mark.parametrize("unit", ["spmsd.service", "spmsd-feed.service", "spmsd-classify.service"])
def test_the_units_verify(unit, tmp_path):
    shutil.copytree(ROOT / "systemd", tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("*.service"):
        path.write_text(path.read_text().replace("/opt/spmsd/bin", str(Path(sys.executable).parent)))
    done = subprocess.run([tool("systemd-analyze"), "verify", tmp_path / unit], capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_the_unit_its_account_and_the_sample_configuration_agree(tmp_path):
    lines = (ROOT / "systemd/spmsd.service").read_text().splitlines()
    unit = dict(line.split("=", 1) for line in lines if "=" in line and not line.startswith("#"))
    assert load_config(ROOT / "systemd/spmsd.toml").state_path == Path("/var/lib", unit["StateDirectory"])
    (tmp_path / "etc").mkdir()
    subprocess.run([tool("systemd-sysusers"), f"--root={tmp_path}", ROOT / "systemd/spmsd.sysusers"], check=True)
    assert (tmp_path / "etc/passwd").read_text().startswith(f"{unit['User']}:")
    assert (tmp_path / "etc/group").read_text().startswith(f"{unit['Group']}:")
