"""What is decided about a table once it is surveyed. Each guess is said, and what has two sane readings is refused."""

from dataclasses import dataclass

from spmsd.files.readers.items import NotData, ReadOptions
from spmsd.files.readers.tables import title
from spmsd.files.readers.tables.headers import letters_of
from spmsd.files.readers.tables.layout import Layout
from spmsd.files.readers.tables.polarity import AS_FATES, Polarities
from spmsd.files.readers.tables.rows import Table
from spmsd.files.readers.tables.size_column import SizeSpelling
from spmsd.files.readers.tables.survey import RowOrder, Survey
from spmsd.files.readers.time.column import TimeSpelling
from spmsd_client._support.errors import Damaged

_MARKS = {"point": ".", "comma": ","}
# Fewer rows than this show no pattern.
_ENOUGH_ROWS = 20
# A spectrum with so many rows is a trace, whose m/z may repeat in its last digit.
_ROWS_OF_A_TRACE = 1000


@dataclass(frozen=True)
class Decisions:
    layout: Layout
    position_mark: str
    signal_mark: str
    times: TimeSpelling | None
    sizes: SizeSpelling
    polarities: Polarities
    # Whether a particle's rows stand apart, as in a table that is sorted by polarity or by mass.
    is_scattered: bool
    # Where only the time parts particles, m/z that steps against this direction begins a new one. By side.
    directions: dict[str, int]
    # Whether rows that pass for one particle's may be those of two.
    may_hold_two: bool


def counts_rows(survey: Survey) -> bool:
    """Whether a column such as `id` numbers the rows, and so the peaks rather than the particles."""
    layout = survey.layout
    order = survey.order
    if not (layout.peaks and "particle" in layout.columns and layout.headers[layout.columns["particle"]].is_weak):
        return False
    return order.particles == order.rows > 1 and 3 * order.by_number_alone >= order.rows


def decide(table: Table, survey: Survey, options: ReadOptions) -> Decisions:
    """Raises Damaged."""

    def say(text: str) -> None:
        options.notes.say(text, table.path)

    layout = survey.layout
    order = survey.order
    has_number = "particle" in layout.columns
    if layout.peaks and not has_number and order.particles == order.rows > 2 and _may_be_no_mz(layout):
        raise NotData("each row has a time of its own, so it is a time series and holds no spectra")
    position_mark, signal_mark = _marks(table, survey, options)
    times = None
    if layout.has_time:
        times = survey.times.decide(table.path, options, layout.is_own, title.zone_in(table.title))
    sizes = survey.sizes.decide(options.settings.size_unit, signal_mark, layout.is_own, say)
    polarities = AS_FATES if table.is_pkl else survey.polarities.decide(table.path, options)
    if polarities.column is None and not polarities.otherwise and (stated := title.polarity_in(table.title)):
        say(f"the polarity is {stated} by its title; --polarity overrules")
        polarities = polarities._replace(otherwise=stated)
    if polarities.column is None and polarities.otherwise is None:
        _refuse_two_polarities(layout, order)
        polarities = polarities._replace(otherwise=options.polarity_of_file(table.path))
    is_scattered = _is_scattered(layout, order, polarities, table.is_pkl)
    by_time_alone = bool(layout.peaks) and not has_number and not layout.is_one_spectrum
    directions = {}
    if by_time_alone:
        say("it numbers no particles, so they are told apart by their times and by where m/z starts again")
        if order.rows < _ROWS_OF_A_TRACE * order.particles and len(layout.peaks) == 1 and not is_scattered:
            directions = {side: order.direction(side) for side in order.sides}
    elif order.returns and not is_scattered and not layout.has_time:
        say("its particle numbers start again, so a number that comes back is taken as a new particle")
    if any(peak.area == peak.height for peak in layout.peaks):
        say("it gives no areas, so the heights stand for them")
    may_hold_two = (by_time_alone or is_scattered) and not (layout.is_own or table.is_pkl)
    decisions = Decisions(
        layout, position_mark, signal_mark, times, sizes, polarities, is_scattered, directions, may_hold_two
    )
    _tell_columns(table, decisions, options)
    return decisions


