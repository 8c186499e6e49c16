"""Candidate formulas for a peak, ranked by exact mass and isotope pattern (Junninen et al. 2010, section 3.2)."""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Floats, Ints
from spmsd.chemistry.formula import ELECTRON_MASS, neutral_mass, parse_ion, spell, unlabelled

_MOST_ATOMS = {"C": 45, "N": 3, "O": 14, "S": 2}
# What it costs, in log likelihood, to be outside the library and for each nitrogen or sulfur atom.
_UNLISTED_NATS, _HETEROATOM_NATS, _RANK_NATS = 4.0, 0.7, 0.7
_LOG_RATIO_SD, _MATCH_NATS = 0.35, 2.0


class Candidate(NamedTuple):
    ion: str
    error_ppm: float
    score: float  # a log likelihood: higher is better


def obeys_nitrogen_rule(ion: str) -> bool:
    """After proton transfer, an ion at an even whole mass has an odd number of nitrogen atoms."""
    parsed = parse_ion(ion)
    nitrogen = sum(count for symbol, _, count in parsed.atoms if symbol == "N")
    nominal = sum(round(neutral_mass(symbol)) * count for symbol, _, count in parsed.atoms)
    return (nominal + nitrogen) % 2 == 1


def rank_candidates(
    mz: float,
    polarity: int,
    sigma_th: float,
    listed: list[str],
    area_ratio_at: Callable[[float], float],
    nitrogen_rule: bool,
) -> list[Candidate]:
    """The best first. `listed` are the library's ions nearby, likeliest first; to them come all CHNOS formulas.

    `area_ratio_at` gives the area at another m/z over this peak's.
    """
    costs = {name: _RANK_NATS * min(rank, 3) for rank, name in enumerate(listed[:8])}
    known = {parse_ion(name).composition for name in costs}
    for name, heteroatoms in _organic_formulas(mz, polarity, 3 * sigma_th):
        if parse_ion(name).composition not in known and (not nitrogen_rule or obeys_nitrogen_rule(name)):
            costs[name] = _UNLISTED_NATS + _HETEROATOM_NATS * heteroatoms
    ranked = []
    for name, cost in costs.items():
        exact = parse_ion(name).mz
        # A source's own ions, such as O2+, are in the library although they break the rule.
        cost += _UNLISTED_NATS if nitrogen_rule and "C" in name and not obeys_nitrogen_rule(name) else 0
        score = -0.5 * ((mz - exact) / sigma_th) ** 2 - cost - _isotope_misfit(name, exact, area_ratio_at)
        ranked.append(Candidate(name, 1e6 * (mz - exact) / exact, score))
    return sorted(ranked, key=lambda candidate: -candidate.score)


def _isotope_misfit(name: str, own_mz: float, area_ratio_at: Callable[[float], float]) -> float:
    """A large isotope in its place speaks for the ion. Too much there counts little, as it may be another ion."""
    lines = parse_ion(unlabelled(name)).isotopologues()
    own = min(lines, key=lambda line: abs(line.mz - own_mz))
    misfit = 0.0
    for line in lines:
        if line is not own and (expected := line.ratio / own.ratio) > 0.03:
            z = math.log((area_ratio_at(line.mz) + 0.02) / (expected + 0.02)) / _LOG_RATIO_SD
            misfit += min(0.5 * z * z - (_MATCH_NATS if expected > 0.2 else 0), 0.5 if z > 0 else 8.0)
    return misfit


@cache
def _skeletons() -> tuple[Ints, Floats]:
    counts = np.indices([most + 1 for most in _MOST_ATOMS.values()]).reshape(len(_MOST_ATOMS), -1).T
    carbon, nitrogen, oxygen, sulfur = counts.T
    counts = counts[(carbon >= 1) & (nitrogen <= carbon) & (oxygen <= carbon + 2 + 3 * sulfur + 2 * nitrogen)]
    return counts, counts @ np.array([neutral_mass(symbol) for symbol in _MOST_ATOMS])


def _organic_formulas(mz: float, polarity: int, tolerance_th: float) -> Iterable[tuple[str, int]]:
    """The 25 nearest, each with its number of nitrogen and sulfur atoms."""
    counts, masses = _skeletons()
    rest = mz + (-ELECTRON_MASS if polarity else ELECTRON_MASS) - masses
    hydrogen = np.rint(rest / neutral_mass("H"))
    error = np.abs(rest - hydrogen * neutral_mass("H"))
    fits = np.flatnonzero((error <= tolerance_th) & (hydrogen >= 0) & (hydrogen <= 2 * counts[:, 0] + counts[:, 1] + 3))
    heteroatoms = counts[fits, 1] + counts[fits, 3]
    for row in fits[np.argsort(4.5 * (error[fits] / tolerance_th) ** 2 + _HETEROATOM_NATS * heteroatoms)[:25]]:
        carbon, nitrogen, oxygen, sulfur = counts[row].tolist()
        atoms = zip("CHNOS", (carbon, int(hydrogen[row]), nitrogen, oxygen, sulfur), strict=True)
        yield "".join(spell(*atom) for atom in atoms) + "+-"[polarity], nitrogen + sulfur
