"""Candidate formulas for a peak, ranked by exact mass and isotope pattern (Junninen et al. 2010, section 3.2)."""

import heapq
import math
import re
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Floats, Ints
from spmsd.chemistry.clusters import cluster_formulas
from spmsd.chemistry.formula import ELECTRON_MASS, neutral_mass, parse_ion, spell, unlabelled

_MOST_ATOMS = {"C": 45, "N": 3, "O": 14, "S": 2}
_MOST_LISTED = 8
_MOST_GENERATED = 10
# Costs in log likelihood. They are rough, and only put the more usual formula first.
_UNLISTED_NATS = 4.0
_HETEROATOM_NATS = 0.7  # for each N or S
_OXYGEN_NATS = 0.3
_HYDROGEN_POOR_NATS = 2.0  # with fewer than one H for two C
# For each factor e by which an element is rarer among the same particles' names, or an ion of the library rarer than
# the usual one.
_RARITY_NATS = 0.6
_USUAL_CHANCE = 0.01
_RAREST_LISTED_NATS = 8.0  # as much as a typical formula outside the library
# An element that they do not show counts as this rare.
_UNSEEN_SHARE = 0.001
# The largest line of a cluster with much Cl or Br lies some steps of 2 Th above its lightest.
_HEAVY_STEP_TH = 1.9975
_MOST_HEAVY_STEPS = 3
_LEAST_LINE_RATIO = 0.1
# An isotope's area, over its main line's: the least that is looked for, a floor for noise, and what counts as large.
_LEAST_RATIO = 0.03
_NOISE_RATIO = 0.02
_LARGE_RATIO = 0.2
_LOG_RATIO_SD = 0.35
_MATCH_NATS = 2.0
_SURPLUS_NATS = 0.5
_MISSING_NATS = 8.0


class Candidate(NamedTuple):
    ion: str
    error_ppm: float
    score: float  # a log likelihood: higher is better


@dataclass(frozen=True)
class Evidence:
    """What is known of one peak."""

    mz: float
    polarity: int
    sigma_th: float
    area_ratio_at: Callable[[float], float]  # the area at another m/z over this peak's
    element_shares: Mapping[str, float]  # of the same particles' named area, in the ions that have each
    proton_transfer: bool  # the nitrogen rule then holds, and there are no salt clusters
    noise_ratio: float = 0.0  # the area below which a peak goes unseen, over this peak's

    def cost_of_elements(self, elements: Set[str]) -> float:
        shares = [self.element_shares.get(element, 0) for element in elements - {"H", "O"}]
        return -_RARITY_NATS * sum(math.log(max(share, _UNSEEN_SHARE)) for share in shares)

    def candidate(self, ion: str, cost: float = 0.0) -> Candidate:
        exact = parse_ion(ion).mz
        distance = (self.mz - exact) / self.sigma_th
        score = -0.5 * distance**2 - cost - _isotope_misfit(ion, exact, self)
        return Candidate(ion, 1e6 * (self.mz - exact) / exact, score)


def obeys_nitrogen_rule(ion: str) -> bool:
    """After proton transfer, an ion at an even whole mass has an odd number of nitrogen atoms."""
    parsed = parse_ion(ion)
    nitrogen = sum(count for symbol, _, count in parsed.atoms if symbol == "N")
    nominal = sum(round(neutral_mass(symbol)) * count for symbol, _, count in parsed.atoms)
    return (nominal + nitrogen) % 2 == 1


def plain_formula(line: str) -> str:
    """The ion that a line belongs to: `Mg2Cl4[37Cl]-` becomes `Mg2Cl5-`."""
    if "[" not in line:
        return line
    atoms = parse_ion(unlabelled(line)).atoms
    return "".join(spell(symbol, count) for symbol, _, count in atoms) + line[len(line.rstrip("+-")) :]


@lru_cache(maxsize=8192)
def elements_of(ion: str) -> frozenset[str]:
    return frozenset(symbol for symbol, _, _ in parse_ion(ion).atoms)


def candidates_for(peak: Evidence, listed: Mapping[str, float]) -> list[Candidate]:
    """The best first. Organic and cluster ions join those `listed`, which LibraryLines.near gives."""
    costs = {name: _listed_cost(name, listed[name], peak) for name in list(listed)[:_MOST_LISTED]}
    known = {parse_ion(name).composition for name in costs}
    generated = list(_organic_formulas(peak))
    if not peak.proton_transfer:
        generated += _cluster_lines(peak)
    for name, cost in generated:
        composition = parse_ion(name).composition
        if composition not in known and (not peak.proton_transfer or obeys_nitrogen_rule(name)):
            known.add(composition)
            costs[name] = _UNLISTED_NATS + cost
    candidates = [peak.candidate(name, cost) for name, cost in costs.items()]
    return sorted(candidates, key=lambda candidate: -candidate.score)


