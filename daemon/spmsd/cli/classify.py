from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from spmsd.cli import options
from spmsd.cli.session import Tally, read_options, stop_event, unwind_on_sigterm
from spmsd_client._support.errors import UserError


class Resolution(StrEnum):
    HIGH = "high"
    UNIT = "unit"


def classify(
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="[PATH]...", help="Files or a journal.  [default: the live stream]")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Files: each particle's class, as .csv or .jsonl.")
    ] = None,
    passes: Annotated[int, typer.Option(min=1, help="Files: passes over the particles.")] = 20,
    instrument: options.InstrumentOption = None,
    resolution: Annotated[
        Resolution, typer.Option(help="High keeps V+ from C4H3+; unit suits the ATOFMS.")
    ] = Resolution.HIGH,
    vigilance: Annotated[float, typer.Option(min=0.01, max=1, help="The least similarity within a class.")] = 0.7,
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
) -> None:
    """Sort particles into classes with ART-2a, live or from files."""
    from spmsd_client._support.files import default_state_dir
    from spmsd_client._support.logs import configure_logging
    from spmsd_client.art2a import Settings
    from spmsd_client.classifier import classify_files, classify_stream

    settings = Settings(vigilance, learning_rate, max_classes, resolution is Resolution.UNIT)
    if not paths:
        if out:
            raise UserError("--out needs files to classify; live classes are published at --bind")
        configure_logging()
        daemon = {"publish": publish, "query": query, "n": since, "secret_key": secret_key, "server_key": server_key}
        classify_stream(settings, state_dir or default_state_dir(), bind, daemon, allowed_keys, stop_event())
        return
    from rich.console import Console

    from spmsd.config import load_config
    from spmsd.files.calibrated import calibrated_anyhow, default_workers
    from spmsd.files.writers.output import check_output
    from spmsd_client.terminal import table

    unwind_on_sigterm()
    if out:
        check_output(out, (".csv", ".jsonl"))
    tally, calibration = Tally(), load_config(instrument=instrument).calibration
    batches = tally.follow(
        calibrated_anyhow(paths, read_options(None, None), calibration, tally.skip, default_workers(paths))
    )
    classes = classify_files((message for batch in batches for message in batch.messages), settings, passes, out)
    Console().print(
        table(("class", "particles", "main ions"), ((c.id, f"{c.members:,}", c.name) for c in classes[:20]))
    )
    tally.finish(f"{len(classes)} classes from {tally}.")
