import subprocess
import sys
import threading
from contextlib import closing

import pytest
import zmq
from structlog.testing import capture_logs

from spmsd_client import Publisher, publisher, wire
from spmsd_client._support.errors import UserError
from spmsd_client.sending import broadcast, resending, sockets
from spmsd_client.sending.disk_store import DiskStore
from spmsd_client.sending.memory_store import MemoryStore
from spmsd_client.sending.sockets import SenderSockets
from spmsd_client.transport.keys import ClientKeys, generate_keys
from spmsd_client.transport.link import Link
from spmsd_client.transport.requester import Requester
from tests.support import free_endpoint, wait_for

SPECTRUM = {"mz": [23.0, 39.0], "area": [900.0, 2400.0]}


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(publisher, "_FIRST_SEND_WAITS_S", 0)
    monkeypatch.setattr(sockets, "_QUIET_AT_CLOSE_S", 0)
    monkeypatch.setattr(sockets, "_HEARTBEAT_S", 0.1)
    monkeypatch.setattr(broadcast, "_STALL_S", 0.1)
    monkeypatch.setattr(resending, "_ANSWER_WITHIN_S", 0.2)


def listener(context, endpoint, topic=b"", **options):
    socket = context.socket(zmq.SUB)
    for name, value in ({"rcvtimeo": 30_000} | options).items():
        setattr(socket, name, value)
    socket.subscribe(topic)
    socket.connect(endpoint)
    return socket


def resend(context, endpoint, run, first, last):
    with closing(Requester(context, endpoint, None)) as requester:
        requester.send({"op": "resend", "source": "a", "run": run, "first": first, "last": last})
        return wire.decode(requester.receive(30))


def fetch(*request):
    return [particle["seq"] for particle in wait_for(lambda: resend(*request).get("particles"))]


def test_a_publisher_sends_its_preset_and_misses(context):
    endpoint = free_endpoint()
    with Publisher("a", endpoint, instrument="atofms") as sender, capture_logs() as logs:
        socket = listener(context, endpoint, b"miss")
        socket.subscribe(b"particle")
        assert sender.wait_for_subscriber(30)
        sender.miss(time=5, size_nm=300, count=2)
        sender.send(SPECTRUM)
        assert wire.decode_miss(socket.recv_multipart()[1]) == wire.Miss(1, "a", 5, 300, 2)
        assert wire.peek(socket.recv_multipart()[1]).instrument == "atofms"
        with pytest.raises(ValueError, match="count"):
            sender.miss(count=0)
        sender.close()
    assert logs == []
    with pytest.raises(ValueError, match="closed"):
        sender.send(SPECTRUM)
    with pytest.raises(ValueError, match="hp-spams"):
        Publisher(instrument="spams")


def test_a_publisher_that_closes_says_how_many_nobody_took(context):
    backfill = free_endpoint()
    with capture_logs() as logs, Publisher("a", free_endpoint(), backfill=backfill) as sender:
        for _ in range(30):
            sender.send(SPECTRUM)
        assert fetch(context, backfill, sender.run, 10, 17) == list(range(10, 18))
    assert [(entry["event"], entry["count"]) for entry in logs] == [("particles_not_taken", 22)]


def test_a_store_on_disk_outlasts_a_close_and_a_crash(context, tmp_path):
    endpoint = free_endpoint()
    options = {"backfill": free_endpoint(), "store_file": str(tmp_path / "new folder/store")}
    with Publisher("a", endpoint, **options) as first:
        first.send(SPECTRUM)
        with pytest.raises(UserError, match="another Publisher"):
            Publisher("a", free_endpoint(), **options)
    code = f"""
import os, spmsd_client.publisher as module
module._FIRST_SEND_WAITS_S = 0
assert module.Publisher("a", {endpoint!r}, **{options}).send({SPECTRUM}) == 1
os._exit(0)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    with Publisher("a", endpoint, **options) as third:
        assert (third.send(SPECTRUM), third.run != first.run) == (0, True)
        socket = listener(context, endpoint, b"heartbeat")
        beats = [wire.decode_heartbeat(socket.recv_multipart()[1]) for _ in range(3)]
        assert {(beat.run, beat.seq) for beat in beats} == {(first.run, 1), (third.run, 0)}
        assert fetch(context, options["backfill"], first.run, 0, 9) == [0, 1]


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_store_is_bounded_and_gives_what_it_still_has(tmp_path, on_disk):
    store = DiskStore(tmp_path / "store", 0.008, "s") if on_disk else MemoryStore(0.01)
    for seq in range(100):
        store.keep(("s", "r", seq), b"%800d" % seq)
    assert list(map(int, store.recall("s", "r", 0, 95))) == list(range(90, 96))
    assert list(store.recall("s", "r", 0, 50)) == list(store.recall("s", "other", 0, 99)) == []


def test_a_file_that_is_no_store_is_left_alone(tmp_path):
    (path := tmp_path / "notes.txt").write_text("a day's work " * 100)
    with pytest.raises(UserError, match="cannot use the store"):
        Publisher(backfill=free_endpoint(), store_file=path)
    assert path.read_text() == "a day's work " * 100


def test_a_stalled_listener_is_passed_over_but_the_only_one_is_waited_for(context):
    endpoint = free_endpoint()
    sender = SenderSockets(endpoint, None, lambda *_: [], sender_waits=True)
    stalled = listener(context, endpoint, rcvhwm=1)
    assert sender.wait_for_listener(30)
    reading = listener(context, endpoint, b"particle")
    wait_for(lambda: sender.arrivals == 2)
    for number in range(1500):
        wait_for(lambda number=number: sender.offer(b"particle", b"%30000d" % number))
        assert int(reading.recv_multipart()[1]) == number
    reading.close()
    wait_for(lambda: not sender.offer(b"particle", b"for nobody"))
    stalled.close()
    sender.close(0)


def test_a_recall_that_fails_or_hangs_is_to_be_asked_again_and_stops_no_exit(context):
    backfill = free_endpoint()
    share_answers = threading.Event()

    def recall(_source, run, *_):
        if run == "locked":
            raise PermissionError("it is locked")
        share_answers.wait()
        return [wire.encode({"seq": 0})]

    sender = SenderSockets(free_endpoint(), backfill, recall)
    assert wait_for(
        lambda: "locked" in (answer := resend(context, backfill, "locked", 0, 0))["error"] and answer["retry"]
    )
    assert resend(context, backfill, "slow", 0, 0)["retry"]
    share_answers.set()
    assert fetch(context, backfill, "slow", 0, 0) == [0]
    share_answers.clear()
    assert resend(context, backfill, "hung", 0, 0)["retry"]
    sender.close(0)
    share_answers.set()


def test_a_sender_notices_a_removed_key_unasked(context, tmp_path):
    keys = {name: generate_keys(tmp_path, name) for name in ("sender", "daemon")}
    endpoint = free_endpoint()
    with (
        Publisher("a", endpoint, secret_key=keys["sender"][1], allowed_keys=tmp_path) as sender,
        closing(Link(context, endpoint, ClientKeys(keys["daemon"][1], keys["sender"][0]), 60)) as link,
    ):
        wait_for(lambda: link.tend() or link.connected)
        assert sender.wait_for_subscriber(30)
        keys["daemon"][0].unlink()
        wait_for(lambda: link.tend() or not link.connected)
        wait_for(lambda: not sender.wait_for_subscriber(0))
