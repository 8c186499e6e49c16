"""A program that reads an order as JSON, sends it, and prints "sent" or the cause of its failure.

Apprise's own log can quote the URL, so only words that are written here ever leave this process.
"""

import io
import json
import logging
import re
import signal
import sys
from contextlib import redirect_stdout

# A server that is slow to answer has often taken the message, and would get it again.
_LEAST_READ_TIMEOUT_S = 30.0
_LEAST_CONNECT_TIMEOUT_S = 10.0
_CAUSES = (
    (r"Connection refused", "the connection was refused; check the host and the port"),
    (r"resolve|name resolution|Name or service|getaddrinfo", "the host's name is not found; check it, and the link"),
    (r"unreachable|No route", "there is no way to the host; check the link"),
    (r"timed out|Timeout", "there was no answer in time"),
    (r"CERTIFICATE_VERIFY", "the server's certificate is not trusted"),
    (r"\[SSL|STARTTLS", "encryption failed; check the port, and whether the scheme should end in s"),
    (r"\(53[045],|error=40[13]|AUTH extension", "the user, password or token was not accepted"),
    (r"\(55\d,", "the mail server refused the sender or the recipient"),
)


def send(url: str, title: str, body: str, kind: str) -> str:
    import apprise

    said = io.StringIO()
    logger = logging.getLogger("apprise")
    logger.addHandler(logging.StreamHandler(said))
    logger.setLevel(logging.DEBUG)
    service = apprise.Apprise.instantiate(url, apprise.AppriseAsset(async_mode=False))
    if service is None:
        return "Apprise does not understand this URL; check its scheme and its parts"
    service.socket_read_timeout = max(service.socket_read_timeout, _LEAST_READ_TIMEOUT_S)
    service.socket_connect_timeout = max(service.socket_connect_timeout, _LEAST_CONNECT_TIMEOUT_S)
    sender = apprise.Apprise()
    sender.add(service)
    if sender.notify(body, title, apprise.NotifyType(kind), body_format=apprise.NotifyFormat.TEXT):
        return "sent"
    return _cause(said.getvalue())


def _cause(log_text: str) -> str:
    for pattern, cause in _CAUSES:
        if re.search(pattern, log_text):
            return cause
    code = re.search(r"error=([1-5]\d\d)\b", log_text)
    return f"the server answered with HTTP status {code[1]}" if code else "the service did not take the message"


def main() -> None:
    if sys.platform != "win32":
        # It outlives neither its time nor, by much, the daemon; but a stop of the service lets it finish.
        signal.alarm(int(sys.argv[1]))
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        with redirect_stdout(io.StringIO()):
            outcome = send(**json.load(sys.stdin))
    except Exception as error:
        outcome = f"Apprise failed with {type(error).__name__}"
    print(outcome, flush=True)


if __name__ == "__main__":
    main()
