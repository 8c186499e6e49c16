"""The senders that the daemon listens to."""

from itertools import zip_longest
from typing import NamedTuple

from spmsd.config import Config
from spmsd_client.transport.keys import ClientKeys, client_keys


class Input(NamedTuple):
    name: str  # the same at every start
    endpoint: str
    backfill: str | None
    keys: ClientKeys | None


def configured_inputs(config: Config) -> list[Input]:
    security = config.security
    return [
        Input(endpoint, endpoint, backfill or None, client_keys(security.secret_key, key) if key else None)
        for endpoint, backfill, key in zip_longest(config.input, config.backfill, security.input_keys)
    ]
