"""What is still to be sent, in a file that a restart goes on from."""

from pathlib import Path

import msgspec
from msgspec import Struct, field

from spmsd.notify.folding import Folding
from spmsd.notify.wording import Message
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import set_aside, write_whole
from spmsd_client._support.logs import log

FILE_NAME = "notifications.json"
FORMAT_VERSION = 1


class Period(Struct):
    """The time since the last daily summary."""

    since: float
    totals: dict[str, int]
    fired: dict[str, int] = {}


class Outbox(Struct):
    version: int = FORMAT_VERSION
    # By the key of each address, the oldest first.
    waiting: dict[str, list[Message]] = {}
    folding: Folding = field(default_factory=Folding)
    period: Period | None = None


class _Versioned(Struct):
    version: int


def load_outbox(path: Path) -> Outbox:
    try:
        content = path.read_bytes()
        if (version := msgspec.json.decode(content, type=_Versioned).version) > FORMAT_VERSION:
            raise UserError(f"{path} has format version {version}, from a newer spmsd")
        return msgspec.json.decode(content, type=Outbox)
    except FileNotFoundError:
        return Outbox()
    except (msgspec.DecodeError, UnicodeDecodeError):
        log.error("unsent_notifications_damaged", kept_as=str(set_aside(path)))
        return Outbox()


def save_outbox(path: Path, outbox: Outbox) -> None:
    write_whole(path, msgspec.json.encode(outbox))
