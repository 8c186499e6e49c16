"""Peaks that recur without a name, with the formulas that they could be."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Ints
from spmsd.analysis.averages import SpectrumSum
from spmsd.analysis.campaign import Campaign
from spmsd.analysis.named_peaks import exact_mz, named_peaks, width_th
from spmsd.analysis.peak_table import (
    LEAST_MZ,
    area_ratios,
    element_shares,
    evidence_of,
    mass_accuracy_th,
    ranked_candidates,
)
from spmsd.analysis.sample_peaks import SamplePeaks
from spmsd.chemistry.candidates import Candidate, plain_formula
from spmsd.chemistry.formula import parse_ion
from spmsd.monitor import grid
from spmsd_client.wire import POLARITIES

# A peak recurs if this many spectra show it, and this share of all.
_LEAST_SPECTRA = 5
_LEAST_SHARE = 0.005
# It must stand above the stray peaks within this many Th, by a factor and by standard deviations of their count.
_BACKGROUND_TH = 5.0
_BACKGROUND_FACTOR = 3.0
_BACKGROUND_SD = 5.0
# With more of its peaks named than this, an ion is known, and these are only its faint cases.
_MOST_NAMED_SHARE = 0.5
# Ringing and humps reach about 2 Th behind Na+ on the ATOFMS, and so far in flight time behind any other peak.
_WAKE_ROOT_TH = 0.25
_WAKE_AREA_FACTOR = 20.0
_MOST_IN_WAKE_SHARE = 0.7
# An isotope line may be this much larger than its formula has it.
_ISOTOPE_FACTOR = 3.0
_MOST_NAMED_PARENTS = 150
_MOST_TRIED = 120
_CANDIDATES = 3
# Candidates that are less likely than the best by more than this, in log likelihood, are left out.
_CANDIDATE_NATS = 5.0
_CLEAR_NATS = 2.0
# What a far-fetched formula scores, such as one of four rare parts with no isotope to show.
_NO_FORMULA_SCORE = -10.0


class UnnamedPeak(NamedTuple):
    mz: float
    spectra: int  # of the campaign's sample
    share: float  # of the calibrated spectra
    area: float  # mean, where it is seen
    behind_mz: float | None  # the far larger peak that it nearly always follows, and may be an echo of
    candidates: list[Candidate]

    @property
    def is_clear(self) -> bool:
        """Whether one candidate is far likelier than the others, and than none, and the peak is no echo."""
        scores = [candidate.score for candidate in self.candidates]
        if not scores or self.behind_mz is not None:
            return False
        return scores[0] > max([_NO_FORMULA_SCORE, *scores[1:]]) + _CLEAR_NATS


class _ExpectedLine(NamedTuple):
    name: str
    mz: float
    mean_area: float
    score: float  # of its formula


def unnamed_peaks(campaign: Campaign, polarity: str, most: int = 25) -> list[UnnamedPeak]:
    """The most frequent, by m/z, until `most` have candidates."""
    peaks = SamplePeaks(campaign.sample, polarity)
    counts = np.bincount(grid.bin_of(peaks.mz[~peaks.named])).astype(float)
    recurring = named_peaks(counts, {}, campaign.preset)
    least = max(_LEAST_SPECTRA, _LEAST_SHARE * peaks.spectra)
    found: list[UnnamedPeak] = []
    for place in np.argsort(-recurring.area, kind="stable")[:_MOST_TRIED].tolist():
        if recurring.area[place] < least or sum(bool(peak.candidates) for peak in found) == most:
            break
        mz = float(recurring.mz[place])
        members = _recurring_at(peaks, mz, float(width_th(mz, campaign.preset)))
        if mz > LEAST_MZ and len(np.unique(peaks.spectrum[members])) >= least:
            found.append(_described(campaign, polarity, peaks, members))
    return sorted(_with_isotopes_joined(campaign, polarity, found), key=lambda peak: peak.mz)


def _with_isotopes_joined(campaign: Campaign, polarity: str, found: list[UnnamedPeak]) -> Iterator[UnnamedPeak]:
    """An isotope line of a named ion, or of a larger peak's clear formula, needs no formula of its own."""
    ion_area = campaign.calibrated.ion_area(polarity)
    largest = heapq.nlargest(_MOST_NAMED_PARENTS, ion_area, key=ion_area.__getitem__)
    lines = [line for name in largest if exact_mz(name) > 0 for line in _other_lines(name, ion_area[name], 0.0)]
    for peak in sorted(found, key=lambda peak: -peak.area * peak.share):
        mean_area = peak.area * peak.share
        tolerance_th = 3 * mass_accuracy_th(campaign, peak.mz)
        near = [line for line in lines if abs(line.mz - peak.mz) < tolerance_th]
        line = max(near, key=lambda line: line.mean_area, default=None)
        if line and mean_area < _ISOTOPE_FACTOR * line.mean_area:
            yield peak._replace(candidates=[Candidate(line.name, 1e6 * (peak.mz / line.mz - 1), line.score)])
            continue
        yield peak
        if peak.is_clear:
            lines += _other_lines(peak.candidates[0].ion, mean_area, peak.candidates[0].score)


