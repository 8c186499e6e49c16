"""The configuration: a TOML file, overridden by flags."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from spmsd._support.settings_file import convert, read_toml
from spmsd.files.readers.atofms_sidecars import read_cal
from spmsd.files.readers.settings import ReadingSettings
from spmsd.monitor.settings import AlertSettings, Positive, WindowSettings
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.store.settings import JournalSettings
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import default_state_dir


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
    input: Annotated[tuple[str, ...], Meta(min_length=1, max_length=64)] = ("tcp://127.0.0.1:5555",)
    backfill: tuple[str, ...] = ()
    publish: str = "tcp://127.0.0.1:5556"
    query: str = "tcp://127.0.0.1:5557"
    http: str = "127.0.0.1:9555"
    # Further names under which the dashboard answers, such as that of a proxy.
    http_hosts: tuple[str, ...] = ()
    state_dir: str | None = None
    workers: Annotated[int, Meta(ge=1, le=256)] | None = None
    cal: str | None = None
    # Shown on the dashboard and in `spmsd status`.
    note: str = ""
    reading: ReadingSettings = ReadingSettings()
    windows: WindowSettings = WindowSettings()
    alerts: AlertSettings = AlertSettings()
    journal: JournalSettings = JournalSettings()
    security: SecuritySettings = SecuritySettings()
    limits: LimitSettings = LimitSettings()

    def check(self) -> None:
        """What no key can be blamed for alone."""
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


def load_config(path: Path | None = None, **flags: Any) -> Config:
    """A flag that is None, False or empty was not given. Paths in the file count from its folder."""
    values: dict[str, Any] = {}
    if path is not None:
        values = msgspec.to_builtins(convert(read_toml(path), Config, str(path)))
        for table, keys in (
            (values, ("state_dir", "cal", "library")),
            (values.get("security", {}), SecuritySettings.__struct_fields__),
        ):
            for key in keys:
                if value := table.get(key):
                    table[key] = (
                        str(path.parent / value)
                        if isinstance(value, str)
                        else [v and str(path.parent / v) for v in value]
                    )
    for key, value in flags.items():
        if value:
            values[key] = (
                [str(v) for v in value]
                if isinstance(value, list | tuple)
                else value
                if isinstance(value, int)
                else str(value)
            )
    if values.get("cal"):
        values["axis"] = msgspec.to_builtins(read_cal(Path(values["cal"])))
    config = convert(values, Config, str(path or "flags"))
    config.check()
    return config
