from collections.abc import Callable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spmsd.cli import options
from spmsd.cli.selecting import TypesOption, WhereOption, selection_of, types_of
from spmsd.cli.session import Tally, config_for, reading_options, stop_event, unwind_on_sigterm
from spmsd_client._support.errors import UserError

if TYPE_CHECKING:
    from spmsd.files.classified import Classified
    from spmsd.selection import Selection
    from spmsd.selection.types import Types

_SHOWN_CLASSES = 20


class Resolution(StrEnum):
    HIGH = "high"
    UNIT = "unit"


def _file_option(help_text: str) -> Any:
    return typer.Option(metavar="FILE", help=help_text)


@options.with_reading_flags
def classify(
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="[PATH]...", help="Files or a journal.  [default: the live stream]")
    ] = None,
    out: Annotated[Path | None, _file_option("Files: each particle's class, as .csv or .jsonl.")] = None,
    where: WhereOption = None,
    types: TypesOption = None,
    model: Annotated[Path | None, _file_option("Use these saved classes.")] = None,
    save_model: Annotated[Path | None, _file_option("Files: save the classes that are found.")] = None,
    passes: Annotated[int, typer.Option(min=1, help="Files: passes over the particles.")] = 20,
    instrument: options.InstrumentOption = None,
    config: options.ConfigOption = None,
    resolution: Annotated[
        Resolution | None, typer.Option(help="High keeps V+ from C4H3+.  [default: unit for the ATOFMS, else high]")
    ] = None,
    vigilance: Annotated[
        float | None, typer.Option(min=0.01, max=1, help="The least similarity within a class.  [default: 0.7]")
    ] = None,
    learning_rate: Annotated[float, typer.Option(min=0, max=0.9)] = 0.05,
    max_classes: Annotated[int, typer.Option(min=1, max=2000)] = 200,
    publish: options.PublishOption = options.PUBLISH,
    query: options.QueryOption = options.QUERY,
    bind: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where to publish the classes.")
    ] = "tcp://127.0.0.1:5559",
    since: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="At the first start, begin with this particle.")
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the model and its place are kept.")
    ] = None,
    secret_key: options.SecretKeyOption = None,
    server_key: options.ServerKeyOption = None,
    allowed_keys: options.AllowedKeysOption = None,
    *,
    reading: options.ReadingFlags,
) -> None:
    """Sort particles into classes with ART-2a, live or from files."""
    from spmsd_client._support.files import default_state_dir
    from spmsd_client._support.logs import configure_logging
    from spmsd_client.classifier import Choices, classify_stream

    selection = selection_of(where)
    rules = types_of(types)
    unit_mass = None if resolution is None else resolution is Resolution.UNIT
    choices = Choices(unit_mass, vigilance, learning_rate, max_classes, model, instrument)
    if not paths:
        if out or save_model:
            raise UserError("--out and --save-model need files to classify; live classes are published at --bind")
        if config and not state_dir:
            state_dir = config_for([], config).state_path
        configure_logging()
        daemon = {"publish": publish, "query": query, "n": since, "secret_key": secret_key, "server_key": server_key}
        is_wanted = _live_test(selection, rules)
        classify_stream(choices, state_dir or default_state_dir(), bind, daemon, allowed_keys, stop_event(), is_wanted)
        return

    from spmsd.files.calibrated import calibrated_anyhow, chosen, default_workers
    from spmsd.files.classified import classify_batches
    from spmsd.files.writers.output import check_not_an_input, check_output
    from spmsd_client import class_file

    unwind_on_sigterm()
    if out:
        check_output(out, (".csv", ".jsonl"))
        check_not_an_input(out, paths)
    if save_model:
        check_output(save_model, (".msgpack",), "--save-model")
        check_not_an_input(save_model, paths, "--save-model")
    loaded = config_for(paths, config, instrument)
    tally = Tally()
    read_options = reading_options(reading, loaded.reading)
    batches = calibrated_anyhow(paths, read_options, loaded.calibration, tally.skip, default_workers(paths))
    batches = tally.follow(batches, preset=loaded.instrument)
    if selection is not None:
        batches = chosen(batches, selection, rules)
    classified = classify_batches(batches, choices, loaded.instrument, passes, out)
    if save_model:
        class_file.save_model(save_model, classified.model)
    _show(classified, tally, selection is not None)


def _live_test(selection: "Selection | None", rules: "Types | None") -> Callable[[Mapping[str, Any]], bool]:
    if selection is None:
        return lambda _: True
    from spmsd.particle import ParticleTable
    from spmsd.selection import Selector
    from spmsd.selection.types import Types

    typed = Types().completed if rules is None else rules.retyped
    selector = Selector(selection)
    return lambda particle: bool(selector(typed(ParticleTable.from_messages([particle])))[0])


def _show(classified: "Classified", tally: Tally, has_selection: bool) -> None:
    from rich.console import Console

    from spmsd_client.terminal import table

    rows = ((one.id, f"{one.members:,}", one.name) for one in classified.classes[:_SHOWN_CLASSES])
    Console().print(table(("class", "particles", "main ions"), rows))
    resolution = "unit" if classified.model.settings.unit_mass else "high"
    line = f"{len(classified.classes)} classes from {tally}, at {resolution} resolution."
    if has_selection:
        line += f" {sum(one.members for one in classified.classes) + classified.unclassified:,} fit the selection."
    if classified.unclassified:
        line += f" Without a class: {classified.unclassified:,}."
    tally.finish(line)
