from pathlib import Path
from typing import Annotated

import typer

from spmsd.cli import options
from spmsd.cli.session import Tally, note, reading_options, stop_event
from spmsd_client._support.errors import UserError


@options.with_reading_flags
def feed(
    paths: options.PathsArgument,
    bind: Annotated[str, typer.Option(metavar="ENDPOINT", help="Where to publish.")] = "tcp://127.0.0.1:5555",
    backfill: Annotated[str | None, typer.Option(metavar="ENDPOINT", help="Where to answer `resend`.")] = None,
    rate: Annotated[float, typer.Option(min=0, help="Particles a second; 0 is as fast as the daemon takes them.")] = 0,
    follow: Annotated[bool, typer.Option("--follow", help="Go on publishing what is written into the folder.")] = False,
    settle: Annotated[
        float,
        typer.Option(min=0.2, metavar="S", help="With --follow: how long to wait for a particle's other polarity."),
    ] = 5.0,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="With --follow: where to remember the place.")
    ] = None,
    source: Annotated[str | None, typer.Option(metavar="NAME", help="The instrument's name.")] = None,
    run: Annotated[
        str | None, typer.Option(metavar="NAME", help="Number from 0 under this name, to feed files again.")
    ] = None,
    cal: options.CalOption = None,
    find_axis: options.FindAxisOption = False,
    secret_key: options.SecretKeyOption = None,
    allowed_keys: options.AllowedKeysOption = None,
    # For the daemon's own feeder, which writes into the daemon's log.
    only_log: Annotated[bool, typer.Option("--only-log", hidden=True)] = False,
    *,
    reading: options.ReadingFlags,
) -> None:
    """Publish files as an acquisition PC would."""
    from spmsd.files.follow.feeding import Feeding
    from spmsd_client._support.files import default_state_dir
    from spmsd_client._support.logs import configure_logging, log

    configure_logging()
    if follow and len(paths) != 1:
        raise UserError("--follow takes one folder; its subfolders are followed too")
    tally = Tally()
    on_note = (lambda guess: log.info("reading_note", note=guess)) if follow else note
    on_damage = (lambda origin, cause: log.warning("file_skipped", file=origin, cause=cause)) if follow else tally.skip
    read_with = reading_options(
        reading, None, cal, on_note, find_axis=find_axis, source=source, run=run, growing=follow
    )
    feeding = Feeding(bind, backfill, rate, secret_key, allowed_keys, read_with, on_damage, stop_event())
    count = feeding.follow(paths[0], state_dir or default_state_dir(), settle) if follow else feeding.replay(paths)
    if not (count or follow or feeding.stop.is_set()):
        raise UserError("no particle could be read")
    if only_log:
        log.info("feeder_stopped", sent=count)
    else:
        tally.finish(f"Sent {count:,} particles.")
