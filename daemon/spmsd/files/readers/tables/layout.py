"""Which column of a table holds what, by its header and by what the user has named."""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

from spmsd.files.readers.settings import ColumnNames
from spmsd.files.readers.tables.headers import POLARITY_WORD, Header, folded, letters_of, read_header
from spmsd.files.readers.tables.masses import MassColumn, check_masses, read_mass_header
from spmsd.files.readers.time.zones import zone_named_in
from spmsd_client._support.errors import Damaged
from spmsd_client.wire import POLARITIES

DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
_OF_A_PARTICLE = ("particle", "time", "date", "zone", *DATE_PARTS, "size", "source", "run", "polarity")
_NAMED_RANK = -1
_LEAST_RANGE = 9


class PeakColumns(NamedTuple):
    """The columns that give a peak in each row."""

    unit: str  # "mz" or "tof"
    position: int
    area: int
    height: int | None = None
    saturated: int | None = None
    polarity: str | None = None


@dataclass
class Layout:
    """A long table has `peaks`, a wide one `masses`. With neither it is no table of spectra."""

    headers: list[Header]
    # By meaning, those that describe a particle.
    columns: dict[str, int] = field(default_factory=dict)
    peaks: list[PeakColumns] = field(default_factory=list)
    masses: list[MassColumn] = field(default_factory=list)
    # False if the header alone does not show that these are spectra.
    is_sure: bool = True

    @property
    def has_time(self) -> bool:
        return "time" in self.columns or "day" in self.columns

    @property
    def is_one_spectrum(self) -> bool:
        return bool(self.peaks) and not (self.has_time or self.columns.keys() & {"particle", "size"})

    @property
    def is_own(self) -> bool:
        """Whether `spmsd calibrate` or `export` wrote it."""
        return {"source", "run", "seq", "raw_mz", "confidence"} <= {header.text for header in self.headers}

    def meanings(self) -> dict[int, str]:
        """Of each column that is used."""
        found = {index: meaning for meaning, index in self.columns.items()}
        for peak in self.peaks:
            side = f"{peak.polarity} " if peak.polarity else ""
            own = {peak.height: "height", peak.saturated: "saturated", peak.area: "area", peak.position: peak.unit}
            found |= {index: side + meaning for index, meaning in own.items() if index is not None}
        return found | {column.index: "mass" for column in self.masses}

    def lacks(self) -> str | None:
        """What keeps a header that names a part of a peak from being a table's."""
        meanings = {header.meaning for header in self.headers if not header.is_weak}
        if meanings & {"mz", "tof"}:
            return "area"
        return "mz" if "area" in meanings and meanings & {"particle", "size", "polarity"} else None


def layout_of(cells: list[str], names: ColumnNames, above: list[str] | None = None, of_masses: bool = False) -> Layout:
    """`above` is the row over the header. Raises Damaged if the header is a table's but can be read in two ways."""
    sides = _sides(above or [], len(cells))
    masses = read_mass_header(cells, sides, of_masses)
    of_a_mass = {column.index for column in masses.columns}
    headers = [Header(cell) if index in of_a_mass else read_header(cell) for index, cell in enumerate(cells)]
    headers = [header._replace(polarity=header.polarity or side) for header, side in zip(headers, sides, strict=True)]
    layout = Layout(_with_names(headers, names))
    # Beside many masses, an `area` is a sum of them.
    layout.peaks = _peak_columns(layout.headers) if len(masses.columns) < _LEAST_RANGE else []
    layout.columns = _particle_columns(layout.headers)
    if layout.peaks:
        layout.is_sure = not all(layout.headers[index].is_weak for index in layout.peaks[0][1:3])
        return layout
    columns = [column for column in masses.columns if layout.headers[column.index].meaning is None]
    # A row of data is mostly numbers too, but has no word, and is not in order.
    if len(columns) >= 2 and (layout.columns or _is_a_range(columns) or _has_words(columns, cells)):
        check_masses(columns, cells)
        layout.masses = columns
        telling = [
            layout.headers[layout.columns[key]] for key in ("size", "particle", "polarity") if key in layout.columns
        ]
        layout.is_sure = masses.is_sure or any(not header.is_weak for header in telling)
    return layout


def _has_words(columns: list[MassColumn], cells: list[str]) -> bool:
    return all(any(map(str.isalpha, cells[column.index])) for column in columns)


def _is_a_range(columns: list[MassColumn]) -> bool:
    signed = [-column.mz if column.polarity == "neg" else column.mz for column in columns]
    steps = [abs(later - earlier) for earlier, later in itertools.pairwise(signed)]
    return len(steps) >= _LEAST_RANGE and steps.count(1) > 0.8 * len(steps)


