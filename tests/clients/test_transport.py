import socket as plain
import threading
from contextlib import closing, suppress

import pytest
import zmq

from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client.transport.keys import ClientKeys, ServerKeys, generate_keys
from spmsd_client.transport.link import Link
from spmsd_client.transport.requester import NoAnswer, Requester
from spmsd_client.transport.sockets import ConnectionEvents, bind
from tests.support import free_endpoint, free_port, wait_for


def heard(link):
    link.tend()
    return [frames[0].bytes for frames in link.messages()]


def test_a_request_after_a_refused_handshake_times_out_and_a_later_one_is_answered(context):
    endpoint = free_endpoint()
    with closing(Requester(context, endpoint, None)) as requester:
        with bind(context, zmq.PUB, endpoint, None):
            # libzmq has given this socket up once it cannot be written to.
            wait_for(lambda: not requester.socket.poll(0, zmq.POLLOUT))
            with pytest.raises(NoAnswer):
                requester.ask({"op": "status"}, 0.05)

        def bound():
            with suppress(UserError):
                return bind(context, zmq.REP, endpoint, None)

        server = wait_for(bound)
        wait_for(lambda: requester.send({"op": "status"}) or server.poll(200))
        assert wire.decode(server.recv()) == {"op": "status"}


def test_a_silent_name_server_stalls_nothing_and_the_link_comes_up_when_it_answers(context, monkeypatch):
    answering = threading.Event()

    def look_up(*_):
        answering.wait()
        return [(None, None, None, None, ("127.0.0.1", 0))]

    monkeypatch.setattr(plain, "getaddrinfo", look_up)
    port = free_port()
    sender = bind(context, zmq.PUB, f"tcp://127.0.0.1:{port}", None)
    with (
        closing(Link(context, f"tcp://acquisition.invalid:{port}", None, 60)) as by_name,
        closing(Link(context, f"tcp://127.0.0.1:{port}", None, 60)) as by_number,
        closing(Requester(context, f"tcp://acquisition.invalid:{port}", None)) as requester,
    ):
        with pytest.raises(NoAnswer):
            requester.ask({"op": "status"}, 0.05)
        wait_for(lambda: sender.send(b"a") or heard(by_number))
        assert not heard(by_name)
        answering.set()
        wait_for(lambda: sender.send(b"b") or heard(by_name))


def test_events_that_nobody_reads_stall_no_socket(context):
    endpoint = free_endpoint()
    server = bind(context, zmq.PULL, endpoint, None)
    events = ConnectionEvents(server, zmq.EVENT_ALL)
    # Each failure is an event, and libzmq's usual queue holds 2,000.
    for _ in range(2100):
        with suppress(zmq.ZMQError):
            server.bind(endpoint)
    client = context.socket(zmq.PUSH)
    client.connect(endpoint)
    client.send(b"through")
    assert server.poll(30_000)
    assert len(list(events)) > 2000
    events.close()


def test_the_oldest_protocol_which_an_http_request_can_pass_for_is_refused(context):
    port = free_port()
    server = bind(context, zmq.ROUTER, f"tcp://127.0.0.1:{port}", None)
    with plain.create_connection(("127.0.0.1", port), 30) as client, suppress(ConnectionResetError):
        # In ZMTP 1.0 the P is the length of a first frame.
        client.sendall(b"POST / HTTP/1.1\r\nX: ".ljust(ord("P") + 1) + b"\x01\x01\x03\x00hi")
        while client.recv(100):
            pass
    assert not server.poll(0)


def test_a_removed_key_loses_its_connection_and_the_others_come_back(context, tmp_path):
    keys = {name: generate_keys(tmp_path, name) for name in ("server", "kept", "removed")}
    server_keys = ServerKeys(context, keys["server"][1], tmp_path)
    endpoint = free_endpoint()
    with (
        bind(context, zmq.PUB, endpoint, server_keys) as server,
        zmq.Context() as other,
        closing(Link(other, endpoint, ClientKeys(keys["kept"][1], keys["server"][0]), 60)) as kept,
        closing(Link(other, endpoint, ClientKeys(keys["removed"][1], keys["server"][0]), 60)) as removed,
    ):
        for link in (kept, removed):
            wait_for(lambda link=link: server.send(b"before") or heard(link))
        keys["removed"][0].unlink()
        server_keys.reload()
        server_keys.drop_removed(server)
        wait_for(lambda: heard(removed) is None or not removed.connected)
        wait_for(lambda: server_keys.drop_removed(server) or server.send(b"after") or b"after" in heard(kept))
        assert b"after" not in heard(removed)
    context.term()
