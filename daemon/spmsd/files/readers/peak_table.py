"""Tables with a peak a row: a plain one with a header, and the .pkl of FATES."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from spmsd.files.readers import delimited
from spmsd.files.readers.items import Item, ReadOptions, Skipped
from spmsd.files.readers.times import AmbiguousDate
from spmsd_client._support.errors import Damaged

# For each column, its headers as `_simplified` leaves them. The first that a table has is used.
_HEADERS = {
    "particle": ("particle", "particleid", "particlenumber", "particleno", "partid", "seq", "id", "颗粒", "颗粒编号"),
    "time": ("time", "datetime", "timestamp", "unixtime", "date", "时间"),
    "date": ("date", "日期"),
    "mz": ("rawmz", "mz", "mq", "mass", "masstocharge", "质荷比"),
    "tof": ("tof", "flighttime", "timeofflight", "飞行时间"),
    "area": ("area", "peakarea", "intensity", "峰面积"),
    "height": ("height", "peakheight", "峰高"),
    "saturated": ("saturated",),
    "polarity": ("polarity", "pol", "ionmode", "极性"),
    "size": ("size", "diameter", "da", "dva", "粒径"),
    "source": ("source",),
    "run": ("run",),
}
_PKL_COLUMNS = {"particle": 0, "polarity": 1, "mz": 3, "area": 4, "height": 5, "saturated": 6}
_POLARITY_WORDS = dict.fromkeys(("pos", "positive", "p", "+", "1", "+1", "正"), "pos") | dict.fromkeys(
    ("neg", "negative", "n", "-", "\u2212", "0", "-1", "负"), "neg"
)
_UNIT = re.compile(r"\s*[(\[\uff08].*|[\s_/](nm|[uµμ]m|ns|us|s|th|utc)$")
# A larger table is read as a stream, and must have each particle's rows together.
_GROUPED_IN_MEMORY_BYTES = 16 * 2**20
_Row = tuple[int, list[str]]


def has_header(lines: list[str]) -> bool:
    return _find_header(lines) is not None


def is_pkl(lines: list[str]) -> bool:
    rows = [cells for _, cells in delimited.rows_of(lines[:50], delimited.guess_delimiter(lines[:50]))]
    rows = [list(filter(None, cells)) for cells in rows if sum(map(delimited.is_number, cells)) >= 4]
    return bool(rows) and all(len(row) == 8 and delimited.whole_number(row[1]) in (0, 1) for row in rows[:5])


def read_table(paths: list[Path], options: ReadOptions) -> Iterator[Item | Skipped]:
    lines = _head(paths[0])
    if (header := _find_header(lines)) is None:
        raise Damaged("no header row names the columns")
    line, delimiter, names = header
    columns = _columns(names)
    for needed in (("particle",), ("time",), ("mz", "tof"), ("area",)):
        if not columns.keys() & needed:
            raise Damaged(
                f"line {line}: no column is named {' or '.join(needed)}; the header has: {', '.join(names)[:200]}"
            )
    in_um = "size" in columns and bool(re.search(r"[uµμ]m\b", names[columns["size"]].lower()))
    dates = columns.get("date", columns["time"])
    times = options.times.in_view_of(
        cells[dates] for _, cells in delimited.rows_of(lines, delimiter) if len(cells) > dates
    )
    in_utc = "utc" in names[columns["time"]].lower()

    def describe(cells: list[str], mark: str) -> dict[str, Any]:
        cell = {name: cells[index] for name, index in columns.items()}
        fields: dict[str, Any] = {name: cell[name].removeprefix("'") for name in ("source", "run") if cell.get(name)}
        if delimited.is_number(cell["time"]) and cell["time"].count(mark) <= 1:
            seconds = delimited.parse_number(cell["time"], mark)
            fields["time"] = times.from_number(seconds, may_be_days=mark in cell["time"] and len(cell["time"]) > 9)
        else:
            text = cell["time"] if columns.get("date") in (None, columns["time"]) else f"{cell['date']} {cell['time']}"
            fields["time"] = times.from_text(text + (" UTC" if in_utc and not re.search(r"Z|UTC|\+", text) else ""))
        if cell.get("size", "").lower() not in ("", "na", "n/a", "nan", "#n/a", "null", "-"):
            fields["size_nm"] = delimited.parse_number(cell["size"], mark) * (1000 if in_um else 1)
        return fields

    yield from _read(paths[0], lines, delimiter, line, names, columns, describe)


def read_pkl(paths: list[Path], options: ReadOptions) -> Iterator[Item | Skipped]:
    """Times and speeds are in the .set file beside it. Without one, every particle gets the file's own time."""
    path, lines = paths[0], _head(paths[0])
    hits, terms = options.sidecars.hits(path.parent, path.stem), options.sidecars.size_calibration(path.parent)
    delimiter = delimited.guess_delimiter(lines)
    first = delimited.first_data_line(lines, delimiter, 4)

    def describe(cells: list[str], _mark: str) -> dict[str, Any]:
        if (number := delimited.whole_number(cells[0])) is None:
            raise ValueError(f"{cells[0][:40]!r} is not a particle's number")
        if not hits:
            return {"time": path.stat().st_mtime}
        if number not in hits:
            raise ValueError(f"the .set file has no time for particle {number}")
        return {
            "time": options.times.from_text(hits[number].time),
            "size_nm": terms.size_nm(hits[number].speed_m_per_s),
        }

    yield from _read(path, lines, delimiter, first - 1, [], _PKL_COLUMNS, describe)


