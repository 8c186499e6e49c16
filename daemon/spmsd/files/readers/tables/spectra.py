"""One particle's rows, gathered into its spectra."""

from array import array
from collections import defaultdict
from typing import Any

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.files.readers.numerals import is_missing, parse_number, rough_number
from spmsd.files.readers.spectrum_shape import as_trace, check_peaks, is_trace
from spmsd.files.readers.tables.decisions import Decisions
from spmsd.files.readers.tables.layout import PeakColumns
from spmsd_client.wire.limits import MAX_SAMPLES

_YES = ("true", "yes", "y", "t", "wahr", "ja", "vrai", "是")
# Nearer than any instrument parts two peaks.
_SAME_MASS_TH = 0.003
# A peak may come out a little below zero when a baseline is taken off, but not by this share of the largest.
_LOWEST_AREA_SHARE = -0.2


class GatheredRows:
    def __init__(self, decisions: Decisions) -> None:
        self._decisions = decisions
        self._layout = decisions.layout
        self._polarity: str | None = None
        self._columns: dict[str, dict[str, array[float]]] = defaultdict(lambda: defaultdict(lambda: array("d")))
        self._last_position: dict[str, float] = {}
        self._wide_sides: set[str] = set()

    def ends_before(self, cells: list[str], side: str) -> bool:
        """Whether a row is of the next particle, though its number and time do not say so. Call it for each row."""
        if self._layout.masses:
            column = self._decisions.polarities.column
            own = "" if column is None else cells[column]
            is_repeated = own in self._wide_sides
            self._wide_sides.add(own)
            return is_repeated
        direction = self._decisions.directions.get(side)
        if not direction or not (position := rough_number(cells[self._layout.peaks[0].position])):
            return False
        last = self._last_position.get(side)
        self._last_position[side] = abs(position)
        return last is not None and (abs(position) - last) * direction <= 0

    def add(self, cells: list[str]) -> None:
        """Raises ValueError."""
        polarities = self._decisions.polarities
        if polarities.column is not None:
            # An empty cell is one of a merged block.
            self._polarity = polarities.of_cell(cells[polarities.column]) or self._polarity
        for peak in self._layout.peaks:
            self._add_peak(cells, peak)
        for index, mz, polarity in self._layout.masses:
            cell = cells[index]
            area = 0.0 if cell == "0" or is_missing(cell) else parse_number(cell, self._decisions.signal_mark)
            columns = self._columns[polarity or self._polarity_of_row(mz)]
            columns["position"].append(mz)
            columns["area"].append(area)

    def _add_peak(self, cells: list[str], peak: PeakColumns) -> None:
        # Where two polarities share a column of m/z, each has gaps.
        if len(self._layout.peaks) > 1 and is_missing(cells[peak.area]):
            return
        if is_missing(cells[peak.position]) and is_missing(cells[peak.area]):
            return
        mark = self._decisions.signal_mark
        position = parse_number(cells[peak.position], self._decisions.position_mark)
        area = parse_number(cells[peak.area], mark)
        columns = self._columns[peak.polarity or self._polarity_of_row(position if peak.unit == "mz" else 0)]
        if len(columns["area"]) == MAX_SAMPLES:
            raise ValueError(f"a spectrum has more than {MAX_SAMPLES:,} rows, which is the limit")
        columns["position"].append(position)
        columns["area"].append(area)
        if peak.height is not None:
            columns["height"].append(0.0 if is_missing(cells[peak.height]) else parse_number(cells[peak.height], mark))
        if peak.saturated is not None:
            columns["saturated"].append(rough_number(cells[peak.saturated]) or cells[peak.saturated].lower() in _YES)

    def _polarity_of_row(self, mz: float) -> str:
        if self._decisions.polarities.column is None:
            return "neg" if mz < 0 else self._decisions.polarities.otherwise or "pos"
        if mz < 0 and self._polarity == "pos":
            raise ValueError(f"the polarity is pos, but m/z is {mz:g}")
        if self._polarity is None and mz >= 0:
            raise ValueError("the polarity is missing")
        return self._polarity or "neg"

    def spectra(self) -> dict[str, dict[str, Any]]:
        """By polarity. Raises ValueError."""
        unit = self._layout.peaks[0].unit if self._layout.peaks else "mz"
        found = {}
        for polarity, columns in self._columns.items():
            arrays: dict[str, Floats] = {name: np.frombuffer(values) for name, values in columns.items()}
            positions = arrays.pop("position")
            if len(positions) > 25 and not self._layout.is_own and is_trace(positions, unit):
                found[polarity] = as_trace(positions, arrays["area"], unit)
            elif peaks := self._peak_list(polarity, unit, positions, arrays):
                found[polarity] = peaks
        return found

    def _peak_list(self, polarity: str, unit: str, positions: Floats, arrays: dict[str, Floats]) -> dict[str, Any]:
        lists = {unit: positions, **arrays}
        areas = arrays["area"]
        if areas.min() < 0 and not self._layout.is_own:
            if polarity == "neg" and areas.max() <= 0:
                # Drawn downwards, as in a plot of both polarities.
                lists |= {name: np.abs(arrays[name]) for name in arrays.keys() & {"area", "height"}}
            elif areas.min() < _LOWEST_AREA_SHARE * areas.max():
                raise ValueError(f"an area is {areas.min():g}; if that marks a negative ion, put the minus on its m/z")
        if not areas.all() and (self._layout.masses or (positions == np.round(positions)).all()):
            # In a list of every mass, a zero is no peak.
            lists = {name: values[areas != 0] for name, values in lists.items()}
        check_peaks(lists[unit], unit)
        if self._decisions.may_hold_two and (np.diff(np.sort(lists[unit])) < _SAME_MASS_TH).any():
            raise ValueError("the same m/z comes twice, so two particles share a number and time; number them apart")
        return {name: values.tolist() for name, values in lists.items()} if len(lists[unit]) else {}
