"""The `[notify]` table of the configuration."""

import datetime
import difflib
import hashlib
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

from msgspec import Meta, Struct

from spmsd.monitor.alerts import ALERT_NAMES, is_plume

_MOST_ADDRESSES = 16
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9]{0,19})://\S")
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)")
_EVERYTHING = ("faults", "plumes")
_HASH_ROUNDS = 50_000


@dataclass(frozen=True)
class Address:
    number: int
    url: str = field(repr=False)
    alerts: tuple[str, ...]
    wants_summary: bool

    @property
    def label(self) -> str:
        """Only the scheme is safe to show: many services put a token where the host would be."""
        return f"address {self.number} ({self.url.partition(':')[0].lower()})"

    @cached_property
    def key(self) -> str:
        """Stands for the URL in the state folder. It is slow to compute, so that a password is slow to guess."""
        return hashlib.pbkdf2_hmac("sha256", self.url.encode(), b"spmsd notify", _HASH_ROUNDS, 8).hex()

    def wants(self, alert_name: str) -> bool:
        return alert_name in self.alerts or ("plumes" if is_plume(alert_name) else "faults") in self.alerts


class AddressSettings(Struct, frozen=True):
    """An address with a choice of its own."""

    url: str
    alerts: tuple[str, ...] = _EVERYTHING
    daily_summary: bool = True

    def __post_init__(self) -> None:
        _check_url(self.url, "url")
        _check_alerts(self.alerts)

    def __repr__(self) -> str:
        return "AddressSettings(...)"


class NotifySettings(Struct, frozen=True):
    urls: Annotated[tuple[str, ...], Meta(max_length=_MOST_ADDRESSES)] = ()
    # What `urls` are told of: names of alerts, "faults" and "plumes".
    alerts: tuple[str, ...] = _EVERYTHING
    address: Annotated[tuple[AddressSettings, ...], Meta(max_length=_MOST_ADDRESSES)] = ()
    # The station's name in each title. The computer's name if empty.
    station: Annotated[str, Meta(max_length=60)] = ""
    # Such as "08:00", in the computer's time zone. Empty for none.
    daily_summary_at: str = ""
    # An alert that comes back sooner than this is flapping. 0 sends every change.
    fold_s: Annotated[float, Meta(ge=0, le=86_400)] = 600.0

    def __post_init__(self) -> None:
        for number, url in enumerate(self.urls, 1):
            _check_url(url, f"urls: number {number}")
        _check_alerts(self.alerts)
        if self.daily_summary_at and not _TIME_OF_DAY.fullmatch(self.daily_summary_at):
            raise ValueError('daily_summary_at must be a time of day such as "08:00"')

    def __repr__(self) -> str:
        return "NotifySettings(...)"

    @property
    def summary_time(self) -> datetime.time | None:
        found = _TIME_OF_DAY.fullmatch(self.daily_summary_at)
        return datetime.time(int(found[1]), int(found[2])) if found else None

    def addresses(self) -> list[Address]:
        """A URL that is listed twice counts once, with its last choice."""
        listed = [*(AddressSettings(url, self.alerts) for url in self.urls), *self.address]
        by_url = {
            own.url.strip(): Address(number, own.url.strip(), own.alerts, own.daily_summary)
            for number, own in enumerate(listed, 1)
        }
        return list(by_url.values())


def _check_url(url: str, key: str) -> None:
    if not _SCHEME.match(url.strip()):
        raise ValueError(f"{key} is not an Apprise URL, which begins like mailtos:// or ntfy://")


def _check_alerts(names: tuple[str, ...]) -> None:
    known = (*_EVERYTHING, *ALERT_NAMES)
    for name in names:
        if name not in known and not is_plume(name):
            close = difflib.get_close_matches(name, known, 1)
            advice = f"did you mean {close[0]}?" if close else f"known: {', '.join(known)}"
            raise ValueError(f"alerts: {name.partition(':')[0][:40]!r} is no alert; {advice}")
