"""The small files beside an ATOFMS run: .cal (mass axis), .inst (size calibration) and .set (hit particles)."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from spmsd.files.readers.delimited import decimal_mark, guess_delimiter, is_number, parse_number, rows_of, whole_number
from spmsd.files.readers.sizing import SizeCalibration, read_size_calibration
from spmsd.pipeline.settings import AxisSetting, AxisSettings
from spmsd_client._support.errors import UserError
from spmsd_client._support.text import read_text

_T = TypeVar("_T")


class Hit(NamedTuple):
    speed_m_per_s: float | None
    time: str


def read_cal(path: Path) -> AxisSettings:
    """Either form: A and B of m/z = A*(i - B)^2 with i from 1, or slope and intercept of its root with i from 0."""
    lines = [(number, line.strip(' \t\u00a0;,"\x1a')) for number, line in enumerate(read_text(path).split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line and not line.startswith(("#", "%"))]
    while lines and not is_number(lines[0][1]):
        del lines[0]
    if len(lines) < 4:
        raise UserError(f"{path}: a .cal file needs four numbers, one a line: two for each polarity")
    values = []
    for number, line in lines[:4]:
        try:
            values.append(parse_number(line, decimal_mark([line], [line])))
        except ValueError as error:
            raise UserError(f"{path}, line {number}: {error}") from None
    # B is hundreds of samples and A near 1e-6; an intercept is below 2 and a slope near 1e-3.
    squared = max(values[0], values[2]) < 5e-5
    if not all(0 < value < 0.1 for value in values[::2]) or (not squared and max(map(abs, values[1::2])) > 20):
        raise UserError(f"{path}: {values} is no mass axis: the first and third number must be small and above 0")
    pos, neg = (
        AxisSetting(b - 1, a**-0.5) if squared else AxisSetting(-b / a, 1 / a) for a, b in (values[:2], values[2:])
    )
    return AxisSettings(pos, neg)


def read_set(path: Path) -> dict[int, Hit]:
    """By particle number. TSI's form has a file's name in place of the transit count, and no speed."""
    lines = read_text(path).split("\n")
    hits = {}
    for _, cells in rows_of(lines, guess_delimiter(lines)):
        time = next((cell for cell in cells[3:] if ":" in cell), None)
        if (number := whole_number(cells[0])) is not None and time:
            has_speed = is_number(cells[1]) and is_number(cells[2])
            hits[number] = Hit(float(cells[2].replace(",", ".")) if has_speed else None, time)
    return hits


class Sidecars:
    """Finds them in a file's folder or the two above it, and reads each once for as long as it is unchanged."""

    def __init__(self) -> None:
        self._listed = lru_cache(maxsize=16)(self._list)
        self._parsed = lru_cache(maxsize=16)(lambda read, path, _stamp: read(path))

    def refresh(self) -> None:
        """Look again for sidecars that have appeared since."""
        self._listed.cache_clear()

    def axes(self, folder: Path) -> AxisSettings:
        paths = self._nearest(folder, ".cal")
        if len(found := {self._read(read_cal, path) for path in paths}) > 1:
            raise UserError(f"{paths[0].parent} has several .cal files that differ; choose one with --cal")
        return found.pop() if found else AxisSettings()

    def size_calibration(self, folder: Path) -> SizeCalibration:
        paths = self._nearest(folder, ".inst")
        return self._read(read_size_calibration, paths[0]) if paths else SizeCalibration()

    def hits(self, folder: Path, stem: str) -> dict[int, Hit]:
        paths = [path for path in self._listed(folder) if path.suffix.lower() == ".set"]
        paths = [path for path in paths if path.stem.lower() == stem.lower()] or paths
        return self._read(read_set, paths[0]) if len(paths) == 1 else {}

    def _read(self, read: Callable[[Path], _T], path: Path) -> _T:
        status = path.stat()
        return self._parsed(read, path, (status.st_mtime_ns, status.st_size))  # type: ignore[no-any-return]

    def _nearest(self, folder: Path, suffix: str) -> list[Path]:
        for place in (folder.absolute(), *folder.absolute().parents[:2]):
            if paths := [path for path in self._listed(place) if path.suffix.lower() == suffix]:
                return paths
        return []

    @staticmethod
    def _list(folder: Path) -> list[Path]:
        try:
            return sorted(path for path in folder.iterdir() if path.name.lower().endswith((".cal", ".inst", ".set")))
        except OSError:
            return []
