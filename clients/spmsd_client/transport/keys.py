"""CURVE keys. The side that binds lets in only listed keys; the side that connects must know its key."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq
import zmq.auth
from zmq.utils import z85

from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import LimitedLog, log

_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_REBIND_TRIES = 20
_REBIND_PAUSE_S = 0.005


def generate_keys(folder: Path, name: str) -> tuple[Path, Path]:
    """Write NAME.key and NAME.key_secret, which only the owner can read."""
    if not name or name != Path(name).name:
        raise UserError(f"{name!r} cannot be a file's name; give the folder with --dir")
    paths = folder / f"{name}.key", folder / f"{name}.key_secret"
    if any(path.exists() for path in paths):
        raise UserError(f"{paths[0]} or its secret exists already; keys are never overwritten")
    folder.mkdir(parents=True, exist_ok=True)
    os.close(os.open(paths[1], os.O_CREAT | os.O_EXCL, 0o600))
    zmq.auth.create_certificates(folder, name)
    return paths


def public_key(path: str | Path) -> bytes:
    return _load(path)[0]


def key_pair(path: str | Path) -> tuple[bytes, bytes]:
    public, secret = _load(path)
    if secret is None:
        raise UserError(f"{path} holds no secret key; give the .key_secret file")
    return public, secret


def _load(path: str | Path) -> tuple[bytes, bytes | None]:
    try:
        keys = zmq.auth.load_certificate(path)
    except (OSError, ValueError, IndexError) as error:
        raise UserError(f"cannot read the key file {path}: {error}") from None
    if any(key is not None and len(key) != 40 for key in keys):
        raise UserError(f"{path} is not a key file; make one with `spmsd keygen`")
    return keys


class ClientKeys:
    """For a socket that connects."""

    def __init__(self, secret_key: str | Path, server_key: str | Path) -> None:
        self._pair = key_pair(secret_key)
        self._server = public_key(server_key)

    def apply(self, socket: zmq.Socket[Any]) -> None:
        socket.curve_publickey, socket.curve_secretkey = self._pair
        socket.curve_serverkey = self._server


def client_keys(secret_key: str | Path | None, server_key: str | Path | None) -> ClientKeys | None:
    if secret_key and server_key:
        return ClientKeys(secret_key, server_key)
    if secret_key or server_key:
        raise UserError("an encrypted link needs both keys: this side's secret one and the other side's public one")
    return None


class ServerKeys:
    """For the sockets of one context that bind. Lets in the keys of a folder, and logs those it refuses."""

    def __init__(self, context: zmq.Context[Any], secret_key: str | Path, allowed_keys: str | Path) -> None:
        self._pair = key_pair(secret_key)
        self._folder = Path(allowed_keys)
        self._log = LimitedLog()
        self._allowed: set[bytes] = set()
        # Each socket is marked with the number of removals that it has acted on.
        self._removals = 0
        self._removals_of: dict[zmq.Socket[Any], int] = {}
        self._unbound: dict[zmq.Socket[Any], str] = {}
        self.reload()
        handler = context.socket(zmq.REP)
        handler.linger = 0
        handler.bind(_ZAP_ENDPOINT)
        threading.Thread(target=self._answer, args=(handler,), name="spmsd-keys", daemon=True).start()

    def reload(self) -> None:
        if not self._folder.is_dir():
            raise UserError(f"the allowed keys must be a folder of .key files, and {self._folder} is none")
        before = self._allowed
        self._allowed = {public_key(path) for path in self._folder.glob("*.key")}
        for key in before - self._allowed:
            log.info("key_removed", key=key.decode())
            self._removals += 1

    def apply(self, socket: zmq.Socket[Any]) -> None:
        socket.curve_publickey, socket.curve_secretkey = self._pair
        socket.curve_server = True
        self._removals_of[socket] = self._removals

    def drop_removed(self, socket: zmq.Socket[Any]) -> None:
        """Call often, from the socket's own thread. After a key was removed, every peer must show its key again.

        libzmq cannot end one connection, so the socket is bound anew. The other peers are back within a moment.
        """
        if self._removals_of[socket] != self._removals and socket not in self._unbound:
            self._removals_of[socket] = self._removals
            self._unbound[socket] = socket.getsockopt_string(zmq.LAST_ENDPOINT)
            socket.unbind(self._unbound[socket])
        if socket in self._unbound:
            self._bind_again(socket)

    def _bind_again(self, socket: zmq.Socket[Any]) -> None:
        # The old listener closes on libzmq's own thread.
        for _ in range(_REBIND_TRIES):
            time.sleep(_REBIND_PAUSE_S)
            with suppress(zmq.ZMQError):
                socket.bind(self._unbound[socket])
                del self._unbound[socket]
                return
        self._log.warning("cannot_listen", endpoint=self._unbound[socket], advice="it is tried again")

    def _answer(self, handler: zmq.Socket[Any]) -> None:
        """The ZeroMQ Authentication Protocol, RFC 27. Ends when the context does."""
        with handler, suppress(zmq.ContextTerminated):
            while True:
                version, request_id, _, address, _, _, *credentials = handler.recv_multipart()
                key = z85.encode(credentials[0]) if credentials else b""
                is_allowed = key in self._allowed
                if not is_allowed:
                    self._log.warning("key_refused", key=key.decode(), address=address.decode(errors="replace"))
                handler.send_multipart([version, request_id, b"200" if is_allowed else b"400", b"", b"", b""])


def server_keys(
    context: zmq.Context[Any], secret_key: str | Path | None, allowed_keys: str | Path | None
) -> ServerKeys | None:
    if secret_key and allowed_keys:
        return ServerKeys(context, secret_key, allowed_keys)
    if secret_key or allowed_keys:
        raise UserError("an encrypted socket needs both a secret key and a folder of allowed keys")
    return None
