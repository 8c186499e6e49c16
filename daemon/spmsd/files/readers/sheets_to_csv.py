"""A script: writes the sheets of a workbook into a folder as CSV. It imports nothing of spmsd, to stay small."""

import csv
import re
import sys
from contextlib import suppress
from datetime import datetime, time, timedelta
from pathlib import Path

MAX_MEMORY_MB = 400
REFUSED = 3
UNFINISHED = ".part"


def _text_of(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, timedelta):
        return repr(value / timedelta(days=1))
    return " ".join(str(value).split())


def _write_sheets(path: Path, folder: Path, wanted: str) -> None:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file:
        # By its content, where the suffix is not a workbook's.
        is_named = path.suffix.lower() in (".xlsx", ".xlsm", ".xlsb", ".ods")
        workbook = CalamineWorkbook.from_path(path) if is_named else CalamineWorkbook.from_filelike(file)
    names = [name for name in workbook.sheet_names if wanted.lower() in ("", name.lower())]
    if not names:
        raise ValueError(f"it has no sheet {wanted!r}; there are: {', '.join(workbook.sheet_names)}")
    for name in names:
        sheet = workbook.get_sheet_by_name(name)
        if sheet.start is None:
            continue
        title = re.sub(r'[\\/:*?"<>|\0]', "_", name)
        stem = f"{path.stem.lstrip('.~')} [{title}]"
        partial = folder / (stem + UNFINISHED)
        with partial.open("w", encoding="utf-8", newline="") as out:
            csv.writer(out, delimiter="\t").writerows(map(_text_of, row) for row in sheet.iter_rows())
        partial.replace(folder / f"{stem}.sheet")


def _main() -> None:
    # Windows has no such limit.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_MB * 2**20,) * 2)
    try:
        _write_sheets(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3])
    except MemoryError:
        raise
    except Exception as error:
        sys.stdout.buffer.write(f"the workbook cannot be read: {error}"[:400].encode(errors="replace"))
        sys.exit(REFUSED)


if __name__ == "__main__":
    _main()