def _head(path: Path) -> list[str]:
    with path.open("rb") as file:
        return delimited.head_lines(file.read(delimited.HEAD_BYTES))


def _simplified(header: str) -> str:
    return re.sub(r"[\W_]", "", _UNIT.sub("", header.lower()))


def _columns(names: list[str]) -> dict[str, int]:
    simple = list(map(_simplified, names))
    found = {column: [simple.index(h) for h in headers if h in simple] for column, headers in _HEADERS.items()}
    return {column: places[0] for column, places in found.items() if places}


def _find_header(lines: list[str]) -> tuple[int, str, list[str]] | None:
    for number, line in enumerate(lines[:40], 1):
        for delimiter in "\t;|, ":
            for _, names in delimited.rows_of([line[:4000]], delimiter):
                columns = _columns(names)
                if len(columns) >= 3 and "particle" in columns and (delimiter != " " or len(columns) >= 4):
                    return number, delimiter, names
    return None


def _read(
    path: Path,
    head: list[str],
    delimiter: str,
    header_line: int,
    names: list[str],
    columns: dict[str, int],
    describe: Callable[[list[str], str], dict[str, Any]],
) -> Iterator[Item | Skipped]:
    width, position = max(columns.values()) + 1, "mz" if "mz" in columns else "tof"
    sample = [cells for line, cells in delimited.rows_of(head, delimiter) if line > header_line and len(cells) >= width]
    numbers = (cells[columns[name]] for cells in sample for name in (position, "area"))
    mark = delimited.decimal_mark(numbers, (cells[columns[position]] for cells in sample))
    key_columns = [columns[name] for name in ("particle", "source", "run") if name in columns]
    with delimited.open_text(path) as file:
        rows = (
            (line, cells + [""] * (width - len(cells)))
            for line, cells in delimited.rows_of(file, delimiter)
            if line > header_line and cells != names and not (cells[0].startswith("#") and len(cells) < width)
        )
        groups = _by_particle(rows, key_columns, path.stat().st_size <= _GROUPED_IN_MEMORY_BYTES)
        for group, following in itertools.pairwise(itertools.chain(groups, [[]])):
            line, cells = group[0]
            try:
                number = delimited.whole_number(label := cells[columns["particle"]])
                fields = describe(cells, mark) | {"meta": {"particle": label if number is None else number}}
                for line, cells in group:  # noqa: B007 (the error below names the line)
                    if names and any(cells[len(names) :]):
                        raise ValueError("it has more cells than the header; decimal commas need semicolons or quotes")
                    _add_peak(fields, cells, columns, position, mark)
            except AmbiguousDate as error:
                raise Damaged(f"line {line}: {error}") from None
            except ValueError as error:
                yield Skipped(f"line {line}: {error}")
            else:
                yield Item(fields, f"line {group[0][0]}", may_grow=not following, written=group[0][1])


def _by_particle(rows: Iterable[_Row], key_columns: list[int], in_memory: bool) -> Iterator[list[_Row]]:
    seen: dict[tuple[str, ...], list[_Row]] = {}
    last_key: tuple[str, ...] = ()

    def key_of(row: _Row) -> tuple[str, ...]:
        """A spreadsheet's merged cells leave the particle empty on all rows but its first."""
        nonlocal last_key
        last_key = tuple(row[1][column] for column in key_columns) if row[1][key_columns[0]] else last_key
        return last_key

    for key, same in itertools.groupby(rows, key_of):
        group = list(same)
        if in_memory:
            seen.setdefault(key, []).extend(group)
            continue
        if key in seen:
            raise Damaged(
                f"line {group[0][0]}: particle {key[0]!r} comes a second time; sort a table this large by particle"
            )
        if len(seen) < 100_000:
            seen[key] = []
        yield group
    yield from seen.values() if in_memory else ()


def _add_peak(fields: dict[str, Any], cells: list[str], columns: dict[str, int], position: str, mark: str) -> None:
    if not (cells[columns[position]] or cells[columns["area"]]):
        return
    peak = {name: delimited.parse_number(cells[columns[name]], mark) for name in (position, "area")}
    for name in ("height", "saturated"):
        if name in columns:
            cell = cells[columns[name]]
            peak[name] = (
                delimited.parse_number(cell, mark)
                if delimited.is_number(cell)
                else float(cell.lower() in ("true", "yes"))
            )
    polarity = "neg" if position == "mz" and peak["mz"] < 0 else "pos"
    if "polarity" in columns:
        word = cells[columns["polarity"]].lower().removeprefix("'")
        word = (
            word
            if word in _POLARITY_WORDS
            else str(delimited.whole_number(word) if delimited.is_number(word) else word)
        )
        if word not in _POLARITY_WORDS:
            raise ValueError(f"the polarity {word[:20]!r} is neither pos nor neg")
        polarity = _POLARITY_WORDS[word]
    spectrum = fields.setdefault(polarity, {})
    for name, value in peak.items():
        spectrum.setdefault(name, []).append(value)
