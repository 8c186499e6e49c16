"""Particle types: an ordered list of rules, of which the first that fits gives its name."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from spmsd._support.arrays import Ints
from spmsd.particle import ParticleTable
from spmsd.selection import tree
from spmsd.selection.errors import SelectionError
from spmsd.selection.evaluator import Selector
from spmsd.selection.parser import parse
from spmsd.selection.rules import OTHER, TypeRule, built_in_rules, check_names, rules_in, type_names
from spmsd.selection.tree import Selection
from spmsd_client._support.errors import UserError

_NEVER = tree.And((tree.Calibrated(), tree.Not(tree.Calibrated())))


def read_rules(path: Path) -> tuple[TypeRule, ...]:
    """Raises UserError, which names the rule and points at the mistake."""
    return Types(rules_in(path), str(path)).rules


class Types:
    def __init__(self, rules: tuple[TypeRule, ...] = (), origin: str = "type_rules") -> None:
        """Without rules, the built-in ones. `origin` is for the message if one is wrong."""
        self.rules = rules or built_in_rules()
        check_names(self.rules, origin)
        self.names = type_names(self.rules)
        self.selections = [
            (rule.name, _parsed(rule, f"{origin}: rule {number}, {rule.name}", respell=bool(rules)))
            for number, rule in enumerate(self.rules, 1)
        ]
        # A particle that no rule fits has the place -1, and so the last of these.
        self._type_of_rule = np.array([self.names.index(name) for name in (*(r.name for r in self.rules), OTHER)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Types) and self.rules == other.rules

    def __hash__(self) -> int:
        return hash(self.rules)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_selector"}

    @cached_property
    def _selector(self) -> Selector:
        return Selector(*(selection for _, selection in self.selections))

    def indexes(self, table: ParticleTable) -> Ints:
        """For each particle its type's place in `names`, or -1 without a calibrated spectrum."""
        return np.where(table.is_calibrated, self._type_of_rule[self._selector.first_fit(table)], -1)

    def retyped(self, table: ParticleTable) -> ParticleTable:
        """The table with the types that these rules give."""
        return _with_types(table, self.indexes(table), self.names)

    def completed(self, table: ParticleTable) -> ParticleTable:
        """The table with these rules' types for the particles that were stored without one."""
        stored = table.particles["type"]
        untyped = (stored < 0) & table.is_calibrated
        if not untyped.any():
            return table
        names = tuple(dict.fromkeys([*table.type_names, *self.names]))
        renumbered = np.array([*map(names.index, self.names), -1])
        return _with_types(table, np.where(untyped, renumbered[self.indexes(table)], stored), names)

    def resolved(self, selection: Selection) -> Selection:
        """`selection`, asking these rules wherever it asks for a particle's stored type."""
        match selection:
            case tree.And(terms) | tree.Or(terms):
                return type(selection)(tuple(map(self.resolved, terms)))
            case tree.Not(term):
                return tree.Not(self.resolved(term))
            case tree.TypeIs(name):
                return self._is_of_type(name)
        return selection

    def _is_of_type(self, wanted: str) -> Selection:
        # From the last rule back, so that each stands in the result only once.
        later: Selection = tree.Calibrated() if wanted == OTHER else _NEVER
        for name, selection in reversed(self.selections):
            if name == wanted:
                later = selection if later is _NEVER else _joined(tree.Or, selection, later)
            elif later is not _NEVER:
                later = _joined(tree.And, tree.Not(selection), later)
        return _joined(tree.And, tree.Calibrated(), later)


def _joined(kind: type[tree.And | tree.Or], first: Selection, rest: Selection) -> Selection:
    return kind((first, *rest.terms) if isinstance(rest, kind) else (first, rest))


def _parsed(rule: TypeRule, origin: str, respell: bool) -> Selection:
    try:
        selection = parse(rule.where, respell)
    except SelectionError as error:
        raise UserError(f"{origin}: {error}") from None
    if any(isinstance(term, tree.TypeIs) for term in tree.terms_of(selection)):
        raise UserError(f"{origin}: a rule cannot ask for a type; it is only tried on what earlier rules have left")
    return selection


def _with_types(table: ParticleTable, indexes: Ints, names: tuple[str, ...]) -> ParticleTable:
    particles = table.particles.copy()
    particles["type"] = indexes
    return replace(table, particles=particles, type_names=names)
