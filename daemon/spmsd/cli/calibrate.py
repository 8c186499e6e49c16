from typing import Annotated

import typer

from spmsd.cli import options
from spmsd.cli.session import Tally, read_options, unwind_on_sigterm
from spmsd_client._support.errors import UserError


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
    timezone: options.TimezoneOption = None,
    date_order: options.DateOrderOption = None,
    unit_mass: options.UnitMassOption = False,
) -> None:
    """Calibrate files, folders or a journal."""
    from spmsd.config import load_config
    from spmsd.files.calibrated import calibrated_now, default_workers
    from spmsd.files.readers.reading import read_inputs
    from spmsd.files.writers.output import write_results, writes_from_tables

    unwind_on_sigterm()
    if out.exists() and any(path.exists() and path.samefile(out) for path in paths):
        raise UserError(f"--out: {out} is an input; write to another file")
    loaded = load_config(config, instrument=instrument, method=method, workers=workers, cal=cal, find_axis=find_axis)
    tally, settings = Tally(), loaded.calibration
    inputs = read_inputs(
        paths, read_options(timezone, date_order, cal, find_axis=settings.find_axis), tally.skip, leave_out=out
    )
    peaks_in_messages = unit_mass or not writes_from_tables(out)
    batches = calibrated_now(
        inputs, settings, tally.skip, loaded.workers or default_workers(paths), scheduler, peaks_in_messages
    )
    write_results(out, tally.follow(batches), settings.provenance() | {"timezone": timezone}, unit_mass)
    tally.finish(f"Wrote {out}: {tally}.")
