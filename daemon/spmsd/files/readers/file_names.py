"""What can be told of files by their names alone."""

import re
from collections.abc import Iterable
from pathlib import Path

OWN_MISSES_SUFFIX = ".misses.csv"
# The small files that are read along with the data, and those that we write beside an output.
COMPANIONS = (".cal", ".set", ".inst", ".about.json", ".cal.gz", ".set.gz", ".inst.gz")
# In a folder, a file with such a suffix that cannot be recognised is named as damage by the feeder.
_DATA_SUFFIXES = {".ams", ".amz", ".msgpack", ".jsonl", ".pkl", ".h5", ".mzml", ".mat", ".parquet", ".csv", ".tsv"}
_NEVER_DATA = (*COMPANIONS, ".pol", ".par", ".docx", ".pptx", ".odt", ".tmp", ".part", "-wal", "-shm")
# As in a151205122353-0001-xp.ams: the run, the time, the particle's number and the polarity.
AMS_NAME = re.compile(r"(?P<run>.*?)(?P<stamp>\d{12})?-(?P<number>\d+)-\w?[pn](\.am[sz])?(\.\w+)?", re.IGNORECASE)


def lists_misses(name: str) -> bool:
    return name.lower().endswith((".sem", OWN_MISSES_SUFFIX))


def misses_path(output: Path) -> Path:
    return output.with_name(output.name + OWN_MISSES_SUFFIX)


def is_candidate(name: str, misses: bool = False) -> bool:
    if lists_misses(name) and not misses:
        return False
    is_hidden = name.startswith((".", "~")) or name == "__MACOSX"
    return not (is_hidden or name.lower().endswith(_NEVER_DATA) or ".damaged-" in name)


def should_be_data(path: Path) -> bool:
    return path.suffix.lower() in _DATA_SUFFIXES


def natural_order(name: str) -> list[str | int]:
    """So that `1 (9).csv` comes before `1 (10).csv`."""
    return [int(part) if number % 2 else part for number, part in enumerate(re.split(r"(\d{1,30})", name))]


def grouped(paths: Iterable[Path]) -> list[list[Path]]:
    """The two ATOFMS files of a particle together, and every other file alone."""
    groups: dict[tuple[Path, str], list[Path]] = {}
    for path in paths:
        parts = path.suffix.lower() not in _DATA_SUFFIXES - {".ams", ".amz"} and AMS_NAME.fullmatch(path.name)
        key = path.name[: parts.end("number")] if parts else f"/{path.name}"
        groups.setdefault((path.parent, key), []).append(path)
    return list(groups.values())


def without_derived(names: list[str]) -> list[str]:
    """A .pkl beside traces lists the same particles again."""
    plain = [name.lower().removesuffix(".gz") for name in names]
    if not any(name.endswith((".ams", ".amz")) for name in plain):
        return names
    return [name for name, own in zip(names, plain, strict=True) if not own.endswith(".pkl")]
