"""Real processes and sockets, and everything that goes wrong in a container by a harbour."""

import random
import resource
import signal
import socket
import sqlite3
import threading
from contextlib import closing, suppress

import psutil
import pytest

from tests.station import particle
from tests.support import free_port, wait_for

# Loaded by every Python process of the daemon. It makes one particle deadly, with no hook in the product.
POISON = """
import os, sys
if "spmsd.service.workers.worker" in sys.orig_argv:
    from spmsd.pipeline.engine import Engine
    process = Engine.process
    Engine.process = lambda self, job: os.abort() if b"poison" in b"".join(job.bodies) else process(self, job)
"""


def settle(station, sent):
    """Wait until every particle is accounted for; return those stored."""

    def accounted():
        status = station.ask("status")
        totals = status["totals"]
        return (
            totals["published"] + totals["lost"] - totals["recovered"] >= sent
            and not status["counters"]["missing"]
            and totals
        )

    totals = wait_for(accounted, 90)
    stored = station.stored()
    assert len(stored) + totals["lost"] - totals["recovered"] == sent
    assert [p["n"] for p in stored] == list(range(len(stored)))
    assert len({(p["run"], p["seq"], p["time"]) for p in stored}) == len(stored)
    return stored


def limit_file_size(station, size):
    psutil.Process(station.daemon.process.pid).rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


class Campaign:
    """A sender that keeps its particles, and the faults that befall it."""

    CONFIG = "[limits]\nworker_timeout_s = 3\nqueue_mb = 0.5\n"

    def __init__(self, station, seed):
        self.station = station
        self.random = random.Random(seed)
        self.run = "a"
        self.seq = 0
        self.sent = 0
        self.gone = 0
        self.time = 1_617_235_200.0
        self.restart()

    def restart(self):
        self.station.start(backfill=True, workers=2, config=self.CONFIG)

    def make(self, count=None):
        count = count or self.random.randint(20, 200)
        made = [particle(self.seq + i, run=self.run, time=self.time + i / 20) for i in range(count)]
        self.seq += count
        self.sent += count
        self.time += count / 20
        return made

    def flow(self, count=None):
        self.station.send(made := self.make(count), keep=True)
        return made

    def settle(self):
        self.station.heartbeat(self.seq - 1, run=self.run)
        return settle(self.station, self.sent)

    def gap(self):
        self.station.keep(self.make())

    def gap_that_the_sender_forgot(self):
        self.gone += len(self.make())

    def repeats(self):
        self.station.send(self.flow()[::2])

    def new_run(self):
        self.settle()
        self.run += "a"
        self.seq = 0

    def start_again_at_zero(self):
        self.settle()
        self.seq = 0
        self.station.kept.clear()

    def dead_worker(self):
        self.flow()
        self.random.choice(wait_for(self.station.workers)).kill()

    def hung_worker(self):
        self.random.choice(wait_for(self.station.workers)).suspend()

    def killed_daemon(self):
        self.flow()
        self.station.daemon.kill()
        self.gap()
        self.restart()

    def stopped_daemon(self):
        self.flow()
        self.station.daemon.stop()
        self.restart()

    def rebooted_sender(self):
        self.station.open_sender()
        self.gap()
        self.station.wait_subscribed()

    def oversize_frame(self):
        self.settle()
        while self.station.socket.poll(0):
            self.station.socket.recv()
        self.station.socket.send_multipart([b"particle", bytes(65 * 2**20)])
        self.station.wait_subscribed()

    def overload(self):
        self.flow(3000)

    def wrong_clock(self):
        self.station.send([self.make(1)[0] | {"time": 1e15}], keep=True)
        self.time -= 5000.01

    def full_disk(self):
        self.settle()
        limit_file_size(self.station, 1000)
        self.flow()
        wait_for(lambda: self.station.ask("status")["journal"]["fault"])
        limit_file_size(self.station, resource.RLIM_INFINITY)
        wait_for(lambda: not self.station.ask("status")["journal"]["fault"])


@pytest.mark.parametrize("seed", [1, 2])
def test_sent_is_stored_plus_lost_whatever_happens(station, seed):
    campaign = Campaign(station, seed)
    names = "gap gap_that_the_sender_forgot repeats new_run start_again_at_zero dead_worker hung_worker killed_daemon"
    names += " stopped_daemon rebooted_sender oversize_frame overload wrong_clock full_disk"
    for name in campaign.random.sample(names.split(), 14):
        campaign.flow()
        getattr(campaign, name)()
    campaign.gap()
    stored = campaign.settle()
    assert len(stored) == campaign.sent - campaign.gone
    assert all(stored[heard["n"]] == heard for heard in station.heard["particle"])
    assert (
        sum(loss["last"] - loss["first"] + 1 for loss in station.ask("events", kind="lost")["events"]) == campaign.gone
    )
    assert not any(p["pos"]["status"] == "failed" and "worker" in p["pos"]["reason"] for p in stored)


