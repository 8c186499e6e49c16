from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spmsd.cli import options, selecting
from spmsd.cli.session import Tally, config_for, note, reading_options, unwind_on_sigterm
from spmsd_client._support.errors import UserError

if TYPE_CHECKING:
    from spmsd.config import Config
    from spmsd.store.history import Filter, History, Summary
    from spmsd_client.art2a import Model

_PARTICLES_TO_FIND_CLASSES = 5000


class By(StrEnum):
    TYPE = "type"
    MARKER = "marker"
    CLASS = "class"
    HIT_RATE = "hit-rate"


class Over(StrEnum):
    TIME = "time"
    SIZE = "size"


@options.with_reading_flags
def series(
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .csv.")],
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PATH]...", help="A state folder, or files.  [default: the daemon's]"),
    ] = None,
    by: Annotated[By, typer.Option(help="What gets a column each.")] = By.TYPE,
    every: Annotated[str, typer.Option(metavar="INTERVAL", help="Such as 30s, 10min, 1h or 1d.")] = "1h",
    over: Annotated[Over, typer.Option(help="With size, a row is a size bin; for types and the hit rate.")] = Over.TIME,
    where: selecting.WhereOption = None,
    start: selecting.StartOption = None,
    end: selecting.EndOption = None,
    source: Annotated[str | None, typer.Option(metavar="NAME", help="Only this instrument's particles.")] = None,
    types: selecting.TypesOption = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Saved classes.  [default: the state folder's, else found now]")
    ] = None,
    instrument: options.InstrumentOption = None,
    state_dir: options.StateDirOption = None,
    config: options.ConfigOption = None,
    *,
    reading: options.ReadingFlags,
) -> None:
    """Count particles for each interval: by type, marker or class, or as a hit rate."""
    from spmsd.files import count_tables
    from spmsd.files.calibrated import default_workers
    from spmsd.files.open_history import open_history
    from spmsd.files.writers.output import check_not_an_input, check_output
    from spmsd.store.history import Filter

    unwind_on_sigterm()
    check_output(out, (".csv",))
    every_s = count_tables.interval_s(every)
    _check_flags(by, over, model)
    paths = paths or [selecting.default_state_path(config, state_dir)]
    check_not_an_input(out, paths)
    settings = config_for(paths, config, instrument)
    read = reading_options(reading, settings.reading)
    first, last = selecting.times_of(start, end, read.times)
    chosen = Filter(first, last, source, selecting.selection_of(where), selecting.types_of(types))
    tally = Tally()
    with open_history(paths, read, settings.calibration, tally.skip, default_workers(paths), tally.follow) as history:
        summary = history.summary()
        if source is not None and source not in (*summary.sources, *summary.sources_with_misses):
            raise UserError(f"--source: there is no {source!r}; there are: {', '.join(summary.sources[:20]) or 'none'}")
        names = _column_names(by, chosen, summary, settings)
        table: dict[str, Any]
        if over is Over.SIZE:
            table = count_tables.by_size(history, chosen, None if by is By.HIT_RATE else names)
        else:
            rows = count_tables.TimeRows(every_s, read.times.zone, summary.start or 0.0)
            if by is By.HIT_RATE:
                table = count_tables.hit_rate_by_time(history, chosen, rows)
            elif by is By.CLASS:
                classes = _classes(history, chosen, model, settings.instrument)
                table = count_tables.classes_by_time(history, chosen, rows, classes)
            else:
                table = count_tables.by_time(history, chosen, rows, "type" if by is By.TYPE else "marker", names)
    count_tables.write_table(out, table)
    if summary.expired:
        note("the oldest particles have expired; they count only in whole hours, without --where, --types or classes")
    counted = "particles with a size" if over is Over.SIZE else "particles"
    tally.finish(f"Wrote {out}: {table['particles'].sum():,} {counted}.")


def _check_flags(by: By, over: Over, model: Path | None) -> None:
    if over is Over.SIZE and by not in (By.TYPE, By.HIT_RATE):
        raise UserError("--over size goes with --by type or --by hit-rate; --where can pick a marker's particles")
    if model is not None and by is not By.CLASS:
        raise UserError("--model goes with --by class")


def _column_names(by: By, chosen: "Filter", summary: "Summary", settings: "Config") -> list[str]:
    """Also those that no particle has, so that a script finds its column in every file."""
    if by is By.MARKER:
        return [*(marker.name for marker in settings.load_library().markers), *summary.markers]
    if chosen.types is not None:
        return list(chosen.types.names)
    configured = settings.calibration.type_names
    # Otherwise they were typed by other rules, whose names may be wholly different.
    return list(configured) if set(summary.types) <= set(configured) else sorted(summary.types)


def _classes(history: "History", chosen: "Filter", model: Path | None, instrument: str) -> "Model":
    from spmsd.selection.classes import find_classes, settings_for
    from spmsd_client.class_file import CLASSES_FILE, load_model

    if model is not None:
        return load_model(model)
    for saved in (history.path / CLASSES_FILE, history.path / "classifier.msgpack"):
        if saved.is_file():
            note(f"the classes are those of {saved}; --model names others")
            return load_model(saved)
    sample = history.sample(chosen, _PARTICLES_TO_FIND_CLASSES)
    note(f"the classes are found now, from {len(sample):,} of the particles; --model names saved ones")
    return find_classes(sample, settings_for(instrument, sample))
