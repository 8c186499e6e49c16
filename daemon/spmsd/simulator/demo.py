"""`spmsd demo`: the daemon as a child process, fed by the simulator."""

import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from spmsd.simulator.harbour import Harbour, Sized
from spmsd_client import Publisher, Subscriber
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import default_state_dir, lock
from spmsd_client._support.text import printable
from spmsd_client._support.times import date_text

NOTE = "Simulated particles, not a measurement"
_CONFIGURATION = f'note = "{NOTE}"\nstate_dir = "."\n[journal]\nmax_size_gb = 0.5\n'
_USUAL_PORTS = {"publish": 5556, "query": 5557}
_USUAL_HTTP_PORT = 9555
_LOCK_NAME = "demo.lock"
_REPORT_EVERY_S = 60.0
# The past is sent no further ahead of the daemon than this, so that its socket drops nothing.
_PORTION_PARTICLES = 250
_MOST_UNDER_WAY = 1000


def run_demo(http: str | None, rate_per_s: float, duration_s: float | None, stop: threading.Event) -> None:
    """`duration_s` counts from the moment that the past day is loaded."""
    _say(f"{NOTE}: a simulated instrument by a harbour, with a ship every 3 minutes and a drift every 12.")
    _say("Starting. The first time, this compiles for about a minute.")
    with ExitStack() as stack:
        demo = _Demo(http or f"127.0.0.1:{_free_port(_USUAL_HTTP_PORT)}", stop, stack)
        demo.wait_until_ready()
        harbour = Harbour(time.time())
        demo.send_past(harbour)
        if not stop.is_set():
            demo.invite()
            demo.send_live(harbour, rate_per_s, duration_s)
        _say(f"The demo ends after {demo.sent_count:,} simulated particles.")
        if demo.is_kept:
            _say(f"They stay in {demo.folder} until the next demo: try `spmsd report --out report.html`.")


class _Demo:
    def __init__(self, http: str, stop: threading.Event, stack: ExitStack) -> None:
        self.sent_count = 0
        self._http = http
        self._stop = stop
        kept = _kept_folder(stack)
        self.is_kept = kept is not None
        self.folder = kept or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spmsd-demo-")))
        (self.folder / "demo.toml").write_text(_CONFIGURATION)
        # The input is never on the usual port, where a real daemon would take simulated particles for its instrument's.
        ports = {"input": 0, "backfill": 0, **_USUAL_PORTS}
        self._endpoints = {name: f"tcp://127.0.0.1:{_free_port(port)}" for name, port in ports.items()}
        settings = self._endpoints | {"http": http, "config": self.folder / "demo.toml"}
        command = [sys.executable, "-m", "spmsd", "run", *(f"--{name}={value}" for name, value in settings.items())]
        log = stack.enter_context((self.folder / "log").open("w"))
        self._daemon = stack.enter_context(subprocess.Popen(command, stderr=log))
        stack.callback(self._daemon.terminate)
        publisher = Publisher("simulated", self._endpoints["input"], backfill=self._endpoints["backfill"], store_mb=32)
        self._publisher = stack.enter_context(publisher)
        subscriber = Subscriber(self._endpoints["publish"], self._endpoints["query"], topics=("alert",))
        self._subscriber = stack.enter_context(subscriber)

    def wait_until_ready(self) -> None:
        while self._is_running():
            with suppress(UserError):
                if self._subscriber.ask("status", 0.5)["ready"] and self._publisher.wait_for_subscriber(0.2):
                    return
            self._stop.wait(0.2)

    def send_past(self, harbour: Harbour) -> None:
        _say("Loading a simulated day: ships, a dust storm that carries vanadium, a drift, and a laser out of line.")
        for number, sized in enumerate(harbour.past()):
            if number % _PORTION_PARTICLES == 0 and not self._wait_for_daemon(_MOST_UNDER_WAY):
                return
            self._send(sized)
        self._wait_for_daemon(0)

    def invite(self) -> None:
        unusual = [name for name, port in _USUAL_PORTS.items() if not self._endpoints[name].endswith(f":{port}")]
        flags = "".join(f" --{name} {self._endpoints[name]}" for name in unusual)
        _say(f"\n    Open the dashboard at http://{self._http}/\n")
        _say(f"In another terminal, try `spmsd watch{flags}`. Ctrl-C ends the demo.")

    def send_live(self, harbour: Harbour, rate_per_s: float, duration_s: float | None) -> None:
        began_at = reported_at = time.time()
        ends_at = float("inf") if duration_s is None else began_at + duration_s
        for sized in harbour.live(rate_per_s):
            while self._is_running() and time.time() < min(sized.time, ends_at):
                self._tell_alerts(harbour.start, min(sized.time - time.time(), 0.1))
            if not self._is_running() or time.time() >= ends_at:
                return
            self._send(sized)
            self._tell_alerts(harbour.start, 0)
            if time.time() - reported_at > _REPORT_EVERY_S:
                reported_at = time.time()
                _say_at(reported_at, f"{self.sent_count:,} simulated particles so far.")

    def _send(self, sized: Sized) -> None:
        if sized.misses:
            self._publisher.miss(time=sized.time, size_nm=sized.size_nm, count=sized.misses)
        if sized.spectra:
            self._publisher.send(**sized.spectra, time=sized.time, size_nm=sized.size_nm, meta={"simulated": True})
            self.sent_count += 1

    def _tell_alerts(self, since: float, wait_s: float) -> None:
        received = self._subscriber.receive(max(wait_s, 0))
        while received:
            if "topic" in received and received["time"] >= since:
                _say_at(received["time"], printable(received["message"]))
            received = self._subscriber.receive(0)

    def _wait_for_daemon(self, most_under_way: int) -> bool:
        while self._is_running():
            with suppress(UserError):
                totals = self._subscriber.ask("status", 1.0)["totals"]
                if self.sent_count - totals["published"] - totals["lost"] <= most_under_way:
                    return True
            self._stop.wait(0.05)
        return False

    def _is_running(self) -> bool:
        if self._daemon.poll() is not None and not self._stop.wait(0.2):
            raise UserError("the daemon stopped:\n" + "\n".join((self.folder / "log").read_text().splitlines()[-5:]))
        return not self._stop.is_set()


def _kept_folder(stack: ExitStack) -> Path | None:
    """The folder in which `export` and `report` look for the demo's particles, emptied of the last demo's.

    None if it is in use, cannot be made, or holds something that no demo has put there.
    """
    with suppress(UserError, OSError):
        folder = default_state_dir() / "demo"
        if folder.exists() and any(folder.iterdir()) and not (folder / _LOCK_NAME).exists():
            return None
        stack.enter_context(lock(folder / _LOCK_NAME, "demo"))
        # The daemon of a demo that was killed may still run there.
        with lock(folder / "daemon.lock", "daemon"):
            for path in folder.iterdir():
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                elif path.suffix != ".lock":
                    path.unlink()
        return folder
    return None


def _free_port(wanted: int) -> int:
    """The usual port, or any other if a real daemon has it."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", wanted))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _say_at(unix_s: float, line: str) -> None:
    _say(f"{date_text(unix_s, '%H:%M:%S')}  {line}")


def _say(line: str) -> None:
    print(line, flush=True)
