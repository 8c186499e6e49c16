"""What commands share while they run: stopping, progress, skipped files, and a question to the daemon."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from spmsd.cli.options import DateOrder, ReadingFlags
from spmsd_client._support.errors import UserError
from spmsd_client._support.text import printable

if TYPE_CHECKING:
    from spmsd.config import Config
    from spmsd.files.readers.items import ReadOptions
    from spmsd.files.readers.settings import ReadingSettings
    from spmsd.particle.batches import Results

# The preset is checked on this many first batches, and from then on in one of this many.
_CHECKED_EVERY = 10
_SHOWN_SKIPS = 200
_AS_NAMED = "as named"
_PIPE_PROGRESS_EVERY_S = 5.0


def say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def stop_event(duration_s: float | None = None) -> threading.Event:
    """Set at Ctrl-C, SIGTERM or the end of the duration."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # From another thread: the interrupted one may hold the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    if duration_s is not None:
        timer = threading.Timer(duration_s, stop.set)
        timer.daemon = True
        timer.start()
    return stop


def unwind_on_sigterm() -> None:
    """So that a half-written file is cleared away."""

    def unwind(*_: object) -> NoReturn:
        sys.exit(128 + signal.SIGTERM)

    signal.signal(signal.SIGTERM, unwind)


def note(text: str) -> None:
    say(f"note: {text}")


def read_options(
    timezone: str | None, date_order: DateOrder | None, cal: Path | None = None, **others: Any
) -> "ReadOptions":
    return reading_options({"timezone": timezone, "date_order": date_order}, None, cal, **others)


def reading_settings(flags: ReadingFlags, configured: "ReadingSettings | None" = None) -> "ReadingSettings":
    """Flags override the configuration's `[reading]` table."""
    import msgspec

    from spmsd._support.settings_file import convert
    from spmsd.files.readers.settings import ReadingSettings

    values = msgspec.to_builtins(configured or ReadingSettings())
    values |= {name: str(value) for name, value in flags.items() if value is not None and name != "column"}
    for assignment in flags.get("column") or ():
        meaning, equals, header = assignment.partition("=")
        if not equals:
            raise UserError(f"--column: {assignment!r} must be MEANING=HEADER, such as size=Dp")
        values["columns"][meaning.strip().lower()] = header.strip()
    return convert(values, ReadingSettings, "flags")


def reading_options(
    flags: ReadingFlags,
    configured: "ReadingSettings | None" = None,
    cal: Path | None = None,
    on_note: Callable[[str], None] | None = note,
    **others: Any,
) -> "ReadOptions":
    from spmsd.files.readers.atofms_sidecars import read_cal
    from spmsd.files.readers.items import ReadOptions

    axes = read_cal(cal) if cal else None
    return ReadOptions.from_settings(reading_settings(flags, configured), on_note, axes=axes, **others)


def chosen_preset(paths: Sequence[Path], config: Path | None, instrument: str | None) -> tuple[str, str]:
    """The preset for work on files, and why: by the flag, the configuration, the input's record, or its format."""
    from spmsd._support.settings_file import read_toml
    from spmsd.config import load_config
    from spmsd.files.calibrated import stored_provenance
    from spmsd.files.readers.presets import implied_preset, known_preset

    if instrument or (config and "instrument" in map(str.lower, read_toml(config))):
        return load_config(config, instrument=instrument).instrument, _AS_NAMED
    recorded = stored_provenance(paths[0]).get("settings") if paths else None
    if isinstance(recorded, dict) and (preset := known_preset(recorded.get("instrument"))):
        return preset, f"as {paths[0].absolute().name} records"
    if preset := implied_preset(paths):
        return preset, "by the input's format"
    return load_config().instrument, "as the input does not tell its instrument"


def config_for(paths: Sequence[Path], config: Path | None, instrument: str | None = None, **flags: Any) -> "Config":
    """The configuration for work on files. Where neither flag nor file names a preset, the choice is said."""
    from spmsd.config import load_config

    preset, reason = chosen_preset(paths, config, instrument)
    if reason != _AS_NAMED and paths and paths[0].exists():
        note(f"the preset is {preset}, {reason}; --instrument sets another")
    return load_config(config, instrument=preset, **flags)


class Tally:
    """Counts particles, shows progress, and names what is skipped."""

    def __init__(self) -> None:
        self.particles = 0
        self.spectra = 0
        self.calibrated = 0
        self.at_whole_masses = 0
        self.skipped_count = 0
        self._doubt: str | None = None
        self.skipped: list[str] = []

    def skip(self, origin: str, cause: str) -> None:
        self.skipped_count += 1
        if self.skipped_count <= _SHOWN_SKIPS:
            self.skipped.append(f"{origin}: {cause}")
            say(f"skipped {origin}: {cause}")

    def follow(
        self, batches: Iterable["Results"], may_be_empty: bool = False, preset: str | None = None
    ) -> Iterator["Results"]:
        """With the `preset` that they are calibrated with, `finish` says if they contradict it."""
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        from spmsd.monitor.preset_check import PresetCheck

        check = PresetCheck(preset) if preset else None
        console = Console(stderr=True)
        columns = (SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn())
        is_live = console.is_terminal
        said_at_s = time.monotonic()
        with Progress(*columns, console=console, transient=True, disable=not is_live, refresh_per_second=4) as progress:
            task = progress.add_task("Starting (the first time, this compiles for about a minute)", total=None)
            for number, batch in enumerate(batches):
                self._count(batch)
                if check and (number < _CHECKED_EVERY or number % _CHECKED_EVERY == 0):
                    check.add(batch.table)
                progress.update(task, description=str(self))
                if not is_live and time.monotonic() - said_at_s > _PIPE_PROGRESS_EVERY_S:
                    said_at_s = time.monotonic()
                    say(f"{self} so far")
                yield batch
        self._doubt = check.doubt() if check else None
        if not (self.particles or may_be_empty):
            raise UserError("no particle could be read")

    def _count(self, batch: "Results") -> None:
        spectra = batch.table.spectra
        self.particles += len(batch)
        self.spectra += int((spectra["status"] >= 0).sum())
        self.calibrated += int((spectra["status"] == 0).sum())
        self.at_whole_masses += int((spectra["whole_masses"] & (spectra["status"] >= 0)).sum())

    def finish(self, line: str) -> None:
        """Exits with 1 if anything was skipped."""
        say(line + (f" Skipped: {self.skipped_count:,}." if self.skipped_count else ""))
        if self.at_whole_masses:
            say(
                f"{self.at_whole_masses:,} spectra came at whole masses, so they have no axis and no ion names. "
                "Selections such as mz(51) > 2% and classes work on them."
            )
        if self._doubt:
            say(f"warning: {self._doubt}")
        elif self.calibrated < (self.spectra - self.at_whole_masses) / 2:
            say("Most spectra did not calibrate. Check --instrument and --method, or try --find-axis.")
        raise typer.Exit(1 if self.skipped_count else 0)

    def __str__(self) -> str:
        counted = f"{self.particles:,} particle{'s' * (self.particles != 1)}"
        if self.spectra == self.at_whole_masses:
            return counted
        return f"{counted}, {self.calibrated / (self.spectra - self.at_whole_masses):.1%} of spectra calibrated"


def ask_daemon(endpoint: str, secret_key: Path | None, server_key: Path | None, op: str, **fields: Any) -> Any:
    import zmq

    from spmsd_client.transport.keys import client_keys
    from spmsd_client.transport.requester import Requester

    with closing(Requester(zmq.Context.instance(), endpoint, client_keys(secret_key, server_key))) as requester:
        return requester.ask({"op": op, **fields}, 3.0)
