from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo
from typing import TYPE_CHECKING

import typer

from spmsd.cli import options
from spmsd.cli.session import Tally, chosen_preset, reading_options, unwind_on_sigterm
from spmsd_client._support.text import printable

if TYPE_CHECKING:
    from spmsd.files.readers.inspection import Inspection

_POLARITIES = {("pos", "neg"): "with both", ("pos",): "positive only", ("neg",): "negative only", (): "with neither"}
_MOST_COLUMNS = 40
_MOST_NAMES = 8


@options.with_reading_flags
def inspect(
    paths: options.PathsArgument,
    config: options.ConfigOption = None,
    instrument: options.InstrumentOption = None,
    cal: options.CalOption = None,
    *,
    reading: options.ReadingFlags,
) -> None:
    """Show how files are understood, before a long run."""
    from spmsd.config import load_config
    from spmsd.files.readers.inspection import Inspection

    unwind_on_sigterm()
    notes: list[str] = []
    found = Inspection(notes.append)
    read_options = reading_options(reading, load_config(config).reading, cal, on_note=notes.append)
    tally = Tally()
    found.read(paths, read_options, tally.skip)
    facts = list(_facts(found, read_options.times.zone))
    if found.particles:
        preset, reason = chosen_preset(paths, config, instrument)
        facts.append(("preset", f"{preset}, {reason}"))
    facts += [("note", note) for note in notes]
    if tally.skipped_count:
        facts.append(("skipped", f"{tally.skipped_count:,}, as told above"))
    for label, text in facts:
        print(f"{label:<11}{printable(text)}")
    raise typer.Exit(2 if not found.particles else 1 if tally.skipped_count else 0)


def _facts(found: "Inspection", zone: tzinfo | None) -> Iterator[tuple[str, str]]:
    for description, count in found.formats.items():
        yield "format", f"{description} ({count:,} file{'s' * (count > 1)})"
    for columns, file_name in found.tables.items():
        yield "columns", f"of {file_name}"
        width = max(len(header[:40]) for header, _ in columns)
        shown = columns if len(columns) <= _MOST_COLUMNS else [pair for pair in columns if pair[1] != "left out"]
        yield from (("", f"  {header[:40]:<{width}}  {meaning}") for header, meaning in shown)
    yield "particles", f"{found.particles:,}"
    if found.misses:
        hit_rate = found.particles / (found.particles + found.misses)
        yield "misses", f"{found.misses:,}, a hit rate of {hit_rate:.1%}"
    if not found.particles:
        return
    yield "sources", ", ".join(name for name, _ in found.sources.most_common(_MOST_NAMES))
    yield "first", _time(found.first_time, zone)
    yield "last", _time(found.last_time, zone)
    if found.sized:
        span = f"{found.smallest_nm:,.0f} to {found.largest_nm:,.0f} nm, median {found.median_nm:,.0f} nm"
        unsized = found.particles - found.sized
        yield "sizes", span + (f"; {unsized:,} without a size" if unsized else "")
    else:
        yield "sizes", "none"
    yield "polarities", _counted(Counter({_POLARITIES[sides]: count for sides, count in found.polarities.items()}))
    yield "spectra", _counted(found.kinds) or "none"


def _counted(counts: Counter[str]) -> str:
    return "; ".join(f"{count:,} {name}" for name, count in counts.most_common())


def _time(unix_s: float, zone: tzinfo | None) -> str:
    """In the zone that was given, else this computer's, and in UTC."""
    try:
        moment = datetime.fromtimestamp(unix_s, UTC)
        local = moment.astimezone(zone)
    except (ValueError, OverflowError, OSError):
        return f"{unix_s:g} s"
    in_utc = f"{moment:%Y-%m-%d %H:%M:%S} UTC"
    return f"{local:%Y-%m-%d %H:%M:%S %Z} ({in_utc})" if local.utcoffset() else in_utc
