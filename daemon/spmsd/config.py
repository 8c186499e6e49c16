"""The configuration: a TOML file, overridden by flags."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct, field

from spmsd._support.settings_file import convert, read_toml
from spmsd.files.readers.atofms_sidecars import read_cal
from spmsd.files.readers.settings import ReadingSettings
from spmsd.monitor.settings import AlertSettings, Positive, WindowSettings
from spmsd.notify.settings import NotifySettings
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.selection.types import read_rules
from spmsd.store.settings import JournalSettings
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import default_state_dir

_PATH_KEYS = ("state_dir", "follow", "cal", "types", "library")


class SecuritySettings(Struct, frozen=True):
    secret_key: str | None = None
    allowed_keys: str | None = None
    # The public key of each input's sender, in the order of `input`.
    input_keys: tuple[str, ...] = ()


class LimitSettings(Struct, frozen=True):
    queue_mb: Positive = 64.0
    worker_timeout_s: Positive = 10.0
    silent_link_s: Positive = 10.0
    backfill_patience_s: Positive = 30.0


class Config(CalibrationSettings, frozen=True, kw_only=True):
    input: Annotated[tuple[str, ...], Meta(max_length=64)] = ("tcp://127.0.0.1:5555",)
    backfill: tuple[str, ...] = ()
    # A folder that the daemon follows itself, the name of its instrument, and the wait for a second polarity.
    follow: str | None = None
    source: str | None = None
    settle_s: Annotated[float, Meta(ge=0.2, le=3600)] = 5.0
    publish: str = "tcp://127.0.0.1:5556"
    query: str = "tcp://127.0.0.1:5557"
    http: str = "127.0.0.1:9555"
    # Further names under which the dashboard answers, such as that of a proxy.
    http_hosts: tuple[str, ...] = ()
    state_dir: str | None = None
    workers: Annotated[int, Meta(ge=1, le=256)] | None = None
    cal: str | None = None
    # A file with the rules of particle types.
    types_file: str | None = field(default=None, name="types")
    # Shown on the dashboard and in `spmsd status`.
    note: str = ""
    reading: ReadingSettings = ReadingSettings()
    windows: WindowSettings = WindowSettings()
    alerts: AlertSettings = AlertSettings()
    notify: NotifySettings = NotifySettings()
    journal: JournalSettings = JournalSettings()
    security: SecuritySettings = SecuritySettings()
    limits: LimitSettings = LimitSettings()

    def check(self) -> None:
        """What no key can be blamed for alone."""
        if not (self.input or self.follow):
            raise UserError("input: give at least one sender, or a folder to follow")
        if self.backfill and not self.input:
            raise UserError("backfill: a followed folder needs none; leave it out, or give the input that it is for")
        for key, values in (("backfill", self.backfill), ("security.input_keys", self.security.input_keys)):
            if len(values) > len(self.input):
                raise UserError(f"{key}: there are more than inputs; give one for each input, in the same order")
        host, _, port = self.http.rpartition(":")
        if not (host and port.isdecimal() and int(port) < 2**16):
            raise UserError(f"http: {self.http!r} must be HOST:PORT, such as 127.0.0.1:9555")

    @property
    def state_path(self) -> Path:
        return Path(self.state_dir or default_state_dir())

    @property
    def calibration(self) -> CalibrationSettings:
        return CalibrationSettings(**{key: getattr(self, key) for key in CalibrationSettings.__struct_fields__})


def names_instrument(path: Path | None) -> bool:
    """Whether a configuration file names a preset."""
    return path is not None and "instrument" in map(str.lower, read_toml(path))


def load_config(path: Path | None = None, **flags: Any) -> Config:
    """A flag that is None, False or empty was not given. Paths in the file count from its folder."""
    values = {} if path is None else _file_values(path)
    values |= {key: _plain(value) for key, value in flags.items() if value}
    if values.get("follow"):
        values.setdefault("input", [])
    if values.get("cal"):
        values["axis"] = msgspec.to_builtins(read_cal(Path(values["cal"])))
    if values.get("types"):
        values["type_rules"] = msgspec.to_builtins(read_rules(Path(values["types"])))
    config = convert(values, Config, str(path or "flags"))
    config.check()
    return config


def _file_values(path: Path) -> dict[str, Any]:
    """Checked, and only for the keys that the file has."""
    written = read_toml(path)
    checked = msgspec.to_builtins(convert(written, Config, str(path)))
    keys = {key.lower().replace("-", "_") for key in written}
    values = {key: value for key, value in checked.items() if key in keys}
    _count_from(path.parent, values, _PATH_KEYS)
    _count_from(path.parent, values.get("security", {}), SecuritySettings.__struct_fields__)
    return values


def _count_from(folder: Path, table: dict[str, Any], path_keys: tuple[str, ...]) -> None:
    for key in path_keys:
        value = table.get(key)
        if isinstance(value, list | tuple):
            table[key] = [name and str(folder / name) for name in value]
        elif value:
            table[key] = str(folder / value)


def _plain(flag: Any) -> Any:
    """Paths and choices as text."""
    if isinstance(flag, list | tuple):
        return [str(item) for item in flag]
    return flag if isinstance(flag, int) else str(flag)
