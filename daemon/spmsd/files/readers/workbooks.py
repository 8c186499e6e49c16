"""Workbooks of Excel and LibreOffice. Each sheet becomes a CSV file, and is read as one."""

import os
import subprocess
import sys
from pathlib import Path

from spmsd.files.readers import sheets_to_csv
from spmsd.files.readers.archives import ZIP_MAGIC, Unpacking, open_zip
from spmsd_client._support.errors import Damaged

_OLE_MAGIC = b"\xd0\xcf\x11\xe0"
_MOST_SECONDS = 600


def is_workbook(path: Path, head: bytes) -> bool:
    if head.startswith(_OLE_MAGIC):
        # Word's old files and Windows's thumbnails are of this kind too.
        return path.suffix.lower().startswith(".xl") or "Workbook".encode("utf-16-le") in head
    if not head.startswith(ZIP_MAGIC):
        return False
    with open_zip(path) as archive:
        return b"opendocument.spreadsheet" in head[:200] or any(name.startswith("xl/") for name in archive.namelist())


def unpack(path: Path, unpacking: Unpacking) -> None:
    """In a process of its own: a sheet is loaded whole, and a stray cell far down can ask for gigabytes."""
    command = [sys.executable, "-P", sheets_to_csv.__file__, path.absolute(), unpacking.folder, unpacking.sheet or ""]
    try:
        done = subprocess.run(list(map(str, command)), capture_output=True, timeout=_MOST_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        raise Damaged(f"the workbook takes more than {_MOST_SECONDS} s to open; save it as CSV") from None
    if done.returncode == sheets_to_csv.REFUSED:
        unpacking.faults.append(done.stdout.decode(errors="replace"))
    elif done.returncode:
        limit = f"{sheets_to_csv.MAX_MEMORY_MB} MB"
        unpacking.faults.append(f"a sheet is damaged, or needs more than the limit of {limit}; save it as CSV")
    modified_s = path.stat().st_mtime
    for sheet in unpacking.folder.iterdir():
        if sheet.suffix == sheets_to_csv.UNFINISHED:
            sheet.unlink()
        else:
            os.utime(sheet, (modified_s, modified_s))
