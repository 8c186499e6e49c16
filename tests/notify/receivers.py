"""A mail server and a webhook on loopback."""

import email
import email.policy
import json
import queue
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support import free_port

PASSWORD = "hunter2secret"


class Webhook:
    """It refuses connections until it is entered."""

    def __init__(self, status=200):
        self.port = free_port()
        self.url = f"json://user:{PASSWORD}@127.0.0.1:{self.port}/hook/{PASSWORD}"
        self.status = status
        self.received = queue.SimpleQueue()

    def next(self):
        return self.received.get(timeout=60)

    def __enter__(self):
        webhook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if webhook.status == 200:
                    webhook.received.put(body)
                self.send_response(webhook.status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = HTTPServer(("127.0.0.1", self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.02,)).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


@contextmanager
def mail_server():
    """Yields its URL and a queue of the mails."""
    mails = queue.SimpleQueue()

    class Handler:
        async def handle_DATA(self, _server, _session, envelope):
            mails.put(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    def check(_server, _session, _envelope, _mechanism, login):
        return AuthResult(success=login.password == PASSWORD.encode(), handled=False)

    port = free_port()
    server = Controller(Handler(), "127.0.0.1", port, authenticator=check, auth_require_tls=False)
    server.start()
    try:
        yield f"mailto://user:{PASSWORD}@127.0.0.1:{port}?from=station@example.org&to=operator@example.org", mails
    finally:
        server.stop()
