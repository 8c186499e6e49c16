"""JSON Lines and msgpack, with a particle a message, and CSV, with a peak a row."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from spmsd.particle import PublishedParticle, PublishedSpectrum
from spmsd.particle.as_json import to_json
from spmsd.particle.batches import Results
from spmsd_client._support.text import spreadsheet_text

# New columns go at the end, where they move none that a script counts on.
_CSV_HEADER = "source run seq time size_nm markers polarity status confidence mz raw_mz area ion ion_confidence type"
_NO_SPECTRUM = (None,) * 3
_NO_PEAK = (None,) * 5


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
            for particle in batch.particles:
                writer.writerows(_rows(particle, raw_mz))


def iso_time(unix_s: float) -> str | float:
    """A time that no calendar holds stays a number."""
    try:
        return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    except (ValueError, OverflowError, OSError):
        return unix_s


def _rows(particle: PublishedParticle, raw_mz: Iterator[float]) -> Iterator[tuple[Any, ...]]:
    """A spectrum without peaks, and a particle without spectra, still get a row."""
    head = (
        spreadsheet_text(particle.source),
        spreadsheet_text(particle.run),
        particle.seq,
        iso_time(particle.time),
        particle.size_nm,
        spreadsheet_text(" ".join(particle.markers)),
    )
    kind = spreadsheet_text(particle.type) if isinstance(particle.type, str) else None
    if particle.pos is None and particle.neg is None:
        yield (*head, *_NO_SPECTRUM, *_NO_PEAK, kind)
    for polarity, spectrum in particle.spectra():
        start = (*head, polarity, spectrum.status, round(spectrum.confidence, 4))
        for peak in _peak_cells(spectrum, raw_mz) if spectrum.mz else [_NO_PEAK]:
            yield (*start, *peak, kind)


def _peak_cells(spectrum: PublishedSpectrum, raw_mz: Iterator[float]) -> Iterator[tuple[Any, ...]]:
    confidences: Sequence[float | None] = spectrum.ion_confidence or (None,) * len(spectrum.mz)
    for mz, area, ion, confidence in zip(spectrum.mz, spectrum.area, spectrum.ion, confidences, strict=True):
        yield _mass_cell(mz), _mass_cell(next(raw_mz)), area, ion and spreadsheet_text(ion), confidence


def _mass_cell(mz: float) -> float | None:
    return round(mz, 5) if mz == mz else None