def _listed_cost(name: str, chance: float, peak: Evidence) -> float:
    rarity = math.log(_USUAL_CHANCE / chance) if 0 < chance < _USUAL_CHANCE else 0.0
    cost = min(_RARITY_NATS * rarity, _RAREST_LISTED_NATS) + peak.cost_of_elements(elements_of(name))
    # A source's own ions, such as O2+, are in the library although they break the rule.
    if peak.proton_transfer and "C" in name and not obeys_nitrogen_rule(name):
        cost += _UNLISTED_NATS
    return cost


def _cluster_lines(peak: Evidence) -> Iterator[tuple[str, float]]:
    """The likeliest inorganic clusters with a line within three sigma, by that line's name and with its cost."""
    tolerance_th = 3 * peak.sigma_th
    cost_of_elements = cache(peak.cost_of_elements)
    for steps in range(_MOST_HEAVY_STEPS + 1):
        clusters = cluster_formulas(peak.mz - steps * _HEAVY_STEP_TH, peak.polarity, tolerance_th, cost_of_elements)
        possible = [(name, cost) for name, cost in clusters if not steps or "Cl" in name or "Br" in name]
        for name, cost in heapq.nsmallest(_MOST_GENERATED, possible, key=lambda pair: pair[1]):
            for line in parse_ion(_flattened(name) if steps else name).isotopologues(_LEAST_LINE_RATIO):
                if abs(line.mz - peak.mz) <= tolerance_th:
                    yield line.name, cost


def _flattened(name: str) -> str:
    """Without brackets, so that its other lines are spelled with the metals first too."""
    return re.sub(r"\((\w+)\)(\d+)", lambda group: group[1] * int(group[2]), name)


def _isotope_misfit(name: str, own_mz: float, peak: Evidence) -> float:
    """A large isotope in its place speaks for the ion. Too much there counts little, as it may be another ion."""
    lines = parse_ion(unlabelled(name)).isotopologues()
    own = min(lines, key=lambda line: abs(line.mz - own_mz))
    floor = max(peak.noise_ratio, _NOISE_RATIO)
    misfit = 0.0
    for line in lines:
        expected = line.ratio / own.ratio
        if line is own or expected <= _LEAST_RATIO:
            continue
        z = math.log((peak.area_ratio_at(line.mz) + floor) / (expected + floor)) / _LOG_RATIO_SD
        reward = _MATCH_NATS if expected > max(_LARGE_RATIO, floor) else 0
        misfit += min(0.5 * z * z - reward, _SURPLUS_NATS if z > 0 else _MISSING_NATS)
    return misfit


@cache
def _skeletons() -> tuple[Ints, Floats]:
    """The counts of C, N, O and S that can bond, and their masses."""
    counts = np.indices([most + 1 for most in _MOST_ATOMS.values()]).reshape(len(_MOST_ATOMS), -1).T
    carbon, nitrogen, oxygen, sulfur = counts.T
    most_oxygen = carbon + 2 + 3 * sulfur + 2 * nitrogen
    counts = counts[(carbon >= 1) & (nitrogen <= carbon) & (oxygen <= most_oxygen)]
    return counts, counts @ np.array([neutral_mass(symbol) for symbol in _MOST_ATOMS])


def _organic_formulas(peak: Evidence) -> Iterator[tuple[str, float]]:
    """The likeliest CHNOS ions within three sigma, each with its cost."""
    counts, masses = _skeletons()
    rest = peak.mz + (-ELECTRON_MASS if peak.polarity else ELECTRON_MASS) - masses
    hydrogen = np.rint(rest / neutral_mass("H"))
    distance = np.abs(rest - hydrogen * neutral_mass("H")) / peak.sigma_th
    most_hydrogen = 2 * counts[:, 0] + counts[:, 1] + 3
    fits = np.flatnonzero((distance <= 3) & (hydrogen >= 0) & (hydrogen <= most_hydrogen))
    cost = _HETEROATOM_NATS * (counts[:, 1] + counts[:, 3]) + _OXYGEN_NATS * counts[:, 2]
    cost += _HYDROGEN_POOR_NATS * (2 * hydrogen < counts[:, 0])
    order = np.argsort(0.5 * distance[fits] ** 2 + cost[fits])
    for row in fits[order[:_MOST_GENERATED]]:
        carbon, nitrogen, oxygen, sulfur = counts[row].tolist()
        atoms = zip("CHNOS", (carbon, int(hydrogen[row]), nitrogen, oxygen, sulfur), strict=True)
        name = "".join(spell(*atom) for atom in atoms) + "+-"[peak.polarity]
        yield name, float(cost[row]) + peak.cost_of_elements(elements_of(name))
