from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from spmsd.cli import options, selecting
from spmsd.cli.report import PathsArgument, RecordedInstrumentOption
from spmsd.cli.session import Tally, config_for, reading_options, say, unwind_on_sigterm


@options.with_reading_flags
def explore(
    paths: PathsArgument = None,
    http: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve the pages.")] = "127.0.0.1:9556",
    traces: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="The raw files, to show particles over their traces.")
    ] = None,
    classes: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where classes are saved.  [default: classes.msgpack, in the state or here]"),
    ] = None,
    types: selecting.TypesOption = None,
    state_dir: options.StateDirOption = None,
    config: options.ConfigOption = None,
    instrument: RecordedInstrumentOption = None,
    *,
    reading: options.ReadingFlags,
) -> None:
    """Explore stored particles in a browser, with no daemon."""
    from spmsd.files.calibrated import default_workers
    from spmsd.files.open_history import open_history
    from spmsd.store.journal.schema import is_journal
    from spmsd.web.explore.routes import history_routes, one_at_a_time
    from spmsd.web.explore.subject import Subject
    from spmsd.web.explore.traces import TraceFinder
    from spmsd.web.pages import page_routes
    from spmsd.web.server import HttpServer
    from spmsd_client._support.errors import UserError
    from spmsd_client.class_file import CLASSES_FILE

    unwind_on_sigterm()
    paths = paths or [selecting.default_state_path(config, state_dir)]
    if missing := [path for path in (*paths, *(traces or ())) if not path.exists()]:
        raise UserError(f"{missing[0]} does not exist")
    configured = config_for(paths, config, instrument)
    settings = configured.calibration
    new_types = selecting.types_of(types)
    is_stored = len(paths) == 1 and is_journal(paths[0])
    read_options = reading_options(reading, configured.reading)
    tally = Tally()
    # It listens before the files are read, so that a port in use is told at once.
    with (
        closing(HttpServer(http, page_routes("explore.html"), configured.http_hosts)) as server,
        open_history(paths, read_options, settings, tally.skip, default_workers(paths), tally.follow) as history,
    ):
        subject = Subject(
            history.path,
            ", ".join(path.absolute().name for path in paths[:3]) + (", ..." if paths[3:] else ""),
            settings.instrument,
            new_types or settings.types(),
            (classes or _folder_for_classes(paths[0], is_stored) / CLASSES_FILE).absolute(),
            configured.note,
            retype=new_types is not None,
            plume_settings=None if is_stored else configured.alerts,
        )
        raw_paths = traces or ([] if is_stored else paths)
        finder = TraceFinder(raw_paths, reading_options(reading, configured.reading, on_note=None))
        server.routes |= history_routes(lambda: subject, one_at_a_time, finder.input_of)
        skipped = f" Skipped: {tally.skipped_count:,}." if tally.skipped_count else ""
        say(f"Open http://{http}/ in a browser.{skipped} Ctrl-C ends it.")
        server.serve()


def _folder_for_classes(path: Path, is_stored: bool) -> Path:
    if not is_stored:
        return Path()
    return path if path.is_dir() else path.parent