def _may_be_no_mz(layout: Layout) -> bool:
    """A `mass` may be that of the aerosol, and a `channel` one of a counter."""
    header = layout.headers[layout.peaks[0].position]
    return header.is_weak or letters_of(header.text).startswith(("mas", "质量"))


def _marks(table: Table, survey: Survey, options: ReadOptions) -> tuple[str, str]:
    """Of positions, and of areas and heights."""
    if options.settings.decimal:
        return _MARKS[options.settings.decimal], _MARKS[options.settings.decimal]
    shown = {kind: max(".,", key=marks.__getitem__) for kind, marks in survey.marks.items() if marks}
    is_by_mass = any(peak.unit == "mz" for peak in survey.layout.peaks)
    if "position" not in shown and is_by_mass and (seen := survey.open_marks["position"]):
        # No ion is thousands of Th, so in 22,989 the comma is the decimal mark.
        shown["position"] = max(".,", key=seen.__getitem__)
    any_shown = next(iter(shown.values()), None)
    # Semicolons go with decimal commas, whatever one column has.
    if any_shown is None and (survey.sizes.shown_mark(), table.delimiter) != (".", ";"):
        any_shown = survey.sizes.shown_mark()
    open_marks = survey.open_marks["position"] + survey.open_marks["signal"]
    if any_shown is None and (open_marks[","] or (open_marks["."] and table.delimiter == ";")):
        example = "1,234" if open_marks[","] else "1.234"
        raise Damaged(f"numbers such as {example} may have decimals or thousands; give --decimal point or comma")
    return shown.get("position") or any_shown or ".", shown.get("signal") or any_shown or "."


def _refuse_two_polarities(layout: Layout, order: RowOrder) -> None:
    in_order = order.direction("") > 0 and order.steps["", 1] >= _ENOUGH_ROWS
    if (
        in_order
        and 2 * order.with_one_fall > order.particles
        and ("particle" in layout.columns or order.particles == 1)
    ):
        raise Damaged(
            "m/z starts again within a particle, as if it had both polarities, but nothing tells which is which; "
            "name that column with --column polarity=HEADER, or give all peaks one with --polarity"
        )


def _is_scattered(layout: Layout, order: RowOrder, polarities: Polarities, numbers_are_unique: bool) -> bool:
    if not order.returns or (layout.masses and polarities.column is None):
        return False
    if numbers_are_unique or ("particle" in layout.columns and layout.has_time) or not order.returns_alike:
        return True
    if layout.peaks and order.returns >= _ENOUGH_ROWS and 2 * order.rows < 3 * order.particles:
        raise Damaged("the rows of its particles are mixed, and it lacks a number or a time to sort them by")
    return False


def _tell_columns(table: Table, decisions: Decisions, options: ReadOptions) -> None:
    layout = decisions.layout
    meanings = layout.meanings()
    if decisions.polarities.column is not None:
        meanings[decisions.polarities.column] = "polarity"
    if decisions.times:
        meanings[layout.columns.get("time", layout.columns.get("day", 0))] = f"time: {decisions.times.description}"
    if "size" in layout.columns:
        meanings[layout.columns["size"]] = f"size in {decisions.sizes.unit or 'nm'}"
    left_out = [
        header.text[:40] or f"number {index + 1}"
        for index, header in enumerate(layout.headers)
        if index not in meanings and (header.text or (layout.masses and index))
    ]
    if left_out and not layout.is_own:
        names = ", ".join(left_out[:12]) + (f" and {len(left_out) - 12} more" if len(left_out) > 12 else "")
        options.notes.say(f"columns left out: {names}; --column gives one a meaning", table.path)
    names_of = [header.text or f"column {number}" for number, header in enumerate(layout.headers, 1)]
    listed = [(name, meanings.get(index, "left out")) for index, name in enumerate(names_of)]
    listed = [pair for pair in listed if pair[1] != "mass"]
    if masses := layout.masses:
        span = f"{names_of[masses[0].index]} ... {names_of[masses[-1].index]}"
        listed.append((span, f"areas at {len(masses):,} masses"))
    options.notes.on_columns(table.path.name, listed)