def test_without_backfill_gaps_and_a_lost_tail_are_counted_and_logged(station):
    station.start(config="[alerts]\nlost_hold_s = 1\nsilent_s = 2")
    station.send(particle(seq) for seq in (*range(10), *range(15, 20)))
    station.heartbeat(22)
    settle(station, 23)
    assert [(loss["first"], loss["last"]) for loss in station.wait("lost", 2)] == [(10, 14), (20, 22)]
    assert station.daemon.wait_event("particles_lost", 2)["count"] == 3
    assert station.metric("particles_lost_total") == 8
    station.wait_alert("particles_lost", "resolved")
    assert station.wait_alert("source_silent")["source"] == "ship-1"
    station.heartbeat(22)
    station.wait_alert("source_silent", "resolved")


def test_a_backfill_that_never_answers_is_given_up(station):
    station.start(f"--backfill=tcp://127.0.0.1:{free_port()}", config="[limits]\nbackfill_patience_s = 1")
    station.send([particle(0), particle(5)])
    assert len(settle(station, 6)) == 2


def test_a_long_loss_is_told_once_and_a_gap_that_cannot_be_read_yet_is_not_given_up(station):
    station.unreadable = range(3000, 3010)
    station.start(backfill=True, config="[limits]\nbackfill_patience_s = 0.5")
    station.keep(map(particle, range(3000, 3030)))
    station.send([particle(2999), particle(3010), particle(3030)])
    alert = station.wait_alert("particles_lost")
    assert (alert["source"], alert["message"].split()[0]) == ("ship-1", "2,999")
    assert [(loss["first"], loss["last"]) for loss in station.ask("events", kind="lost")["events"]] == [(0, 2998)]
    station.wait("particle", 22)
    wait_for(lambda: station.refusal_count >= 3)
    station.unreadable = ()
    assert len(settle(station, 3031)) == 32


