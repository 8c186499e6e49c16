"""JSON Lines and msgpack, with a particle a message, and CSV, with a peak a row."""

import csv
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from spmsd.particle.as_json import to_json
from spmsd.particle.batches import Results
from spmsd_client._support.text import spreadsheet_text
from spmsd_client.wire import POLARITIES

_CSV_HEADER = "source run seq time size_nm markers polarity status confidence mz raw_mz area ion"


def write_msgpack(path: Path, batches: Iterable[Results], _about: str) -> None:
    with path.open("wb") as file:
        for batch in batches:
            file.writelines(batch.bodies)


def write_json_lines(path: Path, batches: Iterable[Results], _about: str) -> None:
    with path.open("wb") as file:
        for batch in batches:
            file.writelines(to_json(message) + b"\n" for message in batch.messages)


def write_csv(path: Path, batches: Iterable[Results], _about: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(_CSV_HEADER.split())
        for batch in batches:
            raw_mz = iter(batch.table.raw_mz().tolist())
            writer.writerows(row for message in batch.messages for row in _rows(message, raw_mz))


def iso_time(unix_s: float) -> str | float:
    """A time that no calendar holds stays a number."""
    try:
        return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    except (ValueError, OverflowError, OSError):
        return unix_s


def _rows(message: dict[str, Any], raw_mz: Iterator[float]) -> Iterator[list[Any]]:
    """A spectrum without peaks, and a particle without spectra, still get a row."""
    head = [*map(spreadsheet_text, (message["source"], message["run"])), message["seq"], iso_time(message["time"])]
    head += [message.get("size_nm"), spreadsheet_text(" ".join(message["markers"]))]
    spectra = [(polarity, message[polarity]) for polarity in POLARITIES if polarity in message]
    if not spectra:
        yield head + [None] * 7
    for polarity, spectrum in spectra:
        start = [*head, polarity, spectrum["status"], round(spectrum["confidence"], 4)]
        if not spectrum["mz"]:
            yield start + [None] * 4
        for mz, area, ion in zip(spectrum["mz"], spectrum["area"], spectrum["ion"], strict=True):
            masses = (round(value, 5) if value == value else None for value in (mz, next(raw_mz)))
            yield [*start, *masses, area, ion and spreadsheet_text(ion)]
