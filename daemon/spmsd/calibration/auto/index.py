"""One polarity of the library and the preset, laid out for the kernels."""

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd._support.compiled import inlined
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.tables import score_tables
from spmsd.chemistry.library import TIER_CHANCE, Entry, Library
from spmsd.particle.instruments import Preset

_BUCKETS_PER_U = 1000
_HEAVIEST_FRAGMENT_MZ = 100.0
_PAST_LAST_LINE_U = 0.5

# An isotopologue. Those of one ion stand together, most abundant first.
LINE = np.dtype(
    [
        ("u", "f8"),
        ("ratio", "f8"),  # to the ion's most abundant line
        ("log_ratio", "f8"),
        ("mz", "f8"),
        ("next_ratio", "f8"),  # of the ion's largest other line to this one
        ("first_of_ion", "i4"),
        ("end_of_ion", "i4"),
        ("name", "i4"),
        ("marker", "i4"),
        ("by_isotope_pattern", "i2"),
        ("is_rare", "i2"),
        ("has_carbon", "i2"),
        ("is_fragment", "i2"),  # a light hydrocarbon cation, which comes in a series
        ("cluster_family", "i4"),  # for a metal's own ion, or -1
    ]
)
_in_field_order = operator.itemgetter(*LINE.names or ())
# A line that can be the tallest of its ion, as a member of one family. Sorted by u.
CANDIDATE = np.dtype([("u", "f8"), ("share_of_family", "f8"), ("line", "i4"), ("family", "i4")])
INSTRUMENT = np.dtype(
    [
        ("r0", "f8"),  # resolution = r0 + r1*mz + r2*mz^2
        ("r1", "f8"),
        ("r2", "f8"),
        ("best_resolved_mz", "f8"),
        ("stale_stretch", "f8"),
        ("stale_shift", "f8"),
        ("finest_cell", "f8"),
    ]
)


class IonIndex(NamedTuple):
    lines: Array
    candidates: Array
    first_candidate: Array  # by bucket of u
    family_votes: Floats  # before any peak is seen
    cluster_families: Ints
    score_tables: Array
    table_start: Ints
    instrument: Array


@inlined
def nominal_fwhm(instrument: Any, u: float) -> float:
    """The preset's peak width, in u."""
    mz = min(u * u, instrument.best_resolved_mz)
    resolution = instrument.r0 + mz * (instrument.r1 + mz * instrument.r2)
    return float(max(u, 1.0) / (2.0 * resolution))


@inlined
def candidates_around(index: IonIndex, u: float, reach_u: float) -> tuple[int, int]:
    """The first and the end of those in the buckets within reach. A few of them may lie further off."""
    last = len(index.first_candidate) - 1
    low = min(max(int((u - reach_u) * _BUCKETS_PER_U), 0), last)
    high = min(max(int((u + reach_u) * _BUCKETS_PER_U) + 1, 0), last)
    return int(index.first_candidate[low]), int(index.first_candidate[high])


def index_library(library: Library, preset: Preset) -> tuple[tuple[IonIndex, IonIndex], tuple[str, ...]]:
    """The index of each polarity, and the ion names that their lines point to."""
    names: list[str] = []
    positive = _index_polarity(library, preset, 0, names)
    negative = _index_polarity(library, preset, 1, names)
    return (positive, negative), tuple(names)


def _index_polarity(library: Library, preset: Preset, polarity: int, names: list[str]) -> IonIndex:
    lines, candidates = _lines_and_candidates(library, preset, polarity, names)
    family_size = np.bincount(candidates["family"], candidates["share_of_family"], len(library.family_names))
    candidates["share_of_family"] /= family_size[candidates["family"]]
    family_share = family_size * library.family_occurrence
    family_share /= family_share.sum()
    candidate_share = candidates["share_of_family"] * family_share[candidates["family"]]
    line_share = np.bincount(candidates["line"], candidate_share, len(lines))

    end_u = max(preset.max_mz**0.5, candidates["u"][-1]) + _PAST_LAST_LINE_U
    buckets_u = np.arange(int(end_u * _BUCKETS_PER_U)) / _BUCKETS_PER_U
    scatter_u = preset.scatter * float(preset.fwhm_th(par.FINEST_CELL_AT_MZ)) / (2 * par.FINEST_CELL_AT_MZ**0.5)
    finest_cell = max(par.FINEST_CELL_SD * scatter_u, end_u / par.MOST_TABLE_CELLS)
    instrument = (*preset.resolution, preset.best_resolved_mz, *preset.staleness, finest_cell)
    return IonIndex(
        lines,
        candidates,
        np.searchsorted(candidates["u"], buckets_u).astype(np.int32),
        par.FAMILY_VOTES * family_share,
        np.array(sorted(library.generated_families), np.int64),
        *score_tables(lines, line_share, finest_cell, end_u),
        np.array([instrument], INSTRUMENT),
    )


def _lines_and_candidates(library: Library, preset: Preset, polarity: int, names: list[str]) -> tuple[Array, Array]:
    marker_at = {(marker.entry, marker.line): number for number, marker in enumerate(library.markers)}
    line_rows: list[tuple[float, ...]] = []
    candidate_rows: list[tuple[float, ...]] = []
    for entry_number, entry in enumerate(library.entries):
        if entry.ion.polarity != polarity:
            continue
        of_ion = _fields_of_ion(entry, preset, first_line=len(line_rows))
        for place, line in enumerate(entry.lines):
            marker = marker_at.get((entry_number, place), -1)
            if line.ratio >= par.CANDIDATE_RATIO:
                for family, chance in entry.chance_in_family.items():
                    candidate_rows.append((line.mz**0.5, chance * line.ratio**2, len(line_rows), family))
            fields = of_ion | {
                "u": line.mz**0.5,
                "ratio": line.ratio,
                "log_ratio": math.log(line.ratio),
                "mz": line.mz,
                "next_ratio": max((other.ratio for other in entry.lines[:2] if other is not line), default=0)
                / line.ratio,
                "name": len(names),
                "marker": marker,
                "by_isotope_pattern": marker >= 0 and library.markers[marker].by_isotope_pattern,
            }
            line_rows.append(_in_field_order(fields))
            names.append(library.markers[marker].name if marker >= 0 else line.name)
    return np.array(line_rows, LINE), np.array(sorted(candidate_rows), CANDIDATE)


def _fields_of_ion(entry: Entry, preset: Preset, first_line: int) -> dict[str, float]:
    elements = {symbol for symbol, _, _ in entry.ion.atoms}
    is_light_cation = entry.ion.charge > 0 and entry.lines[0].mz < _HEAVIEST_FRAGMENT_MZ
    return {
        "first_of_ion": first_line,
        "end_of_ion": first_line + len(entry.lines),
        "is_rare": max(entry.chance_in_family.values(), default=0) <= TIER_CHANCE["rare"],
        "has_carbon": "C" in elements,
        # Proton transfer leaves molecules whole.
        "is_fragment": is_light_cation and elements == {"C", "H"} and not preset.proton_transfer,
        "cluster_family": entry.cluster_family,
    }