def test_a_deadly_particle_is_published_as_failed(station, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(POISON)
    station.start(env={"PYTHONPATH": str(tmp_path)}, workers=2)
    station.send(particle(seq, meta={"poison" if seq == 30 else "fine": 1}) for seq in range(60))
    published = station.wait("particle", 60)
    assert [p["seq"] for p in published] == list(range(60))
    assert [p["seq"] for p in published if "worker" in p["pos"].get("reason", "")] == [30]
    assert (published[30]["pos"]["status"], published[30]["pos"]["area"]) == ("failed", particle(30)["pos"]["area"])


def test_no_worker_outlives_the_daemon(station):
    station.start(workers=2)
    workers = station.workers()
    workers[0].suspend()
    station.daemon.process.kill()

    def is_dead(worker):
        with suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    assert len(workers) == 2
    wait_for(lambda: all(map(is_dead, workers)))


def test_a_worker_that_dies_with_its_next_job_waiting_loses_neither(station):
    station.start(config="[limits]\nworker_timeout_s = 100")
    (worker,) = station.workers()
    worker.suspend()
    station.send(map(particle, range(1500)))
    wait_for(lambda: station.metric("particles_waiting") == 1500)
    worker.kill()
    published = station.wait("particle", 1500)
    assert [p["seq"] for p in published] == list(range(1500))
    assert not any("crashed" in p["pos"].get("reason", "") for p in published)
    assert len(station.daemon.events("job_crashed")) == 2


def test_overload_is_bounded_shown_and_caught_up(station):
    station.start(config="[limits]\nqueue_mb = 0.2\nworker_timeout_s = 100")
    (worker,) = station.workers()
    worker.suspend()
    station.send(map(particle, range(3000)))
    wait_for(lambda: station.metric("queue_fill_ratio") == 1)
    assert 0 < station.metric("particles_waiting") < 400
    worker.resume()
    assert [p["seq"] for p in station.wait("particle", 3000)] == list(range(3000))


def test_a_full_disk_raises_an_alert_and_the_stream_goes_on(station):
    station.start()
    limit_file_size(station, 1000)
    station.send(map(particle, range(200)))
    station.wait("particle", 200)
    assert "cannot be written" in station.wait_alert("disk_full")["message"]
    assert len(station.stored()) == 200
    limit_file_size(station, resource.RLIM_INFINITY)
    station.wait_alert("disk_full", "resolved")
    station.daemon.kill()
    station.start()
    assert len(station.stored()) == 200


def test_what_a_stop_leaves_unstored_or_uncalibrated_is_fetched_again_or_counted(station):
    station.start(backfill=True)
    station.send(map(particle, range(10)))
    station.wait("particle", 10)
    limit_file_size(station, 1000)
    station.send(map(particle, range(10, 50)))
    station.wait("particle", 50)
    station.workers()[0].suspend()
    station.send(map(particle, range(50, 60)))
    wait_for(lambda: station.ask("status")["counters"]["waiting"] == 10)
    station.daemon.process.terminate()
    station.daemon.wait_event("draining")
    station.daemon.process.send_signal(signal.SIGINT)
    assert station.daemon.wait() == 1
    assert station.daemon.wait_event("particles_not_stored")["count"] == 40

    station.keep(map(particle, range(30, 60)))
    station.start(backfill=True)
    assert [stored["seq"] for stored in settle(station, 60)] == [*range(10), *range(30, 60)]
    assert station.ask("counts", window=600)["particles"] == 40


@pytest.mark.parametrize("damaged", [slice(0, 100), slice(8192, 10**9)])
def test_a_damaged_journal_is_set_aside_and_numbers_go_on(station, damaged):
    station.start()
    station.send(map(particle, range(100)))
    station.wait("particle", 100)
    station.daemon.stop()
    path = station.state / "journal.sqlite"
    content = bytearray(path.read_bytes())
    content[damaged] = b"\x55" * len(content[damaged])
    path.write_bytes(content)
    station.start()
    assert (station.state / "journal.damaged-1.sqlite").read_bytes() == content
    assert [alert["name"] for alert in station.ask("status")["alerts"]] == ["journal_damaged"]
    station.send([particle(100)])
    assert station.wait("particle", 101)[-1]["n"] == 100
    assert station.ask("counts", window=600)["particles"] == 101
    assert station.ask("status")["counters"]["missing"] == station.metric("particles_lost_total") == 0


def test_a_journal_from_a_newer_release_is_left_alone(station):
    station.start()
    station.daemon.stop()
    with closing(sqlite3.connect(station.state / "journal.sqlite")) as connection:
        connection.execute("PRAGMA user_version = 99")
    assert station.launch().wait() == 2
    assert "format version 99" in station.daemon.lines[-1]


@pytest.mark.parametrize("limit", ["max_size_gb = 0.001", "max_age_days = 0.00001"])
def test_retention_drops_the_oldest(station, limit):
    station.start(config=f"[journal]\n{limit}")
    station.send(map(particle, range(1500)))
    station.wait("particle", 1500)
    wait_for(lambda: station.ask("since", n=0, limit=1)["particles"][0]["n"] > 800)
    assert station.stored()[-1]["n"] == 1499


def test_input_past_a_limit_is_refused_with_its_reason(station):
    station.start()
    station.socket.send_multipart([b"particle", bytes(33 * 2**20)])
    station.socket.send_multipart([b"particle", b"\x80", b"extra"])
    station.send(particle(0, source=f"name {number}") for number in range(300))
    station.wait("particle", 300)
    assert "limit is 33,554,432" in station.daemon.wait_event("message_rejected")["detail"]
    assert (
        station.metric("messages_rejected_total", "too_large")
        == station.metric("messages_rejected_total", "topic")
        == 1
    )
    assert len(station.ask("status")["sources"]) == 9
    assert station.get("/metrics")[1].count("name ") < 100


class Cable:
    """A TCP relay whose open connections can fall silent without closing, as when a cable is pulled."""

    def __init__(self, port):
        self.listener = socket.create_server(("127.0.0.1", free_port()))
        self.port = port
        self.generation = 0
        self.sockets = []
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        for open_socket in (self.listener, *self.sockets):
            with suppress(OSError):
                open_socket.shutdown(socket.SHUT_RDWR)
            open_socket.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = [self.listener.accept()[0], socket.create_connection(("127.0.0.1", self.port))]
                self.sockets += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._carry, args=(*pair, self.generation), daemon=True).start()

    def _carry(self, source, sink, generation):
        with suppress(OSError):
            while data := source.recv(65536):
                if generation == self.generation:
                    sink.sendall(data)


def test_the_link_comes_back_after_a_silent_cut(station):
    station.open_sender()
    sender = station.socket
    station.socket = None
    with closing(Cable(int(station.input.rpartition(":")[2]))) as cable:
        station.open_sender = lambda: setattr(station, "socket", sender)
        station.input = f"tcp://127.0.0.1:{cable.listener.getsockname()[1]}"
        station.start(backfill=True, config="[limits]\nsilent_link_s = 1")
        station.send(map(particle, range(20)), keep=True)
        station.wait("particle", 20)
        cable.generation += 1
        station.send(map(particle, range(20, 50)), keep=True)
        wait_for(lambda: station.heartbeat(49) or len(station.heard["particle"]) == 50)
        assert len(settle(station, 50)) == 50


def test_a_link_that_is_renewed_while_it_works_gives_each_message_once(station):
    station.start(config="[limits]\nsilent_link_s = 3")
    station.wait_subscribed()
    station.socket.send_multipart([b"particle", b"bad"])
    station.socket.send_multipart([b"particle", b"bad"])
    station.send(map(particle, range(30)))
    station.wait("particle", 30)
    counters = station.ask("status")["counters"]
    assert (counters["rejected"], counters["repeated"]) == (2, 0)
