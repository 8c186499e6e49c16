"""The header of a wide table, which has a column for each mass."""

import itertools
import re
from typing import NamedTuple

from spmsd.files.readers.numerals import rough_number
from spmsd.files.readers.tables.headers import POLARITY_WORD, folded
from spmsd_client._support.errors import Damaged

# As in -97, 97-, mz23, m/z +23, neg_97 and n97; and x_97 or X.97, which MATLAB and R make of -97.
_MASS = re.compile(
    r"(?P<word>m[/._]?z|mass|amu|质荷比|[xmpn])?(?P<gap>[ _.:=(]*)(?P<sign>[+-]|(?<=z)[pn]|) ?"
    r"(?P<mass>\d{1,4}(?:[.,]\d+)?)\)? ?(?P<tail>[+-]|th|amu|_?[pn])?"
)
_SURE_WORDS = ("mz", "m/z", "m.z", "m_z", "mass", "amu", "质荷比")
# So many masses in a row are no heights on a mast and no bins of a size distribution.
_LEAST_RUN = 10
_SIGNS = {"+": "pos", "p": "pos", "-": "neg", "n": "neg"}


class MassColumn(NamedTuple):
    index: int  # type: ignore[assignment]
    mz: float
    polarity: str | None


class MassHeader(NamedTuple):
    columns: list[MassColumn]
    # False for bare numbers, which could be anything.
    is_sure: bool


def read_mass_header(cells: list[str], sides: list[str | None], marked: bool = False) -> MassHeader:
    """`sides` is the polarity that a row above gives each column. `marked` says that the numbers are known as m/z."""
    matches = {}
    polarities: dict[int, str | None] = {}
    for index, cell in enumerate(cells):
        text = _plain(folded(cell[:40]).lstrip("'"))
        word = POLARITY_WORD.search(text)
        if parts := _MASS.fullmatch(POLARITY_WORD.sub("", text).removeprefix("area").strip(" _") if word else text):
            matches[index] = parts
            mark = parts["sign"] or (parts["tail"] or "").strip("_") or parts["word"] or ""
            polarities[index] = ("pos" if word[1] else "neg") if word else _SIGNS.get(mark, sides[index])
    words = {parts["word"] for parts in matches.values()}
    gaps = {parts["gap"] for parts in matches.values() if parts["word"]}
    if gaps in ({"", "_"}, {"", "."}):
        polarities |= {index: "neg" for index, parts in matches.items() if parts["gap"] and not polarities[index]}
    columns = [
        MassColumn(index, float(parts["mass"].replace(",", ".")), polarities[index]) for index, parts in matches.items()
    ]
    found = {column.polarity for column in columns}
    # P1, P2 and N10, N100 are anything but masses, unless both kinds are there.
    is_marked = marked or bool(words & set(_SURE_WORDS)) or (found != {None} and words not in ({"p"}, {"n"}))
    if not is_marked and (words in ({"p"}, {"n"}) or not all(column.mz.is_integer() for column in columns)):
        return MassHeader([], False)
    if "neg" in found:
        columns = [column._replace(polarity=column.polarity or "pos") for column in columns]
    masses = sorted({column.mz for column in columns})
    steps_of_one = sum(later - earlier == 1 for earlier, later in itertools.pairwise(masses))
    return MassHeader([column for column in columns if column.mz], is_marked or steps_of_one >= _LEAST_RUN)


def _plain(header: str) -> str:
    """-97 for what a program writes as -9.7e+01, and a spreadsheet as (97)."""
    if "e" in header and (number := rough_number(header)) is not None:
        return f"{number:g}"
    header = re.sub(r"^(area|intensity)[ _]?(?=m/?z|-)", "", header)
    return re.sub(r"^\(([\d.,]+)\)$", r"-\1", header)


def check_masses(columns: list[MassColumn], cells: list[str]) -> None:
    seen = set()
    for column in columns:
        if column[1:] in seen:
            raise Damaged(
                f"the mass {cells[column.index]} has two columns; write those of negative ions with a minus, as in -97"
            )
        seen.add(column[1:])
