from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spmsd.cli import options, selecting
from spmsd.cli.session import Tally, read_options, unwind_on_sigterm
from spmsd_client._support.errors import UserError

if TYPE_CHECKING:
    from spmsd.particle.batches import Results
    from spmsd.selection.types import Types


def export(
    out: options.OutOption,
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PATH]...", help="State folders or calibrated files.  [default: the daemon's]"),
    ] = None,
    where: selecting.WhereOption = None,
    start: selecting.StartOption = None,
    end: selecting.EndOption = None,
    marker: Annotated[
        list[str] | None,
        typer.Option(metavar="ION", help="Only particles with this marker, such as V+. If repeated, with all of them."),
    ] = None,
    types: selecting.TypesOption = None,
    state_dir: options.StateDirOption = None,
    config: options.ConfigOption = None,
    timezone: options.TimezoneOption = None,
    date_order: options.DateOrderOption = None,
    unit_mass: options.UnitMassOption = False,
) -> None:
    """Write stored particles to a file, also while the daemon runs."""
    from spmsd.files.exported import stored_misses, stored_particles
    from spmsd.files.misses import write_misses
    from spmsd.files.writers.output import check_not_an_input, check_output, write_results
    from spmsd.store.history import Filter

    unwind_on_sigterm()
    check_output(out)
    reading = read_options(timezone, date_order)
    first, last = selecting.times_of(start, end, reading.times)
    wanted = Filter(first, last, where=selecting.selection_of(where, marker or ()), types=selecting.types_of(types))
    paths = paths or [selecting.default_state_path(config, state_dir)]
    check_not_an_input(out, paths)
    asked = {"start": start, "end": end, "marker": marker and " ".join(marker), "where": where, "timezone": timezone}
    tally = Tally()
    batches = tally.follow(stored_particles(paths, wanted, reading, tally.skip, leave_out=out), may_be_empty=True)
    write_results(out, _unless_unreadable(batches, tally), _provenance(paths, asked, wanted.types), unit_mass)
    # Else the list of an earlier export into a folder that is an input would count again.
    write_misses(out, ())
    missed = write_misses(out, stored_misses(paths, wanted, tally.skip))
    line = f"Wrote {out}: {tally}." if tally.particles else f"Wrote {out}, but no stored particle matches."
    tally.finish(line + (f" Beside it are {missed:,} misses." if missed else ""))


def _unless_unreadable(batches: Iterable["Results"], tally: Tally) -> Iterator["Results"]:
    """An empty file would say that nothing fits, which is not known."""
    yield from batches
    if tally.skipped_count and not tally.particles:
        raise UserError("nothing was written, as no particle was found in what could be read")


def _provenance(paths: list[Path], asked: dict[str, Any], types: "Types | None") -> dict[str, Any]:
    import msgspec

    from spmsd import __version__
    from spmsd.files.calibrated import stored_provenance

    first, *others = map(stored_provenance, paths)
    provenance = first | {"exported_by": __version__, "selection": asked}
    if "selection" in first:
        provenance["earlier_selections"] = [*first.get("earlier_selections", ()), first["selection"]]
    if others:
        provenance["further_inputs"] = others
    if types is not None:
        provenance["retyped_by"] = msgspec.to_builtins(types.rules)
    return provenance
