import stat

import pytest

from spmsd_client import Publisher, Subscriber
from spmsd_client._support.errors import UserError
from spmsd_client.transport.keys import generate_keys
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


def test_only_the_local_page_can_accept_a_baseline(station):
    station.start()
    own = {"X-Spmsd": "1"}
    for headers, status in (({}, 403), (own | {"Host": "elsewhere.example"}, 403), (own, 200)):
        assert station.get("/api/accept-baseline", method="POST", headers=headers)[0] == status
