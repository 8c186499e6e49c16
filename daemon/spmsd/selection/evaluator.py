"""Selections applied to a ParticleTable.

A term's truth for all particles is one Python integer, with a bit for each. So `and`, `or` and `not` cost next to
nothing, for a thousand particles and for the lone one that the daemon types as it arrives.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spmsd._support.arrays import Bools, Ints
from spmsd.particle import ParticleTable
from spmsd.selection import tree
from spmsd.selection.signals import SignalTests, bounds_of
from spmsd.selection.tree import Selection

# Bounds the memory, which grows with particles times ions.
_PARTICLES_AT_ONCE = 8192


@dataclass(slots=True)
class _Facts:
    table: ParticleTable
    everyone: int
    signal_bits: bytes  # a row of `row_bytes` for each signal
    row_bytes: int


_Test = Callable[[_Facts], int]


def matches(selection: Selection, table: ParticleTable) -> Bools:
    """For each particle, whether it fits."""
    return Selector(selection)(table)


class Selector:
    """One or more selections, made ready for many tables."""

    def __init__(self, *selections: Selection) -> None:
        self._signal_rows: dict[tree.Signal, int] = {}
        self._tests = list(map(self._compiled, selections))
        self._signal_tests = SignalTests(list(self._signal_rows)) if self._signal_rows else None

    def __call__(self, table: ParticleTable) -> Bools:
        """For each particle, whether it fits any."""
        return self.first_fit(table) >= 0

    def first_fit(self, table: ParticleTable) -> Ints:
        """For each particle the place of the first selection that it fits, or -1."""
        if len(table) > _PARTICLES_AT_ONCE:
            parts = np.array_split(np.arange(len(table)), len(table) // _PARTICLES_AT_ONCE + 1)
            return np.concatenate([self.first_fit(table.take(rows)) for rows in parts])
        places = np.full(len(table), -1)
        if not len(table):
            return places
        facts = self._facts(table)
        undecided = facts.everyone
        for place, test in enumerate(self._tests):
            if fitting := test(facts) & undecided:
                places[_as_mask(fitting, len(table))] = place
                undecided ^= fitting
                if not undecided:
                    break
        return places

    def _facts(self, table: ParticleTable) -> _Facts:
        signal_bits = b""
        if self._signal_tests is not None:
            signal_bits = np.packbits(self._signal_tests(table), axis=1, bitorder="little").tobytes()
        return _Facts(table, (1 << len(table)) - 1, signal_bits, (len(table) + 7) // 8)

    def _compiled(self, selection: Selection) -> _Test:
        match selection:
            case tree.And(terms):
                return _all_of(list(map(self._compiled, terms)))
            case tree.Or(terms):
                return _any_of(list(map(self._compiled, terms)))
            case tree.Not(term):
                test = self._compiled(term)
                return lambda facts: facts.everyone ^ test(facts)
            case tree.Signal():
                return _signal(self._signal_rows.setdefault(selection, len(self._signal_rows)))
            case _:
                return lambda facts: _as_bits(_mask_of(selection, facts.table))


def _all_of(tests: list[_Test]) -> _Test:
    def all_of(facts: _Facts) -> int:
        bits = facts.everyone
        for test in tests:
            bits &= test(facts)
            if not bits:
                break
        return bits

    return all_of


def _any_of(tests: list[_Test]) -> _Test:
    def any_of(facts: _Facts) -> int:
        bits = 0
        for test in tests:
            bits |= test(facts)
        return bits

    return any_of


def _signal(row: int) -> _Test:
    def signal(facts: _Facts) -> int:
        first = row * facts.row_bytes
        return int.from_bytes(facts.signal_bits[first : first + facts.row_bytes], "little")

    return signal


def _mask_of(term: Selection, table: ParticleTable) -> Bools:
    match term:
        case tree.Calibrated():
            return table.is_calibrated
        case tree.Size(comparison, nm):
            lowest, highest = bounds_of(comparison, nm)
            return np.asarray((table.particles["size_nm"] >= lowest) & (table.particles["size_nm"] <= highest))
        case tree.SourceIs(name):
            return np.array([source == name for source in table.sources], bool)
        case tree.TypeIs(name) if name in table.type_names:
            return np.asarray(table.particles["type"] == table.type_names.index(name))
        case tree.HasMarker(name) if name in table.marker_names:
            return np.asarray(table.marker_area[:, table.marker_names.index(name)] != 0)
    return np.zeros(len(table), bool)


def _as_bits(mask: Bools) -> int:
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")


def _as_mask(bits: int, count: int) -> Bools:
    packed = np.frombuffer(bits.to_bytes((count + 7) // 8, "little"), np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").view(bool)
