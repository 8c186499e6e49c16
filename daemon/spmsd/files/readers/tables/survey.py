"""The first reading of a table: what its values show of each column, and of the order of its rows."""

from collections import Counter, deque
from typing import NamedTuple

from spmsd.files.readers.delimited import Row
from spmsd.files.readers.numerals import is_number, rough_number, shown_mark
from spmsd.files.readers.tables.boundaries import Boundaries, Key
from spmsd.files.readers.tables.layout import DATE_PARTS, Layout
from spmsd.files.readers.tables.polarity import PolarityColumns, token_of
from spmsd.files.readers.tables.size_column import SizeColumn
from spmsd.files.readers.time.column import TimeColumn, joined_time

_MINUS_SIGNS = ("-", "\u2212", "\u2013", "\uff0d")
# A later cell with the other mark is refused, so that not all need to be looked at.
_ENOUGH_MARKS = 5000
_MOST_KEYS = 400_000
# So many rows show well enough how the masses are ordered.
_ROWS_WITH_MASSES = 20_000
_MOST_PLACES_KEPT = 1024


class Place(NamedTuple):
    """Before the first row of a particle."""

    byte: int
    line: int
    key: Key


def time_text(key: Key) -> str:
    """The time in one piece, from however many columns it has."""
    if "day" in key and "time" not in key:
        year, month, day, hour, minute, second = (key.get(part, "") for part in DATE_PARTS)
        date = f"{year}-{month}-{day}" if year else day
        text = joined_time(date, f"{hour or 0}:{minute or 0}:{second or 0}")
    else:
        text = joined_time(key.get("date", ""), key["time"]) if "time" in key else ""
    return f"{text} {key['zone']}" if "zone" in key and not is_number(text) else text


class RowOrder:
    """Counts how particles follow each other, and masses within a particle."""

    def __init__(self) -> None:
        self.rows = 0
        self.particles = 0
        # Particles that begin without a change of time or size.
        self.by_number_alone = 0
        # Particles whose key has come before; and those of them that had the same polarity then.
        self.returns = 0
        self.returns_alike = 0
        # Steps of m/z within a particle, by polarity and direction.
        self.steps: Counter[tuple[str, int]] = Counter()
        # Particles in which m/z falls just once.
        self.with_one_fall = 0
        self.sides: set[str] = set()
        self._falls = 0
        self._last_mz: dict[str, float] = {}
        self._side_of_key: dict[int, str] = {}

    def begin(self, key: Key, before: Key, side: str) -> None:
        self.particles += 1
        self.by_number_alone += key | {"particle": ""} == before | {"particle": ""} and self.particles > 1
        digest = hash(frozenset(key.items()))
        if digest in self._side_of_key:
            self.returns += 1
            self.returns_alike += self._side_of_key[digest] == side
        if digest in self._side_of_key or len(self._side_of_key) < _MOST_KEYS:
            self._side_of_key[digest] = side
        self._falls = 0
        self._last_mz = {}

    def step_to(self, mz: float, side: str) -> None:
        if side in self._last_mz:
            direction = 1 if abs(mz) > self._last_mz[side] else -1
            self.steps[side, direction] += abs(mz) != self._last_mz[side]
            if direction < 0:
                self._falls += 1
                self.with_one_fall += {1: 1, 2: -1}.get(self._falls, 0)
        self._last_mz[side] = abs(mz)
        self.sides.add(side)

    def direction(self, side: str) -> int:
        """1 if peaks are listed by rising mass, -1 by falling mass, and 0 in some other order."""
        rising = self.steps[side, 1]
        falling = self.steps[side, -1]
        return 1 if rising >= 2 * falling else -1 if falling >= 2 * rising else 0


class Survey:
    """It can go on with rows that are appended later."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        of_time = [layout.headers[layout.columns[key]] for key in ("date", "day", "time") if key in layout.columns]
        self.times = TimeColumn(" ".join(header.text for header in of_time), of_time[-1].unit if of_time else "")
        self.sizes = SizeColumn(layout.headers[layout.columns["size"]].unit if "size" in layout.columns else "")
        self.polarities = PolarityColumns(layout)
        self.order = RowOrder()
        # By the kind of column: the decimal marks that cells prove, and those of cells such as 1,234.
        self.marks: dict[str, Counter[str]] = {"position": Counter(), "signal": Counter()}
        self.open_marks: dict[str, Counter[str]] = {"position": Counter(), "signal": Counter()}
        self.end = Place(0, 0, {})
        self.places: deque[Place] = deque(maxlen=_MOST_PLACES_KEPT)
        self._boundaries = Boundaries(layout)
        signal = [index for peak in layout.peaks for index in (peak.area, peak.height) if index is not None]
        self._unsettled = {
            "position": [peak.position for peak in layout.peaks],
            "signal": signal or [column.index for column in layout.masses],
        }

    def side_of(self, cells: list[str]) -> str:
        """Differs between a particle's polarities, as far as can be told before the columns are decided."""
        if "polarity" in self.layout.columns:
            return token_of(cells[self.layout.columns["polarity"]])
        return "-" if self.layout.peaks and cells[self.layout.peaks[0].position].startswith(_MINUS_SIGNS) else ""

    def add(self, row: Row) -> None:
        cells = row.cells
        side = self.side_of(cells)
        before = self._boundaries.key
        if self._boundaries.begins(cells):
            key = self._boundaries.key
            self.places.append(self.end._replace(key=before))
            self.order.begin(key, before, side)
            self.times.observe(time_text(key))
            self.sizes.observe(key.get("size", ""))
        self.end = Place(row.end_byte, row.line, {})
        self.order.rows += 1
        if not row.fault:
            self._note_marks(cells)
            self._note_mass(cells, side)

    def _note_mass(self, cells: list[str], side: str) -> None:
        if len(self.layout.peaks) != 1:
            self.polarities.observe(cells)
            return
        peak = self.layout.peaks[0]
        is_by_mass = peak.unit == "mz"
        self.polarities.has_minus |= is_by_mass and cells[peak.position].startswith(_MINUS_SIGNS)
        position = rough_number(cells[peak.position]) if self.order.rows <= _ROWS_WITH_MASSES else None
        if position:
            self.order.step_to(position, side)
        if position and is_by_mass:
            self.polarities.observe(cells, position, rough_number(cells[peak.area]) or 0.0)
        else:
            self.polarities.observe(cells)

    def _note_marks(self, cells: list[str]) -> None:
        for kind, indexes in list(self._unsettled.items()):
            for index in indexes:
                cell = cells[index]
                if cell.isdigit() or not cell:
                    continue
                if mark := shown_mark(cell):
                    self.marks[kind][mark] += 1
                elif is_number(cell):
                    self.open_marks[kind].update(mark for mark in ".," if mark in cell)
            if self.marks[kind].total() + self.open_marks[kind].total() > _ENOUGH_MARKS:
                del self._unsettled[kind]
