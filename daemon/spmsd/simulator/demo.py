"""`spmsd demo`: the daemon as a child process, fed by the simulator."""

import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from spmsd.simulator.harbour import HISTORY_S, harbour_particle
from spmsd.simulator.instrument import SimulatedInstrument
from spmsd_client import Publisher, Subscriber
from spmsd_client._support.errors import UserError
from spmsd_client._support.text import printable

NOTE = "Simulated particles, not a measurement"
_USUAL_PORTS = {"publish": 5556, "query": 5557}
_REPORT_EVERY_S = 60.0


def run_demo(http: str | None, rate_per_s: float, duration_s: float | None, stop: threading.Event) -> None:
    """`duration_s` counts from the moment that the daemon is ready."""
    # The input is never on the usual port, where a real daemon would take simulated particles for its instrument's.
    endpoints = {
        name: f"tcp://127.0.0.1:{_free_port(_USUAL_PORTS.get(name, 0))}"
        for name in ("input", "backfill", *_USUAL_PORTS)
    }
    http = http or f"127.0.0.1:{_free_port(9555)}"
    _say(f"{NOTE}: a simulated instrument by a harbour, with a ship every 3 minutes and a drift every 12.")
    _say("Starting. The first time, this compiles for about a minute.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spmsd-demo-")))
        (folder / "demo.toml").write_text(f'note = "{NOTE}"\nstate_dir = "."\n[journal]\nmax_size_gb = 0.5\n')
        flags = [
            f"--{name}={value}" for name, value in (endpoints | {"http": http, "config": folder / "demo.toml"}).items()
        ]
        log = stack.enter_context((folder / "log").open("w+"))
        daemon = stack.enter_context(subprocess.Popen([sys.executable, "-m", "spmsd", "run", *flags], stderr=log))
        stack.callback(daemon.terminate)
        publisher = stack.enter_context(
            Publisher("simulated", endpoints["input"], backfill=endpoints["backfill"], store_mb=32)
        )
        subscriber = stack.enter_context(Subscriber(endpoints["publish"], endpoints["query"], topics=("alert",)))

        def is_running() -> bool:
            if daemon.poll() is not None and not stop.wait(0.2):
                raise UserError("the daemon stopped:\n" + "\n".join((folder / "log").read_text().splitlines()[-5:]))
            return not stop.is_set()

        while is_running() and not _is_ready(subscriber):
            stop.wait(0.2)
        _say(f"\n    Open the dashboard at http://{http}/\n")
        flags = [
            f" --{name} {endpoints[name]}" for name, port in _USUAL_PORTS.items() if f":{port}" not in endpoints[name]
        ]
        _say(f"In another terminal, try `spmsd watch{''.join(flags)}`. Ctrl-C ends the demo.")
        instrument, began_at, story_s, reported_at = SimulatedInstrument(), time.time(), 0.0, time.time()
        while is_running() and (duration_s is None or time.time() - began_at < duration_s):
            for _ in range(200):
                if (when := began_at - HISTORY_S + story_s) > time.time():
                    break
                message = harbour_particle(instrument, story_s, when).message
                publisher.send(
                    message.get("pos"),
                    message.get("neg"),
                    time=when,
                    size_nm=message["size_nm"],
                    meta={"simulated": True},
                )
                story_s += instrument.random.exponential(1 / rate_per_s)
            while received := subscriber.receive(0 if when < time.time() else 0.02):
                if "topic" in received:
                    _say_at(received["time"], printable(received["message"]))
            if time.time() - reported_at > _REPORT_EVERY_S:
                reported_at = time.time()
                _say_at(reported_at, f"{subscriber.n:,} simulated particles so far.")
        _say(f"The demo ends after {subscriber.n or 0:,} simulated particles.")


def _is_ready(subscriber: Subscriber) -> bool:
    with suppress(UserError):
        return bool(subscriber.ask("status", 0.5)["ready"])
    return False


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
    _say(f"{time.strftime('%H:%M:%S', time.localtime(unix_s))}  {line}")


def _say(line: str) -> None:
    print(line, flush=True)
