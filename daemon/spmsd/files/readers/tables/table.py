"""Reading a table: it is surveyed, its columns are decided, and its rows become particles."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from spmsd.files.readers.delimited import Row
from spmsd.files.readers.items import Item, ReadOptions, Skipped
from spmsd.files.readers.numerals import whole_number
from spmsd.files.readers.tables import title
from spmsd.files.readers.tables.boundaries import Boundaries, Key, regrouped
from spmsd.files.readers.tables.decisions import Decisions, counts_rows, decide
from spmsd.files.readers.tables.finding import find_table
from spmsd.files.readers.tables.layout import Layout
from spmsd.files.readers.tables.rows import OtherHeader, Table, fitted, is_a_footer
from spmsd.files.readers.tables.spectra import GatheredRows
from spmsd.files.readers.tables.survey import Place, Survey, time_text
from spmsd.files.readers.tables.turned import turned_rows
from spmsd.files.readers.time.repeated_hours import RepeatedHours

_MOST_SURVEYS_KEPT = 8
_PROBE_BYTES = 4096
_START = Place(0, 0, {})
# A step back of this size is a clock that went back an hour, less the time between two particles.
_CLOCK_CHANGE_S = (1800.0, 3600.0)


@dataclasses.dataclass
class _Particle:
    key: Key
    first: Row
    last: Row
    rows: GatheredRows
    fault: str | None = None


def read_table(paths: list[Path], options: ReadOptions, start_byte: int = 0) -> Iterator[Item | Skipped]:
    yield from TableReader(find_table(paths[0], options.settings), options).items(start_byte)


class TableReader:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table = table
        self._options = options
        self._turned = turned_rows(table) if table.is_turned else None
        self._last_time: float | None = None

    def items(self, start_byte: int = 0, with_time: bool = True) -> Iterator[Item | Skipped]:
        """Those that begin at `start_byte` or later. Without `with_time`, the caller has their times."""
        survey = self._surveyed()
        if not survey.order.rows:
            return
        decisions = decide(self._table, survey, self._options)
        in_sequence = not (decisions.is_scattered or self._table.is_turned)
        start = next((place for place in reversed(survey.places) if place.byte < start_byte and in_sequence), _START)
        side_of = survey.side_of
        self._keep(survey)
        written_s = self._table.path.stat().st_mtime
        hours = RepeatedHours(self._options.times, lambda: self._wall_times(decisions), written_s)
        for particle, may_grow in _particles(self._ordered_rows(decisions, start), decisions, start.key, side_of):
            end_byte = particle.last.end_byte if in_sequence else None
            if particle.first.end_byte <= start_byte:
                if particle.last.end_byte > start_byte:
                    yield Skipped(f"line {particle.last.line}: its particle was sent before these rows came", end_byte)
                continue
            may_grow |= not in_sequence
            try:
                item = self._item(particle, decisions, hours, with_time)
            except ValueError as error:
                cause = particle.fault or f"{self._place(particle.first)}: {error}"
                # Without an end, the feeder waits for the rest of what may be half written.
                yield Skipped(cause, None if may_grow else end_byte)
            else:
                yield item._replace(may_grow=may_grow, end_byte=end_byte)

    def _place(self, row: Row) -> str:
        return f"{'column' if self._table.is_turned else 'line'} {row.line}"

    def _item(self, particle: _Particle, decisions: Decisions, hours: RepeatedHours, with_time: bool) -> Item:
        if particle.fault:
            raise ValueError(particle.fault)
        key = particle.key
        spectra = particle.rows.spectra()
        fields: dict[str, Any] = {name: key[name].removeprefix("'") for name in ("source", "run") if name in key}
        if decisions.times:
            moment = decisions.times.moment_of(time_text(key))
            fields["time"] = hours.unix_s(particle.first.end_byte, moment) if isinstance(moment, datetime) else moment
            self._mind_the_clock(fields["time"])
        elif with_time:
            fields["time"] = self._time_of_table(decisions.layout)
        fields["size_nm"] = decisions.sizes.size_nm(key.get("size", ""))
        if "particle" in key:
            number = whole_number(key["particle"])
            fields["meta"] = {"particle": key["particle"] if number is None else number}
        elif decisions.layout.is_one_spectrum:
            fields["meta"] = {"file": self._table.path.name}
            fields["size_nm"] = title.size_nm_in(self._table.title, decisions.sizes)
        # The first row stays the same as more are written, but that of a trace is the same in many files.
        is_telling = key and not any("trace" in spectrum for spectrum in spectra.values())
        written = particle.first.cells if is_telling else (particle.first.cells, spectra)
        return Item(fields | spectra, self._place(particle.first), written=written)

    def _time_of_table(self, layout: Layout) -> float:
        path = self._table.path
        if layout.is_one_spectrum and (stated := title.time_in(self._table.title, self._options.times)) is not None:
            self._options.notes.say("its time is taken from its title", path)
            return stated
        return self._options.time_of_file(path)

    def _mind_the_clock(self, time: float) -> None:
        if self._last_time is not None and _CLOCK_CHANGE_S[0] < self._last_time - time <= _CLOCK_CHANGE_S[1]:
            advice = "if the clocks changed, give --timezone by name, such as Europe/Berlin"
            self._options.notes.say(f"its time runs back by up to an hour; {advice}", self._table.path)
        self._last_time = time

    def _rows(self, layout: Layout, start: Place = _START) -> Iterator[Row]:
        rows = self._table.rows(start.byte, start.line) if self._turned is None else self._turned
        for row in fitted(rows, layout, self._table.delimiter):
            if is_a_footer(row, layout):
                self._options.notes.say("a row with no m/z, such as a sum, is left out", self._table.path)
            else:
                yield row

    def _ordered_rows(self, decisions: Decisions, start: Place = _START) -> Iterator[Row]:
        rows = self._rows(decisions.layout, start)
        return regrouped(rows, decisions.layout) if decisions.is_scattered else rows

    def _wall_times(self, decisions: Decisions) -> Iterator[tuple[int, datetime]]:
        boundaries = Boundaries(decisions.layout)
        for row in self._ordered_rows(decisions):
            if decisions.times and (row.ended or not self._options.growing) and boundaries.begins(row.cells):
                with suppress(ValueError):
                    if isinstance(moment := decisions.times.moment_of(time_text(boundaries.key)), datetime):
                        yield row.end_byte, moment

    def _surveyed(self) -> Survey:
        """Of a followed file that has only grown, the earlier survey goes on."""
        survey: Survey | None
        probe, survey = self._options.surveys.pop(self._table.path, (None, None))
        if survey is None or probe != _probe(self._table.path, survey.end.byte):
            survey = Survey(self._table.layout)
        self._survey_on(survey)
        if counts_rows(survey):
            layout = survey.layout
            columns = {meaning: index for meaning, index in layout.columns.items() if meaning != "particle"}
            survey = Survey(dataclasses.replace(layout, columns=columns))
            self._survey_on(survey)
        return survey

    def _survey_on(self, survey: Survey) -> None:
        # The rows before a second, different header are still read.
        with suppress(OtherHeader):
            for row in self._rows(survey.layout, survey.end):
                if row.ended or not (self._options.growing and survey.order.rows):
                    survey.add(row)

    def _keep(self, survey: Survey) -> None:
        surveys = self._options.surveys
        # A short table is quickly surveyed again, and what it shows may yet change.
        if self._options.growing and self._turned is None and survey.end.byte > _PROBE_BYTES:
            surveys[self._table.path] = _probe(self._table.path, survey.end.byte), survey
            for oldest in list(surveys)[:-_MOST_SURVEYS_KEPT]:
                surveys.pop(oldest, None)


def _probe(path: Path, end_byte: int) -> bytes:
    """Differs if what stands before `end_byte` has been replaced."""
    with path.open("rb") as file:
        head = file.read(_PROBE_BYTES)
        file.seek(max(end_byte - _PROBE_BYTES, 0))
        return hashlib.blake2b(head + file.read(_PROBE_BYTES)).digest()


def _particles(
    rows: Iterable[Row], decisions: Decisions, key: Key, side_of: Callable[[list[str]], str]
) -> Iterator[tuple[_Particle, bool]]:
    """Each with whether more of its rows may yet be written."""
    boundaries = Boundaries(decisions.layout, key)
    particle = None
    try:
        for row in rows:
            side = side_of(row.cells) if decisions.directions else ""
            if boundaries.begins(row.cells) or particle is None or particle.rows.ends_before(row.cells, side):
                if particle:
                    yield particle, not row.ended
                particle = _Particle(boundaries.key, row, row, GatheredRows(decisions))
                particle.rows.ends_before(row.cells, side)
            particle.last = row
            try:
                if row.fault:
                    raise ValueError(row.fault)
                if not particle.fault:
                    particle.rows.add(row.cells)
            except ValueError as error:
                particle.fault = particle.fault or f"line {row.line}: {error}"
    except OtherHeader:
        if particle:
            yield particle, False
        raise
    if particle:
        yield particle, True