def _other_lines(name: str, mean_area: float, score: float) -> list[_ExpectedLine]:
    pattern = parse_ion(plain_formula(name)).isotopologues()
    own = min(pattern, key=lambda line: abs(line.mz - exact_mz(name)))
    others = [line for line in pattern if line is not own]
    return [_ExpectedLine(line.name, line.mz, mean_area * line.ratio / own.ratio, score) for line in others]


def _recurring_at(peaks: SamplePeaks, mz: float, fwhm_th: float) -> Ints:
    """The peaks without a name at an m/z; none if they are stray, or faint cases of a named ion."""
    near = peaks.between(mz - 0.75 * fwhm_th, mz + 0.75 * fwhm_th)
    members = near[~peaks.named[near]]
    around = peaks.between(mz - _BACKGROUND_TH, mz + _BACKGROUND_TH)
    stray = peaks.mz[around[~peaks.named[around]]]
    windows = max(round(2 * _BACKGROUND_TH / (1.5 * fwhm_th)), 1)
    counts = np.histogram(stray, windows, (mz - _BACKGROUND_TH, mz + _BACKGROUND_TH))[0]
    expected = float(np.median(counts))
    stands_out = len(members) > max(_BACKGROUND_FACTOR * expected, expected + _BACKGROUND_SD * expected**0.5)
    is_unknown = len(members) > (1 - _MOST_NAMED_SHARE) * len(near)
    return members if stands_out and is_unknown else members[:0]


def _leader_mz(peaks: SamplePeaks, members: Ints, mz: float) -> float | None:
    """The m/z of a far larger peak just before most of these."""
    before = peaks.between((mz**0.5 - _WAKE_ROOT_TH) ** 2, float(peaks.mz[members[0]]))
    own_area = np.full(peaks.table.spectra.size, np.inf)
    own_area[peaks.spectrum[members]] = peaks.area[members]
    leaders = before[peaks.area[before] > _WAKE_AREA_FACTOR * own_area[peaks.spectrum[before]]]
    if len(np.unique(peaks.spectrum[leaders])) <= _MOST_IN_WAKE_SHARE * np.isfinite(own_area).sum():
        return None
    return float(np.average(peaks.mz[leaders], weights=peaks.area[leaders]))


def _described(campaign: Campaign, polarity: str, peaks: SamplePeaks, members: Ints) -> UnnamedPeak:
    mz = float(np.median(peaks.mz[members]))
    spectra = np.unique(peaks.spectrum[members])
    area = float(peaks.area[members].sum() / len(spectra))
    # Isotopes and elements are looked for in the particles that have the peak, not in all.
    rows = np.zeros(len(peaks.table), bool)
    rows[spectra >> 1] = True
    company = SpectrumSum()
    company.add_binned(peaks.binned, rows)
    mean = company.mean(polarity)
    filled = np.flatnonzero(mean.intensity)
    ratio_at = area_ratios(mean.mz[filled], mean.intensity[filled] / area, campaign.preset)
    elements = element_shares(map(company.ion_area, POLARITIES))
    ranked = ranked_candidates(campaign, evidence_of(campaign, peaks, mz, ratio_at, elements))
    candidates = [one for one in ranked[:_CANDIDATES] if one.score > ranked[0].score - _CANDIDATE_NATS]
    behind_mz = _leader_mz(peaks, members, mz)
    return UnnamedPeak(mz, len(spectra), len(spectra) / peaks.spectra, area, behind_mz, candidates)
