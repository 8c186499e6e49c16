"""A file of calibrated particles, in the format of its suffix. It appears whole or not at all."""

import json
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

from spmsd.files.writers.unit_mass import at_unit_mass
from spmsd.particle.batches import Results
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import replacing, write_whole

FORMAT_VERSION = 1
# Module and function. They are imported when needed, as some are slow to load.
_WRITERS = {
    ".parquet": ("parquet", "write_parquet"),
    ".csv": ("text", "write_csv"),
    ".jsonl": ("text", "write_json_lines"),
    ".msgpack": ("text", "write_msgpack"),
    ".mzml": ("mzml", "write_mzml"),
    ".mat": ("sssda", "write_sssda"),
}


def check_output(path: Path, suffixes: Iterable[str] = _WRITERS, flag: str = "--out") -> None:
    if path.suffix.lower() not in suffixes:
        raise UserError(f"{flag}: {path.name} must end in one of {', '.join(suffixes)}")
    if path.is_dir():
        raise UserError(f"{flag}: {path} is a folder")
    if not path.absolute().parent.is_dir():
        raise UserError(f"{flag}: {path} is in a folder that does not exist")


def check_not_an_input(path: Path, inputs: Iterable[Path], flag: str = "--out") -> None:
    if path.exists() and any(one.exists() and one.samefile(path) for one in inputs):
        raise UserError(f"{flag}: {path} is an input; write to another file")


def writes_from_tables(path: Path) -> bool:
    """Whether the format's writer needs a batch's table alone, and no messages."""
    return path.suffix.lower() == ".parquet"


def about_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.about.json")


def write_results(path: Path, batches: Iterable[Results], provenance: dict[str, Any], unit_mass: bool = False) -> None:
    """Formats with no room for `provenance` get it in a small file beside them."""
    check_output(path)
    module, function = _WRITERS[path.suffix.lower()]
    about = json.dumps({"format_version": FORMAT_VERSION, **provenance, "unit_mass": unit_mass})
    batches = (at_unit_mass(batch) if unit_mass else batch for batch in batches if len(batch))
    try:
        with replacing(path) as partial:
            getattr(import_module(f"spmsd.files.writers.{module}"), function)(partial, batches, about)
            if module == "text":
                write_whole(about_path(path), about.encode() + b"\n")
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror or error}") from None
