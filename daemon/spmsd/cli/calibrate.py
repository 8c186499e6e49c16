from typing import Annotated

import typer

from spmsd.cli import options
from spmsd.cli.session import Tally, config_for, reading_options, unwind_on_sigterm


@options.with_reading_flags
def calibrate(
    paths: options.PathsArgument,
    out: options.OutOption,
    config: options.ConfigOption = None,
    instrument: options.InstrumentOption = None,
    method: options.MethodOption = None,
    workers: options.WorkersOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
    cal: options.CalOption = None,
    find_axis: options.FindAxisOption = False,
    unit_mass: options.UnitMassOption = False,
    *,
    reading: options.ReadingFlags,
) -> None:
    """Calibrate files, folders or a journal."""
    from spmsd._support.memory import keep_freed_memory
    from spmsd.files.calibrated import calibrated_now, default_workers
    from spmsd.files.misses import MissWriter
    from spmsd.files.readers.reading import read_inputs
    from spmsd.files.writers.output import check_not_an_input, check_output, write_results, writes_from_tables
    from spmsd.store.journal.schema import is_journal

    unwind_on_sigterm()
    keep_freed_memory()
    check_output(out)
    check_not_an_input(out, paths)
    loaded = config_for(paths, config, instrument, method=method, workers=workers, cal=cal, find_axis=find_axis)
    settings = loaded.calibration
    read_options = reading_options(reading, loaded.reading, cal, find_axis=settings.find_axis)
    provenance = settings.provenance() | {"timezone": read_options.settings.timezone}
    with_messages = unit_mass or not writes_from_tables(out)
    worker_count = loaded.workers or default_workers(paths)
    tally = Tally()
    with MissWriter(out) as misses:
        inputs = read_inputs(paths, read_options, tally.skip, leave_out=out, on_miss=misses.add)
        batches = calibrated_now(inputs, settings, tally.skip, worker_count, scheduler, with_messages)
        write_results(out, tally.follow(batches, preset=settings.instrument), provenance, unit_mass)
        if journals := [path for path in paths if is_journal(path)]:
            from spmsd.files.exported import stored_misses  # slow to import
            from spmsd.store.history import Filter

            for miss in stored_misses(journals, Filter(), tally.skip):
                misses.add(miss)
    line = f"Wrote {out}: {tally}."
    if misses.count:
        hit_rate = tally.particles / (tally.particles + misses.count)
        line += f" Wrote {misses.path}: {misses.count:,} misses, a hit rate of {hit_rate:.1%}."
    tally.finish(line)
