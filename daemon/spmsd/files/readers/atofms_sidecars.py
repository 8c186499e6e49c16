"""The small files beside an ATOFMS run: .cal (mass axis), .inst (size calibration) and .set (hit particles)."""

import gzip
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from spmsd.files.readers.delimited import Row, guess_delimiter, head_lines, rows_of
from spmsd.files.readers.lines import lines_of
from spmsd.files.readers.numerals import decimal_mark, is_number, parse_number, rough_number, whole_number
from spmsd.files.readers.sizing import SizeCalibration, read_size_calibration, speed_of
from spmsd.files.readers.times import TimeReader
from spmsd.pipeline.settings import AxisSetting, AxisSettings
from spmsd_client._support.errors import Damaged, UserError
from spmsd_client._support.text import read_text

_T = TypeVar("_T")
_SUFFIXES = (".cal", ".inst", ".set")
_MAX_HITS = 1_000_000
_MAX_UNZIPPED_BYTES = 2**27
# A of the one form is near 1e-6, and a slope of the other near 1e-3.
_LARGEST_A = 5e-5


class Sized(NamedTuple):
    """A row of a .set or .sem file."""

    number: int
    speed_m_per_s: float | None
    time: str
    is_tsi: bool

    def moment(self, times: TimeReader) -> datetime:
        """TSI's program writes the month first. Raises ValueError."""
        return times.moment_of(self.time, times.order or ("mdy" if self.is_tsi else None))


