"""The feeder of `run --follow`. It is `spmsd feed --follow` in a child process, so it keeps the same promises."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import msgspec

from spmsd.config import Config
from spmsd.service.child import child_environment
from spmsd.service.ingest.inputs import Input
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import log

_USER_ERROR_STATUS = 2
_FIRST_PAUSE_S = 1.0
_LONGEST_PAUSE_S = 30.0
_LONGEST_STOP_S = 10.0
# The path of a Unix socket may have 107 bytes.
_LONGEST_PARENT_BYTES = 70


class OwnFeeder:
    def __init__(self, folder: Path, config: Config, state_dir: Path) -> None:
        self._folder = folder
        # Only this user can enter it, so the link needs no keys.
        self._sockets = Path(tempfile.mkdtemp(prefix="spmsd-", dir=_parent_of_sockets()))
        endpoint = f"ipc://{self._sockets}/particles"
        self.input = Input(f"follow {folder}", endpoint, f"ipc://{self._sockets}/backfill", None)
        self._arguments = [
            "--follow",
            "--only-log",
            f"--bind={self.input.endpoint}",
            f"--backfill={self.input.backfill}",
            f"--state-dir={state_dir}",
            *_flags(config),
            str(folder),
        ]
        self._process: subprocess.Popen[bytes] | None = None
        self._has_connected = False
        self._pause_s = _FIRST_PAUSE_S
        self._start_at = 0.0
        self._stop_by: float | None = None

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def tend(self, now: float, is_connected: bool) -> None:
        """Start it, and again whenever it ends. Raises UserError if it refuses its settings at the first try."""
        self._has_connected |= is_connected
        if self._process is None:
            if now >= self._start_at:
                self._start(now)
        elif (status := self._process.poll()) is not None:
            if status == _USER_ERROR_STATUS and not self._has_connected:
                raise UserError(f"cannot follow {self._folder}; the line above says why")
            self._process = None
            self._pause(now)
            log.error("feeder_ended", exit_status=status, advice="it is started again, and goes on where it was")

    def stop(self, now: float) -> bool:
        """Ask it to end. True once it has, or has had its time."""
        if self._stop_by is None:
            self._stop_by = now + _LONGEST_STOP_S
            if self._process:
                self._process.terminate()
        return not self.is_running or now > self._stop_by

    def close(self) -> None:
        if self._process:
            self._process.kill()
            # One that hangs on a dead share cannot be waited for.
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
        shutil.rmtree(self._sockets, ignore_errors=True)

    def _start(self, now: float) -> None:
        command = [sys.executable, "-P", "-m", "spmsd.service.child", str(os.getpid()), "feed", *self._arguments]
        try:
            self._sockets.mkdir(0o700, exist_ok=True)
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, env=child_environment())
        except OSError as error:
            log.error("feeder_not_started", error=str(error))
            self._pause(now)

    def _pause(self, now: float) -> None:
        """Longer each time, unless the last run lasted."""
        if now - self._start_at > 2 * _LONGEST_PAUSE_S:
            self._pause_s = _FIRST_PAUSE_S
        self._start_at = now + self._pause_s
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)


def _parent_of_sockets() -> str:
    usual = os.environ.get("RUNTIME_DIRECTORY", "").split(os.pathsep)[0] or tempfile.gettempdir()
    return usual if len(os.fsencode(usual)) <= _LONGEST_PARENT_BYTES else "/tmp"


def _flags(config: Config) -> list[str]:
    values: dict[str, object] = {"source": config.source, "settle": config.settle_s}
    values |= msgspec.structs.asdict(config.reading)
    del values["columns"]
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in values.items() if value is not None]
    return flags + [f"--column={meaning}={header}" for meaning, header in config.reading.columns.given().items()]