def _sides(above: list[str], width: int) -> list[str | None]:
    """A row such as `positive, , negative, ` gives its words to the columns below and to the right of them."""
    sides: list[str | None] = []
    side = None
    for cell in above[:width] + [""] * (width - len(above)):
        if cell:
            word = POLARITY_WORD.match(folded(cell)) if len(cell) < 30 else None
            side = word and ("pos" if word[1] else "neg")
        sides.append(side or None)
    return sides if set(POLARITIES) <= set(sides) else [None] * width


def column_named(name: str, cells: list[str]) -> int | None:
    """By its header, else by its header without a unit, else by its number."""
    for spelled in (str.strip, letters_of, lambda text: letters_of(text.split("(")[0].split("[")[0])):
        if spelled(name) and spelled(name) in (known := [spelled(cell) for cell in cells]):
            return known.index(spelled(name))
    return int(name) - 1 if name.isdecimal() and 0 < int(name) <= len(cells) else None


def _with_names(headers: list[Header], names: ColumnNames) -> list[Header]:
    given = names.given()
    overruled = given.keys() | ({"mz"} if given.get("tof") else set())
    overruled |= {"date", *DATE_PARTS} if given.get("time") == "" else set()
    cells = [header.text for header in headers]
    headers = [header._replace(meaning=None) if header.meaning in overruled else header for header in headers]
    for meaning, name in given.items():
        if name and (index := column_named(name, cells)) is not None:
            headers[index] = headers[index]._replace(meaning=meaning, rank=_NAMED_RANK, polarity=None)
    return headers


def _best(headers: list[Header], meaning: str, polarity: str | None = None) -> list[int]:
    """Those of the first rank. A peak's columns are of the given polarity, or else of none."""
    found = [index for index, header in enumerate(headers) if header.meaning == meaning]
    if meaning not in _OF_A_PARTICLE:
        own = [index for index in found if headers[index].polarity == polarity]
        found = own or [index for index in found if headers[index].polarity is None]
    first_rank = min((headers[index].rank for index in found), default=0)
    return [index for index in found if headers[index].rank == first_rank]


def _particle_columns(headers: list[Header]) -> dict[str, int]:
    columns = {meaning: found[0] for meaning in _OF_A_PARTICLE if (found := _best(headers, meaning))}
    # Of two times, the one that names its zone is the safer.
    times = [index for index, header in enumerate(headers) if header.meaning == "time" and not header.is_weak]
    times = _best(headers, "time") if "date" in columns else times
    with_zone = [index for index in times if zone_named_in(headers[index].text)]
    if with_zone:
        columns["time"] = with_zone[0]
    if "date" in columns and "time" not in columns and "hour" not in columns:
        columns["time"] = columns.pop("date")
    has_day = columns.keys() >= {"year", "month", "day"} and not columns.keys() & {"time", "date"}
    if "date" in columns and "time" not in columns:
        columns["day"] = columns.pop("date")
        return {meaning: index for meaning, index in columns.items() if meaning not in ("year", "month")}
    return {meaning: index for meaning, index in columns.items() if has_day or meaning not in DATE_PARTS}


def _peak_columns(headers: list[Header]) -> list[PeakColumns]:
    sided = {header.polarity for header in headers if header.meaning in ("mz", "tof", "area", "height")} - {None}
    peaks = [_one_peak(headers, polarity) for polarity in POLARITIES if polarity in sided]
    # `m/z, area, neg m/z, neg area`: the plain ones are the other polarity's.
    plain = _one_peak(headers, None)
    if len(peaks) == 1 and peaks[0] and plain and plain.area != peaks[0].area:
        peaks.append(plain._replace(polarity="neg" if peaks[0].polarity == "pos" else "pos"))
    return [peak for peak in peaks if peak] or ([plain] if plain else [])


def _one_peak(headers: list[Header], polarity: str | None) -> PeakColumns | None:
    best = {meaning: _best(headers, meaning, polarity) for meaning in ("mz", "tof", "area", "height", "saturated")}
    unit = "mz" if best["mz"] else "tof"
    signal = "area" if best["area"] else "height"
    if not (best[unit] and best[signal]):
        return None
    for meaning, found in ((unit, best[unit]), (signal, best[signal])):
        if len(found) > 1:
            raise Damaged(
                f"columns {found[0] + 1} and {found[1] + 1} may each be the {meaning}; put pos and neg into "
                f"their headers, or name one, as in --column {meaning}={found[0] + 1}"
            )
    height = min(best["height"], default=None)
    saturated = min(best["saturated"], default=None)
    return PeakColumns(unit, best[unit][0], best[signal][0], height, saturated, polarity)
