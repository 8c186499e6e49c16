"""Which files make up which input, and which reader each needs. Content decides; a suffix only breaks ties."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from spmsd.files.readers import atofms, delimited, hr_spams, messages, missed, peak_table
from spmsd.files.readers.mzml import read_mzml
from spmsd.files.readers.sssda import read_sssda
from spmsd.files.readers.tofdaq import read_tofdaq
from spmsd.store.journal.schema import FILE_NAME as JOURNAL_NAME
from spmsd_client._support.errors import Damaged
from spmsd_client._support.text import detect_encoding


class Format(NamedTuple):
    name: str  # also the source of particles that name none
    read: Callable[..., Iterator[Any]]
    one_particle: bool = False  # a file; then the folder is the run
    preset: str | None = None
    timed_by_mtime: bool = False


AMS = Format("atofms", atofms.read_ams, True, "atofms")
AMZ = Format("atofms", atofms.read_amz, True, "atofms")
HR_SPAMS = Format("hr-spams", hr_spams.read_hr_spams, True, "hr-spams", timed_by_mtime=True)
MISSES = Format("atofms", missed.read_missed)
MSGPACK, JSON_LINES = Format("msgpack", messages.read_msgpack), Format("jsonl", messages.read_json_lines)
JOURNAL, PARQUET = Format("journal", messages.read_journal), Format("parquet", messages.read_parquet)
_BY_MAGIC = {
    b"PK\x03\x04": AMZ,
    b"MATLAB ": Format("sssda", read_sssda, preset="hp-spams"),
    b"SQLite format 3": JOURNAL,
    b"PAR1": PARQUET,
}
# In a folder, a file with such a suffix that cannot be recognised is damaged. Others are none of our business.
_DATA_SUFFIXES = {".ams", ".amz", ".msgpack", ".jsonl", ".pkl", ".h5", ".mzml", ".mat", ".parquet", ".csv", ".tsv"}
_NEVER_DATA = (
    ".cal",
    ".set",
    ".pol",
    ".par",
    ".inst",
    ".about.json",
    ".zip",
    ".xlsx",
    ".docx",
    ".tmp",
    ".part",
    "-wal",
    "-shm",
)


def detect(path: Path) -> Format:
    """Raises Damaged."""
    if missed.lists_misses(path.name):
        return MISSES
    with path.open("rb") as file:
        head = file.read(delimited.HEAD_BYTES)
    if not head:
        raise Damaged("it is empty")
    for magic, known in _BY_MAGIC.items():
        if head.startswith(magic):
            return known
    # TofDaq puts a block of its own before the HDF5 signature.
    if any(head.startswith(b"\x89HDF", offset) for offset in (0, *(2**power for power in range(9, 16)))):
        return Format("tofdaq", read_tofdaq, preset="api-tof")
    if atofms.is_ams(head):
        return AMS
    if messages.is_msgpack(head):
        return MSGPACK
    text = head.decode(detect_encoding(head), errors="replace").lstrip()
    if text.startswith("<") and re.search("<(indexed)?mzML", text):
        return Format("mzml", read_mzml)
    if text.startswith("{"):
        return JSON_LINES
    lines = [] if "\0" in text else delimited.head_lines(head)
    if peak_table.has_header(lines):
        return Format("table", peak_table.read_table)
    if peak_table.is_pkl(lines):
        return Format("atofms", peak_table.read_pkl, preset="atofms")
    if hr_spams.is_hr_spams(lines):
        return HR_SPAMS
    raise Damaged("its content is of no known format (a table needs a header with particle, time, mz or tof, and area)")


def is_candidate(name: str, misses: bool = False) -> bool:
    if missed.lists_misses(name) and not misses:
        return False
    return not (name.startswith((".", "~")) or name.lower().endswith(_NEVER_DATA) or ".damaged-" in name)


def should_be_data(path: Path) -> bool:
    return path.suffix.lower() in _DATA_SUFFIXES


def natural_order(name: str) -> list[str | int]:
    """So that `1 (9).csv` comes before `1 (10).csv`."""
    return [int(part) if number % 2 else part for number, part in enumerate(re.split(r"(\d{1,30})", name))]


def grouped(paths: Iterable[Path]) -> list[list[Path]]:
    """The two .ams files of a particle together, and every other file alone."""
    groups: dict[tuple[Path, str], list[Path]] = {}
    for path in paths:
        key = path.suffix.lower() not in _DATA_SUFFIXES - {".ams"} and atofms.particle_key(path.name)
        groups.setdefault((path.parent, key or f"/{path.name}"), []).append(path)
    return list(groups.values())


def without_derived(names: list[str]) -> list[str]:
    """A .pkl beside traces lists the same particles again."""
    has_traces = any(name.lower().endswith((".ams", ".amz")) for name in names)
    return [name for name in names if not (has_traces and name.lower().endswith(".pkl"))]


def groups_in(folder: Path, on_error: Callable[[OSError], None], misses: bool = False) -> Iterator[list[Path]]:
    for parent, folders, names in os.walk(folder, onerror=on_error):
        folders[:] = sorted((name for name in folders if not name.startswith(".")), key=natural_order)
        if JOURNAL_NAME in names:
            # The sealed history beside a journal is read through it.
            folders.clear()
        wanted = sorted(without_derived([name for name in names if is_candidate(name, misses)]), key=natural_order)
        # Misses come first, so that they can be put in order of time with the particles.
        wanted.sort(key=lambda name: not missed.lists_misses(name))
        yield from grouped(path for name in wanted if (path := Path(parent, name)).is_file())
