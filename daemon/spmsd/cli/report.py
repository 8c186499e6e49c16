from pathlib import Path
from typing import Annotated

import typer

from spmsd.cli import options, selecting
from spmsd.cli.session import Tally, config_for, reading_options, unwind_on_sigterm
from spmsd_client._support.errors import UserError

PathsArgument = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[PATH]...",
        help="Calibrated files or a state folder. Raw files are calibrated first.  [default: the daemon's state]",
    ),
]
RecordedInstrumentOption = Annotated[
    options.Instrument | None, typer.Option(help="[default: the one that the input records]")
]


@options.with_reading_flags
def report(
    paths: PathsArgument = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file.")] = Path("report.html"),
    where: selecting.WhereOption = None,
    start: selecting.StartOption = None,
    end: selecting.EndOption = None,
    types: selecting.TypesOption = None,
    state_dir: options.StateDirOption = None,
    config: options.ConfigOption = None,
    instrument: RecordedInstrumentOption = None,
    *,
    reading: options.ReadingFlags,
) -> None:
    """Write the analyses of a campaign as one HTML file."""
    from spmsd.analysis import Campaign
    from spmsd.files.calibrated import stored_provenance
    from spmsd.files.writers.output import check_output
    from spmsd.store.history import Filter
    from spmsd.web.report.inputs import ReportInputs
    from spmsd.web.report.page import Origin, write_report

    unwind_on_sigterm()
    check_output(out, (".html", ".htm"))
    selection = selecting.selection_of(where)
    paths = paths or [selecting.default_state_path(config, state_dir)]
    configured = config_for(paths, config, instrument)
    settings = configured.calibration
    read_options = reading_options(reading, configured.reading)
    first, last = selecting.times_of(start, end, read_options.times)
    wanted = Filter(first, last, where=selection, types=selecting.types_of(types))
    tally = Tally()
    inputs = ReportInputs(paths, wanted, read_options, settings, tally.skip)
    # Plumes and the hit rate are shares of all particles, which a selection does not have.
    campaign = Campaign(settings, configured.alerts if selection is None else None)
    is_narrowed = any(flag is not None for flag in (where, start, end))
    for batch in tally.follow(inputs.particles(), may_be_empty=is_narrowed):
        campaign.add(batch.table)
    if not campaign.particles:
        raise UserError("no particle fits the selection and the time range, so there is nothing to report")
    if selection is None:
        campaign.add_misses(inputs.misses())
    names = [path.absolute().name for path in paths]
    provenance = stored_provenance(paths[0]) or settings.provenance()
    write_report(out, campaign, Origin(names, where, provenance, tally.skipped))
    tally.finish(f"Wrote {out}: {tally}.")
