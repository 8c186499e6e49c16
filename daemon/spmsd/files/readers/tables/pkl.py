"""The peak list of FATES: a table with no header, whose times and speeds are in the .set file beside it."""

from collections.abc import Iterator
from pathlib import Path

from spmsd.files.readers.atofms_sidecars import wall_times
from spmsd.files.readers.delimited import guess_delimiter, head_lines, rows_of
from spmsd.files.readers.items import Item, ReadOptions, Skipped
from spmsd.files.readers.lines import Line
from spmsd.files.readers.numerals import is_number, whole_number
from spmsd.files.readers.tables.headers import Header
from spmsd.files.readers.tables.layout import Layout, PeakColumns
from spmsd.files.readers.tables.rows import Table, end_before
from spmsd.files.readers.tables.table import TableReader
from spmsd.files.readers.time.repeated_hours import RepeatedHours

_WIDTH = 8
_LEAST_NUMBERS = 4


def is_pkl(head: list[Line]) -> bool:
    """Particle, polarity, peak number, m/z, area, height, saturated and relative area."""
    rows = [list(filter(None, row.cells)) for row in rows_of(head[:50], guess_delimiter(head[:50]))]
    rows = [cells for cells in rows if sum(map(is_number, cells)) >= _LEAST_NUMBERS]
    return bool(rows) and all(
        len(cells) == _WIDTH and whole_number(cells[1]) in (0, 1) and whole_number(cells[2]) for cells in rows[:5]
    )


def read_pkl(paths: list[Path], options: ReadOptions, start_byte: int = 0) -> Iterator[Item | Skipped]:
    """Without a .set file, every particle gets the file's own time."""
    path = paths[0]
    hits = options.sidecars.hits(path.parent, path.stem)
    sizes = options.size_calibration(path) if hits else None
    hours = RepeatedHours(options.times, lambda: wall_times(hits.items(), options.times), path.stat().st_mtime)
    for item in TableReader(_table(path, options), options).items(start_byte, with_time=not hits):
        if isinstance(item, Skipped) or isinstance(item.content, bytes):
            yield item
            continue
        number = item.content.get("meta", {}).get("particle", "")
        try:
            if not isinstance(number, int):
                raise ValueError(f"{number[:40]!r} is not a particle's number")
            if sizes is not None:
                hit = hits.get(number)
                if hit is None:
                    raise ValueError(f"the .set file has no time for particle {number}")
                item.content["time"] = hours.unix_s(number, hit.moment(options.times))
                item.content["size_nm"] = sizes.size_nm(hit.speed_m_per_s)
        except ValueError as error:
            # The .set file may be written a moment later.
            yield Skipped(f"{item.place}: {error}", None if options.growing else item.end_byte)
        else:
            yield item


def _table(path: Path, options: ReadOptions) -> Table:
    head = head_lines(path, options.settings.encoding)
    delimiter = guess_delimiter(head)
    rows = list(rows_of(head, delimiter))
    # A row that is partly numbers is data, and must not pass for a title.
    is_data = [sum(map(is_number, row.cells)) >= _LEAST_NUMBERS for row in rows]
    before = end_before(rows, is_data.index(True))
    columns = {"particle": 0, "polarity": 1}
    layout = Layout([Header("")] * _WIDTH, columns, [PeakColumns("mz", 3, 4, 5, 6)])
    return Table(path, options.settings.encoding, delimiter, layout, before, is_pkl=True)
