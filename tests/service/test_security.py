import http.client
import signal
import socket
import stat
from contextlib import closing

import pytest
import zmq

from spmsd_client import Publisher, Subscriber, wire
from spmsd_client._support.errors import UserError
from spmsd_client.transport.keys import ClientKeys, generate_keys
from spmsd_client.transport.requester import NoAnswer, Requester
from spmsd_client.transport.sockets import new_socket
from tests.station import particle
from tests.support import run_spmsd


def test_keygen_keeps_the_secret_private_and_never_overwrites(tmp_path):
    run_spmsd("keygen", "daemon", "--dir", tmp_path)
    assert stat.S_IMODE((tmp_path / "daemon.key_secret").stat().st_mode) == 0o600
    assert "never overwritten" in run_spmsd("keygen", "daemon", "--dir", tmp_path, check=False).stderr


def test_every_socket_is_encrypted_and_a_stranger_is_logged(station, tmp_path):
    keys = {name: generate_keys(tmp_path / name, name) for name in ("daemon", "sender", "reader", "stranger")}
    config = '[security]\nsecret_key = "daemon/daemon.key_secret"\nallowed_keys = "reader"\n'
    config += 'input_keys = ["sender/sender.key"]'
    sender_keys = {"secret_key": keys["sender"][1], "allowed_keys": tmp_path / "daemon"}

    def subscriber(name):
        own = {"secret_key": keys[name][1], "server_key": keys["daemon"][0]} if name else {}
        return Subscriber(station.publish, station.query, n=0, **own)

    with Publisher("a", station.input, backfill=station.backfill, **sender_keys) as publisher:
        publisher.send(particle(0)["pos"])
        station.launch(config=config, backfill=True).wait_event("ready")
        assert publisher.wait_for_subscriber(30)
        publisher.send(particle(1)["pos"])
        with subscriber("reader") as reader:
            assert {reader.receive(30)["seq"], reader.receive(30)["seq"]} == {0, 1}
        for name in ("stranger", None):
            with subscriber(name) as refused, pytest.raises(UserError, match="keys match"):
                refused.ask("status", 0.5)
    assert station.daemon.wait_event("key_refused")["key"] in keys["stranger"][0].read_text()

    with Publisher("a", station.input, secret_key=keys["stranger"][1], allowed_keys=tmp_path / "daemon"):
        assert station.daemon.wait_event("handshake_failed")["endpoint"] == station.input


def test_an_open_address_without_keys_is_warned_of(station):
    station.publish = station.publish.replace("127.0.0.1", "0.0.0.0")
    assert station.launch().wait_event("open_address_without_keys")["endpoint"] == station.publish


def test_a_removed_key_loses_its_open_connections(station, tmp_path):
    keys = {name: generate_keys(tmp_path / "allowed", name) for name in ("daemon", "staying", "leaving")}
    config = '[security]\nsecret_key = "allowed/daemon.key_secret"\nallowed_keys = "allowed"'
    station.launch(config=config).wait_event("ready")
    listeners = {}
    requesters = {}
    for name in ("staying", "leaving"):
        own = ClientKeys(keys[name][1], keys["daemon"][0])
        listeners[name] = new_socket(station.context, zmq.SUB, own)
        listeners[name].subscribe(b"heartbeat")
        listeners[name].connect(station.publish)
        requesters[name] = Requester(station.context, station.query, own)
        assert listeners[name].poll(30_000)
        assert requesters[name].ask({"op": "status"}, 30)["ready"]

    keys["leaving"][0].unlink()
    station.daemon.process.send_signal(signal.SIGHUP)
    station.daemon.wait_event("key_refused", 2)
    for listener in listeners.values():
        while listener.poll(0):
            listener.recv_multipart()
    assert listeners["staying"].poll(30_000)
    assert requesters["staying"].ask({"op": "status"}, 30)["ready"]
    with pytest.raises(NoAnswer):
        requesters["leaving"].ask({"op": "status"}, 0.5)
    assert not listeners["leaving"].poll(0)


def test_a_page_of_another_site_reaches_nothing(station):
    station.start(config='http_hosts = ["Station.Example"]')
    station.send([particle(0)])
    station.wait("particle", 1)

    def status_of(path, method="GET", **headers):
        return station.get(path, method=method, headers={k.replace("_", "-"): v for k, v in headers.items()})[0]

    for host in ("localhost:8080", "192.0.2.7", "[::1]:9555", socket.gethostname(), "station.example.:443"):
        assert status_of("/api/overview", Host=host) == 200
    for host in ("other.example", "localhost.other.example", f"{socket.gethostname()}.other.example"):
        assert [status_of(path, Host=host) for path in ("/", "/api/overview")] == [403, 403]
        assert [status_of(path, Host=host) for path in ("/metrics", "/healthz", "/readyz")] == [200] * 3
    for origin, status in (("http://other.example", 403), ("null", 403), ("https://station.example", 200)):
        assert status_of("/api/overview", Origin=origin) == status

    assert status_of("/api/accept-baseline", "POST") == 403
    for proxied in ({"Host": "station.example"}, {"Origin": "https://station.example"}, {"X_Forwarded_For": "::2"}):
        assert status_of("/api/accept-baseline", "POST", X_Spmsd="1", **proxied) == 403
    assert status_of("/api/accept-baseline", "POST", X_Spmsd="1", Origin=f"http://{station.http}") == 200

    # With this padding, the body of a POST is a message in ZeroMQ's oldest protocol.
    request = wire.encode({"op": "forget_source", "source": "ship-1"})
    for padding in (300, 301):
        body = b"\x01" * padding + bytes([len(request) + 1, 0]) + request
        post = http.client.HTTPConnection(station.query.removeprefix("tcp://"), timeout=2)
        # The daemon may hang up before the body is sent, or after.
        with closing(post), pytest.raises((OSError, http.client.HTTPException)):
            post.request("POST", "/", body, {"Content-Type": "text/plain"})
            post.getresponse()
    assert "ship-1" in station.ask("status")["sources"]
