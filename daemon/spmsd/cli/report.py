from pathlib import Path
from typing import Annotated

import typer

from spmsd.cli import options
from spmsd.cli.session import Tally, read_options, unwind_on_sigterm


def report(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[PATH]...",
            help="Calibrated files or a journal. Raw files are calibrated first.  [default: the daemon's journal]",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file.")] = Path("report.html"),
    state_dir: options.StateDirOption = None,
    config: options.ConfigOption = None,
    instrument: Annotated[
        options.Instrument | None, typer.Option(help="[default: the one that the input records]")
    ] = None,
    timezone: options.TimezoneOption = None,
    date_order: options.DateOrderOption = None,
) -> None:
    """Write the papers' analyses of a campaign as one HTML file."""
    from spmsd.analysis import Campaign
    from spmsd.config import load_config
    from spmsd.files.calibrated import calibrated_anyhow, default_workers, stored_provenance
    from spmsd.files.writers.output import check_output
    from spmsd.store.journal.schema import FILE_NAME
    from spmsd.web.report.page import write_report

    unwind_on_sigterm()
    check_output(out, (".html", ".htm"))
    paths = paths or [load_config(config, state_dir=state_dir).state_path / FILE_NAME]
    provenance = stored_provenance(paths[0])
    settings = load_config(
        config, instrument=instrument or provenance.get("settings", {}).get("instrument")
    ).calibration
    tally, campaign = Tally(), Campaign(settings)
    for batch in tally.follow(
        calibrated_anyhow(paths, read_options(timezone, date_order), settings, tally.skip, default_workers(paths))
    ):
        campaign.add(batch.table)
    write_report(
        out, campaign, [path.absolute().name for path in paths], provenance or settings.provenance(), tally.skipped
    )
    tally.finish(f"Wrote {out}: {tally}.")
