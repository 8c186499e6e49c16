"""One polarity of the library and the preset, laid out for the kernels."""

import math
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd.calibration.density import LEVELS, fill_score_table
from spmsd.chemistry.library import TIER_CHANCE, Library
from spmsd.particle.instruments import Preset

BUCKETS_PER_U = 200
# Noise can make an isotope this abundant the tallest of its pattern.
_LEADING_RATIO = 0.3
# How many peaks' worth of evidence the library's own family shares are.
FAMILY_STRENGTH = 3.0

# An isotopologue. Those of one ion stand together, most abundant first.
LINE = np.dtype(
    [
        ("u", "f8"),
        ("ratio", "f8"),
        ("log_ratio", "f4"),
        ("mz", "f4"),
        ("next_ratio", "f4"),  # of the ion's largest other line to this one
        ("first_of_ion", "i4"),
        ("end_of_ion", "i4"),
        ("name", "i4"),
        ("marker", "i4"),
        ("by_isotope_pattern", "i2"),
        ("is_rare", "i2"),
        ("rival_u", "f4"),  # distance to the nearest other marker
    ]
)
# A line that can be the tallest of its ion, as a member of one family. Sorted by u.
LEAD = np.dtype([("u", "f8"), ("share_of_family", "f8"), ("line", "i4"), ("family", "i4")])
INSTRUMENT = np.dtype(
    [
        ("r0", "f8"),
        ("r1", "f8"),
        ("r2", "f8"),
        ("best_resolved_mz", "f8"),
        ("stale_stretch", "f8"),
        ("stale_shift", "f8"),
        ("finest_step", "f8"),
    ]
)


class IonIndex(NamedTuple):
    lines: Array
    leads: Array
    first_lead: Ints  # by bucket of u
    family_counts: Floats  # before any peak is seen
    score_tables: Array  # log likelihood ratios over u, at LEVELS degrees of blur, one after another
    table_start: Ints
    instrument: Array


def index_library(library: Library, preset: Preset) -> tuple[tuple[IonIndex, IonIndex], tuple[str, ...]]:
    """The index of each polarity, and the ion names that their lines point to."""
    names: list[str] = []
    positive, negative = (_index_polarity(library, preset, polarity, names) for polarity in (0, 1))
    return (positive, negative), tuple(names)


def _index_polarity(library: Library, preset: Preset, polarity: int, names: list[str]) -> IonIndex:
    lines, leads = _lines_and_leads(library, polarity, names)
    family_size = np.bincount(leads["family"], leads["share_of_family"], len(library.family_names))
    leads["share_of_family"] /= family_size[leads["family"]]
    family_share = family_size * library.family_occurrence
    family_share /= family_share.sum()

    end_u = max(preset.max_mz**0.5, leads["u"][-1]) + 0.5
    first_lead = np.searchsorted(leads["u"], np.arange(int(end_u * BUCKETS_PER_U)) / BUCKETS_PER_U)
    finest_step = 0.5 * preset.scatter * float(preset.fwhm_th(50.0)) / (2 * 50**0.5)
    finest_step = max(finest_step, end_u / 250_000)
    instrument = (*preset.resolution, preset.best_resolved_mz, *preset.staleness, finest_step)

    line_weight = np.bincount(leads["line"], leads["share_of_family"] * family_share[leads["family"]], len(lines))
    # The tables know no context, in which a rare ion may be a likely one. So they favour the frequent ones less.
    line_weight = (line_weight + line_weight**0.6 / (line_weight**0.6).sum()) / 2
    line_weight = np.maximum(line_weight, 0.8 * line_weight[lines["first_of_ion"]] * np.minimum(1, 4 * lines["ratio"]))
    steps = finest_step * 2 ** (np.arange(LEVELS) / 2)
    table_start = np.concatenate([[0], np.cumsum((end_u / steps).astype(np.int64))])
    tables = np.zeros(table_start[-1], np.float32)
    for level, step in enumerate(steps):
        fill_score_table(tables[table_start[level] : table_start[level + 1]], step, lines["u"].copy(), line_weight)
    counts = FAMILY_STRENGTH * family_share
    return IonIndex(lines, leads, first_lead, counts, tables, table_start, np.array([instrument], INSTRUMENT))


def _lines_and_leads(library: Library, polarity: int, names: list[str]) -> tuple[Array, Array]:
    marker_at = {(marker.entry, marker.line): number for number, marker in enumerate(library.markers)}
    line_rows: list[tuple[float, ...]] = []
    lead_rows: list[tuple[float, ...]] = []
    for entry_number, entry in enumerate(library.entries):
        if entry.ion.polarity != polarity:
            continue
        first, is_rare = len(line_rows), max(entry.chance_in_family.values()) <= TIER_CHANCE["rare"]
        for place, line in enumerate(entry.lines):
            marker = marker_at.get((entry_number, place), -1)
            by_pattern = marker >= 0 and library.markers[marker].by_isotope_pattern
            if line.ratio >= _LEADING_RATIO:
                for family, chance in entry.chance_in_family.items():
                    lead_rows.append((line.mz**0.5, chance * line.ratio**2, len(line_rows), family))
            end = first + len(entry.lines)
            next_ratio = max((other.ratio for other in entry.lines if other is not line), default=0) / line.ratio
            ratios = (line.ratio, math.log(line.ratio), line.mz, next_ratio)
            line_rows.append((line.mz**0.5, *ratios, first, end, len(names), marker, by_pattern, is_rare, np.inf))
            names.append(library.markers[marker].name if marker >= 0 else line.name)
    lines = np.array(line_rows, LINE)
    markers = np.flatnonzero(lines["marker"] >= 0)
    distance = np.abs(lines["u"][markers, None] - lines["u"][markers])
    np.fill_diagonal(distance, np.inf)
    lines["rival_u"][markers] = distance.min(axis=1, initial=np.inf)
    return lines, np.array(sorted(lead_rows), LEAD)