def read_cal(path: Path) -> AxisSettings:
    """Either form: A and B of m/z = A*(i - B)^2 with i from 1, or slope and intercept of its root with i from 0."""
    lines = [(number, line.strip(' \t\u00a0;,"\x1a')) for number, line in enumerate(read_text(path).split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line and not line.startswith(("#", "%"))]
    first = next((place for place, (_, line) in enumerate(lines) if is_number(line)), len(lines))
    if len(lines) < first + 4:
        raise UserError(f"{path}: a .cal file needs four numbers, one a line: two for each polarity")
    values = []
    for number, line in lines[first : first + 4]:
        try:
            values.append(parse_number(line, decimal_mark([line], [line])))
        except ValueError as error:
            raise UserError(f"{path}, line {number}: {error}") from None
    is_squared = max(values[0], values[2]) < _LARGEST_A
    largest_offset = 1e6 if is_squared else 20
    if not all(1e-12 < value < 0.1 for value in values[::2]) or max(map(abs, values[1::2])) > largest_offset:
        raise UserError(f"{path}: {values} is no mass axis: the first and third number must be small and above 0")
    return AxisSettings(pos=_axis(values[0], values[1], is_squared), neg=_axis(values[2], values[3], is_squared))


def _axis(first: float, second: float, is_squared: bool) -> AxisSetting:
    return AxisSetting(second - 1, first**-0.5) if is_squared else AxisSetting(-second / first, 1 / first)


def sized_rows(path: Path, start_byte: int = 0) -> Iterator[tuple[Row, Sized | None]]:
    """None stands for a row that is wrong. Titles are left out."""
    for row in rows_of(lines_of(path, start_byte=start_byte), guess_delimiter(head_lines(path))):
        sized = _sized(row.cells)
        if sized or sum(map(is_number, row.cells)) >= 2 or is_number(row.cells[0]):
            yield row, None if row.fault else sized


def _sized(cells: list[str]) -> Sized | None:
    """Number, transit count, speed, laser power, time. TSI's has no speed, and a hit's file before the count."""
    number = whole_number(cells[0])
    time_at = next((place for place in range(3, len(cells)) if ":" in cells[place]), None)
    if number is None or time_at is None:
        return None
    if time_at == 4 and is_number(cells[1]):
        return Sized(number, rough_number(cells[2].replace(",", ".")), cells[time_at], is_tsi=False)
    transit_count = whole_number(cells[1] if is_number(cells[1]) else cells[2])
    return Sized(number, speed_of(transit_count), cells[time_at], is_tsi=True)


def wall_times(rows: Iterable[tuple[int, Sized | None]], times: TimeReader) -> Iterator[tuple[int, datetime]]:
    """The place and time of each row that has one."""
    for place, sized in rows:
        with suppress(ValueError):
            if sized:
                yield place, sized.moment(times)


def read_set(path: Path) -> dict[int, Sized]:
    """By particle number."""
    hits = {}
    for _, sized in sized_rows(path):
        if sized:
            hits[sized.number] = sized
        if len(hits) > _MAX_HITS:
            raise Damaged(f"{path.name} lists more than {_MAX_HITS:,} particles, which is the limit")
    return hits


class Sidecars:
    """Finds them in a file's folder or the two above it, and reads each once for as long as it is unchanged."""

    def __init__(self) -> None:
        self._listed = lru_cache(maxsize=16)(self._list)
        self._parsed = lru_cache(maxsize=4)(self._parse)
        # For a folder that an archive is unpacked into, the folder of the archive.
        self._origins: dict[Path, Path] = {}

    def refresh(self) -> None:
        """Look again for sidecars that have appeared since."""
        self._listed.cache_clear()

    @contextmanager
    def unpacked(self, folder: Path, origin: Path) -> Iterator[None]:
        """Meanwhile, what an archive in `origin` lacks is looked for beside it."""
        self._origins[folder] = origin.absolute()
        try:
            yield
        finally:
            del self._origins[folder]

    def axes(self, folder: Path) -> AxisSettings:
        paths = self._nearest(folder, ".cal")
        if len(found := {self._read(read_cal, path) for path in paths}) > 1:
            raise UserError(f"{paths[0].parent} has several .cal files that differ; choose one with --cal")
        return found.pop() if found else AxisSettings()

    def size_calibration(self, folder: Path, stem: str) -> SizeCalibration:
        """Of several, that which is named as the run is."""
        paths = self._nearest(folder, ".inst")
        paths = _named(paths, stem) or paths
        if len(found := {self._read(read_size_calibration, path) for path in paths}) > 1:
            raise UserError(f"{paths[0].parent} has several .inst files that differ; keep the one that holds")
        return found.pop() if found else SizeCalibration()

    def hits(self, folder: Path, stem: str) -> dict[int, Sized]:
        paths = self._with_suffix(folder.absolute(), ".set")
        if not paths and folder in self._origins:
            return self.hits(self._origins[folder], stem)
        paths = _named(paths, stem) or paths
        return self._read(read_set, paths[0]) if len(paths) == 1 else {}

    def _read(self, read: Callable[[Path], _T], path: Path) -> _T:
        status = path.stat()
        return self._parsed(read, path, (status.st_mtime_ns, status.st_size))  # type: ignore[no-any-return]

    def _nearest(self, folder: Path, suffix: str) -> list[Path]:
        for place in (folder.absolute(), *folder.absolute().parents[:2]):
            if paths := self._with_suffix(place, suffix):
                return paths
            if place in self._origins:
                return self._nearest(self._origins[place], suffix)
        return []

    def _with_suffix(self, folder: Path, suffix: str) -> list[Path]:
        return [path for path in self._listed(folder) if _plain_name(path).endswith(suffix)]

    @staticmethod
    def _parse(read: Callable[[Path], _T], path: Path, _stamp: tuple[int, int]) -> _T:
        if path.suffix.lower() != ".gz":
            return read(path)
        with tempfile.TemporaryDirectory(prefix="spmsd-") as folder, gzip.open(path) as packed:
            try:
                content = packed.read(_MAX_UNZIPPED_BYTES)
            except (EOFError, gzip.BadGzipFile, zlib.error) as error:
                raise UserError(f"{path} is cut short or damaged: {error}") from None
            Path(folder, path.stem).write_bytes(content)
            return read(Path(folder, path.stem))

    @staticmethod
    def _list(folder: Path) -> list[Path]:
        try:
            paths = [path for path in folder.iterdir() if _plain_name(path).endswith(_SUFFIXES)]
        except OSError:
            return []
        # Names with a leading dot are what a Mac leaves beside each file.
        return sorted(path for path in paths if not path.name.startswith("."))


def _plain_name(path: Path) -> str:
    return path.name.lower().removesuffix(".gz")


def _named(paths: list[Path], stem: str) -> list[Path]:
    return [path for path in paths if _plain_name(path).rpartition(".")[0] == stem.lower()][:1]
