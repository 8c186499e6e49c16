from pathlib import Path
from typing import Annotated

import typer

from spmsd.cli import options
from spmsd.cli.session import Tally, read_options, unwind_on_sigterm
from spmsd_client._support.errors import UserError


def export(
    out: options.OutOption,
    journal: Annotated[
        Path | None, typer.Argument(metavar="[JOURNAL]", help="A journal or its folder.  [default: the daemon's]")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--start", "--from", metavar="TIME", help="The first particle time to keep.")
    ] = None,
    end: Annotated[str | None, typer.Option("--end", "--to", metavar="TIME", help="The first to leave out.")] = None,
    marker: Annotated[
        str | None, typer.Option(metavar="ION", help="Only particles with this marker, such as V+.")
    ] = None,
    state_dir: options.StateDirOption = None,
    config: options.ConfigOption = None,
    timezone: options.TimezoneOption = None,
    date_order: options.DateOrderOption = None,
    unit_mass: options.UnitMassOption = False,
) -> None:
    """Write particles from the journal, also while the daemon runs."""
    from spmsd.chemistry.formula import parse_ion
    from spmsd.config import load_config
    from spmsd.files.calibrated import from_journal, journal_provenance
    from spmsd.files.writers.output import write_results
    from spmsd.store.journal.reader import ALL_TIMES

    unwind_on_sigterm()
    path = journal or load_config(config, state_dir=state_dir).state_path
    times = read_options(timezone, date_order).times

    def unix_s(text: str) -> float:
        return float(text) if text.replace(".", "", 1).isdecimal() else times.from_text(text)

    try:
        first = ALL_TIMES[0] if start is None else unix_s(start)
        last = ALL_TIMES[1] if end is None else unix_s(end)
    except ValueError as error:
        raise UserError(f"--start and --end: {error}") from None
    if first >= last:
        raise UserError("--start must be before --end")
    if marker is not None:
        parse_ion(marker)
    tally, provenance = (
        Tally(),
        journal_provenance(path) | {"selection": {"start": start, "end": end, "marker": marker, "timezone": timezone}},
    )
    write_results(
        out,
        tally.follow(from_journal(path, (first, last), marker, tally.skip), may_be_empty=True),
        provenance,
        unit_mass,
    )
    tally.finish(f"Wrote {out}: {tally}." if tally.particles else f"Wrote {out}, but no stored particle matches.")
