"""Which reader a file needs. Content decides; a suffix only breaks ties."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from spmsd.files.readers import archives, atofms, hr_spams, messages, missed, workbooks
from spmsd.files.readers.delimited import head_lines
from spmsd.files.readers.file_names import grouped as grouped
from spmsd.files.readers.file_names import is_candidate as is_candidate
from spmsd.files.readers.file_names import lists_misses
from spmsd.files.readers.file_names import natural_order as natural_order
from spmsd.files.readers.file_names import should_be_data as should_be_data
from spmsd.files.readers.file_names import without_derived as without_derived
from spmsd.files.readers.items import NotData
from spmsd.files.readers.lines import head_of
from spmsd.files.readers.mzml import read_mzml
from spmsd.files.readers.settings import ReadingSettings
from spmsd.files.readers.sssda import read_sssda
from spmsd.files.readers.tables.finding import find_table
from spmsd.files.readers.tables.pkl import is_pkl, read_pkl
from spmsd.files.readers.tables.table import read_table
from spmsd.files.readers.tofdaq import read_tofdaq
from spmsd_client._support.errors import Damaged
from spmsd_client._support.text import detect_encoding


class Format(NamedTuple):
    name: str  # also the source of particles that name none
    description: str
    read: Callable[..., Iterator[Any]] | None = None
    one_particle: bool = False  # a file; then the folder is the run
    preset: str | None = None
    timed_by_mtime: bool = False
    # In place of `read`, for a file that holds others.
    unpack: Callable[[Path, archives.Unpacking], None] | None = None


ATOFMS = Format("atofms", "ATOFMS traces", atofms.read_atofms, one_particle=True, preset="atofms")
PKL = Format("atofms", "FATES peak list", read_pkl, preset="atofms")
MISSES = Format("atofms", "list of misses", missed.read_missed)
HR_SPAMS = Format("hr-spams", "HR-SPAMS export", hr_spams.read_hr_spams, True, "hr-spams", timed_by_mtime=True)
SSSDA = Format("sssda", "SSSDA .mat", read_sssda, preset="hp-spams")
TOFDAQ = Format("tofdaq", "TofDaq HDF5", read_tofdaq, preset="api-tof")
MZML = Format("mzml", "mzML", read_mzml)
LONG_TABLE = Format("table", "table with a row for each peak", read_table)
WIDE_TABLE = Format("table", "table of areas by mass", read_table)
SPECTRUM = Format("table", "table of one spectrum", read_table, one_particle=True, timed_by_mtime=True)
MSGPACK = Format("msgpack", "msgpack messages", messages.read_msgpack)
JSON_LINES = Format("jsonl", "JSON Lines", messages.read_json_lines)
JOURNAL = Format("journal", "journal", messages.read_journal)
PARQUET = Format("parquet", "Parquet of spmsd", messages.read_parquet)
ARCHIVE = Format("archive", "archive", unpack=archives.unpack)
WORKBOOK = Format("archive", "workbook", unpack=workbooks.unpack)

_BY_MAGIC = {b"MATLAB ": SSSDA, b"SQLite format 3": JOURNAL, b"PAR1": PARQUET}
_CLOSED_ARCHIVES = {b"7z\xbc\xaf": "7z", b"Rar!\x1a": "RAR", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "Zstandard"}
_MOST_NULS_IN_TEXT = 3
# TofDaq puts a block of its own before the HDF5 signature.
_HDF5_OFFSETS = (0, *(2**power for power in range(9, 16)))


def detect(path: Path, settings: ReadingSettings | None = None, is_named: bool = False) -> Format:
    """Raises NotData or Damaged. A file that the user has named needs less proof than one found in a folder."""
    if lists_misses(path.name):
        return MISSES
    head = head_of(path)
    if not head:
        raise Damaged("it is empty")
    try:
        return _binary_format(path, head) or _text_format(path, head, settings or ReadingSettings(), is_named)
    except (Damaged, OSError):
        raise
    except Exception as error:
        # Whatever a library makes of a broken file.
        raise Damaged(f"it cannot be read: {error or type(error).__name__}") from error


def _binary_format(path: Path, head: bytes) -> Format | None:
    for magic, known in _BY_MAGIC.items():
        if head.startswith(magic):
            return known
    for magic, kind in _CLOSED_ARCHIVES.items():
        if head.startswith(magic):
            raise NotData(f"it is a {kind} archive, which is not read; unpack it, or use zip or gzip")
    if any(head.startswith(b"\x89HDF", offset) for offset in _HDF5_OFFSETS):
        return TOFDAQ
    if atofms.is_atofms(path, head):
        return ATOFMS
    if workbooks.is_workbook(path, head):
        return WORKBOOK
    if archives.is_archive(head):
        return ARCHIVE
    return MSGPACK if messages.is_msgpack(head) else None


def _text_format(path: Path, head: bytes, settings: ReadingSettings, is_named: bool) -> Format:
    text = head.decode(detect_encoding(head), errors="replace").lstrip()
    if text.startswith("<"):
        if re.search(r"<(\w+:)?(indexed)?mzML", text):
            return MZML
        other = re.search("<(mzXML|mzData)", text)
        raise NotData(f"it is {other[1]}; convert it to mzML 1.1" if other else "it is XML or HTML, but no mzML")
    if text.startswith("{") and (should_be_data(path) or re.search('"(pos|neg|seq)"', text)):
        return JSON_LINES
    if path.suffix.lower() == ".jsonl":
        if text.startswith("["):
            raise Damaged("it is one JSON list; write each particle as an object on a line of its own")
        return JSON_LINES
    if text.rstrip("\0")[:1024].count("\0") > _MOST_NULS_IN_TEXT:
        if should_be_data(path):
            raise Damaged(f"its content is not that of a {path.suffix} file")
        raise NotData("its content is of no known format")
    lines = head_lines(path, settings.encoding)
    if hr_spams.is_hr_spams(lines) and not settings.columns.given():
        return HR_SPAMS
    try:
        layout = find_table(path, settings, is_named).layout
    except Damaged as error:
        if is_pkl(lines):
            return PKL
        if isinstance(error, NotData) and should_be_data(path) and path.suffix.lower() not in (".csv", ".tsv"):
            raise Damaged(f"its content is not that of a {path.suffix} file") from None
        raise
    return SPECTRUM if layout.is_one_spectrum else LONG_TABLE if layout.peaks else WIDE_TABLE
