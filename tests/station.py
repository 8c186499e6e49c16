"""A field station on loopback: a sender that can misbehave, the real daemon, and a listener."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from contextlib import closing, suppress
from functools import cache

import psutil
import zmq

from spmsd.simulator.instrument import SimulatedInstrument
from spmsd_client import wire
from spmsd_client.transport.requester import Requester
from tests.support import free_endpoint, free_port, wait_for

START = 1_617_235_200.0
_HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@cache
def _stock():
    instrument = SimulatedInstrument(11)
    return [instrument.particle(0.0).message for _ in range(1009)]


def particle(seq, **changes):
    return (
        _stock()[seq % len(_stock())] | {"source": "ship-1", "run": "a", "seq": seq, "time": START + seq / 20} | changes
    )


def http_get(url, **request):
    try:
        with _HTTP.open(urllib.request.Request(url, **request), timeout=10) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


class Command:
    """A running `spmsd` command, with its log as events."""

    def __init__(self, *arguments, env=None):
        command = [sys.executable, "-m", "spmsd", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        self.process = subprocess.Popen(command, env=os.environ | (env or {}), start_new_session=True, **pipes)
        self.lines = []
        self._changed = threading.Condition()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def events(self, name):
        return [event for line in self.lines if line[0] == "{" and (event := json.loads(line))["event"] == name]

    def wait_event(self, name, count=1):
        with self._changed:
            self._changed.wait_for(lambda: len(self.events(name)) >= count or self.process.stdout.closed, 120)
        assert len(self.events(name)) >= count, "".join(self.lines[-30:])
        return self.events(name)[count - 1]

    def wait(self):
        status = self.process.wait(90)
        self._reader.join()
        return status

    def stop(self):
        self.process.terminate()
        assert self.wait() == 0, "".join(self.lines[-30:])

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.wait()

    def _read(self):
        for line in self.process.stdout:
            with self._changed:
                self.lines.append(line)
                self._changed.notify_all()
        with self._changed:
            self.process.stdout.close()
            self._changed.notify_all()


class Station:
    def __init__(self, folder):
        self.folder = folder
        self.state = folder / "state"
        self.config = folder / "spmsd.toml"
        self.input, self.backfill, self.publish, self.query = (free_endpoint() for _ in range(4))
        self.http = f"127.0.0.1:{free_port()}"
        self.context = zmq.Context()
        self.context.linger = self.context.sndhwm = self.context.rcvhwm = 0
        self.kept = {}
        self.unreadable = ()  # seqs that the backfill has, but cannot read for now
        self.refusal_count = 0
        self.heard = {}
        self.commands = []
        self.socket = None
        self.daemon = None
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._threads = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for command in self.commands:
            command.kill()
        self._closing.set()
        for thread in self._threads:
            thread.join()
        self.context.destroy()

    def run(self, *arguments, env=None):
        self.commands.append(Command(*arguments, env=env))
        return self.commands[-1]

    def launch(self, *flags, config=None, backfill=False, env=None, workers=1):
        if config is not None or not self.config.exists():
            self.config.write_text(config or "")
        places = {"input": self.input, "publish": self.publish, "query": self.query, "http": self.http}
        places |= {"state-dir": self.state, "config": self.config, "workers": workers}
        if any(str(flag).startswith("--follow") for flag in flags):
            del places["input"]
        places |= {"backfill": self.backfill} if backfill else {}
        self.daemon = self.run("run", *(f"--{name}={value}" for name, value in places.items()), *flags, env=env)
        return self.daemon

    def start(self, *flags, own_sender=True, listen=True, **options):
        """Returns once the daemon is ready, hears the sender and is heard."""
        if not self._threads:
            jobs = [self._listen] * listen + [self._resend] * (own_sender and options.get("backfill", False))
            self._threads = [threading.Thread(target=job) for job in jobs]
            for thread in self._threads:
                thread.start()
        if own_sender:
            self.open_sender()
        self.launch(*flags, **options).wait_event("ready")
        if own_sender:
            self.wait_subscribed()
        if listen:
            epoch = self.ask("status")["epoch"]
            self.wait("heartbeat", lambda beats: beats and beats[-1]["epoch"] == epoch)

    def open_sender(self):
        if self.socket:
            self.socket.close()
        self.socket = self.context.socket(zmq.XPUB)
        self.socket.xpub_verbose = 1

        def bound():
            with suppress(zmq.ZMQError):
                return self.socket.bind(self.input)

        wait_for(bound)

    def wait_subscribed(self):
        while True:
            assert self.socket.poll(60_000), "nothing subscribed"
            if self.socket.recv()[0] == 1:
                return

    def keep(self, messages):
        """For backfill, without sending."""
        self.kept.update({(message["source"], message["run"], message["seq"]): message for message in messages})

    def send(self, messages, keep=False):
        for message in messages:
            self.keep([message] * keep)
            self.socket.send_multipart([b"particle", wire.encode(message)])

    def heartbeat(self, seq, source="ship-1", run="a"):
        self.socket.send_multipart([b"heartbeat", wire.encode({"v": 1, "source": source, "run": run, "seq": seq})])

    def wait(self, topic, enough):
        """The messages of a topic, once there are so many or they satisfy a test."""
        is_enough = enough if callable(enough) else lambda messages: len(messages) >= enough
        with self._changed:
            messages = self.heard.setdefault(topic, [])
            assert self._changed.wait_for(lambda: is_enough(messages), 90), (len(messages), self.daemon.lines[-20:])
            return list(messages)

    def wait_alert(self, name, state="firing"):
        def found(alerts):
            return [alert for alert in alerts if (alert["name"], alert["state"]) == (name, state)]

        return found(self.wait("alert", found))[0]

    def ask(self, op, **fields):
        with closing(Requester(self.context, self.query, None)) as requester:
            return requester.ask({"op": op, **fields}, 30)

    def stored(self):
        particles = []
        while more := self.ask("since", n=particles[-1]["n"] + 1 if particles else 0, limit=2000)["particles"]:
            particles += more
        return particles

    def get(self, path, **request):
        return http_get(f"http://{self.http}{path}", **request)

    def metric(self, name, label=""):
        rows = re.findall(rf"^spmsd_{name}({{.*}})? (\S+)$", self.get("/metrics")[1], re.MULTILINE)
        return sum(float(value) for labels, value in rows if label in labels)

    def workers(self):
        return self.children("spmsd.service.workers.worker")

    def children(self, argument):
        found = []
        for child in psutil.Process(self.daemon.process.pid).children():
            with suppress(psutil.NoSuchProcess):
                found += [child] * (argument in child.cmdline())
        return found

    def _listen(self):
        with self.context.socket(zmq.SUB) as socket:
            socket.subscribe(b"")
            socket.connect(self.publish)
            while not self._closing.is_set():
                if socket.poll(50):
                    topic, body = socket.recv_multipart()
                    with self._changed:
                        self.heard.setdefault(topic.decode(), []).append(wire.decode(body))
                        self._changed.notify_all()

    def _resend(self):
        with self.context.socket(zmq.REP) as socket:
            socket.bind(self.backfill)
            while not self._closing.is_set():
                if socket.poll(50):
                    socket.send(wire.encode(self._answer(wire.decode(socket.recv()))))

    def _answer(self, asked):
        if asked["first"] in self.unreadable:
            self.refusal_count += 1
            return {"error": "the share is away", "retry": True}
        keys = ((asked["source"], asked["run"], seq) for seq in range(asked["first"], asked["last"] + 1))
        return {"particles": [self.kept[key] for key in keys if key in self.kept][:200]}
