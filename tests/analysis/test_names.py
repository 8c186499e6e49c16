"""Labels, heights and candidates: what a report says of the peaks."""

import math

import numpy as np
import pytest

from spmsd import analysis
from spmsd.analysis.named_peaks import label_names, named_peaks
from spmsd.analysis.unnamed import unnamed_peaks
from spmsd.chemistry.candidates import Evidence, candidates_for, obeys_nitrogen_rule
from spmsd.chemistry.formula import parse_ion
from spmsd.chemistry.library import load_library
from spmsd.web.report.peak_sections import library_lines


def campaign_of(peaks_of, count=200, instrument="atofms", scatter_ppm=500):
    """`peaks_of` gives a particle's peaks as (ion or m/z, area, whether it is named)."""
    random = np.random.default_rng(0)
    particles = []
    for seq in range(count):
        peaks = peaks_of(seq)
        exact = np.array([parse_ion(ion).mz if isinstance(ion, str) else ion for ion, _, _ in peaks])
        spectrum = {
            "status": "calibrated",
            "confidence": 1.0,
            "coef": [0, 0, 1],
            "mz": (exact * (1 + 1e-6 * scatter_ppm * random.standard_normal(len(exact)))).tolist(),
            "area": [area for _, area, _ in peaks],
            "ion": [ion if is_named else None for ion, _, is_named in peaks],
        }
        particles.append({"source": "a", "run": "a", "seq": seq, "time": seq, "markers": {}, "pos": spectrum})
    return analysis.summarise(particles, instrument)


def labelled(campaign):
    """By whole mass, each peak's label and the height of the drawn line there."""
    mean = campaign.calibrated.mean("pos")
    peaks = named_peaks(mean.intensity, campaign.calibrated.ion_area("pos"), campaign.preset)
    whole = np.rint(np.pad(mean.mz, (0, len(peaks.profile) - len(mean.mz)), "edge"))
    return {
        round(peaks.mz[i]): (label_names(peaks.shares[i]), peaks.profile[whole == round(peaks.mz[i])].max())
        for i in np.argsort(peaks.area)
    }


@pytest.mark.parametrize("instrument", ["atofms", "hp-spams"])
def test_labels_are_the_particles_names_and_heights_are_areas(instrument):
    peaks = [("H+", 100, True), ("Na+", 5000, True), ("Na3Cl2+", 500, True), ("La+", 0, False), (74.92, 300, False)]
    found = labelled(campaign_of(lambda _: peaks, instrument=instrument, scatter_ppm=150))
    assert {mass: names for mass, (names, _) in found.items()} == {1: ["H+"], 23: ["Na+"], 75: [], 139: ["Na3Cl2+"]}
    assert [found[mass][1] for mass in (1, 23, 75, 139)] == pytest.approx([100, 5000, 300, 500], rel=0.03)


def test_a_name_that_few_particles_give_is_no_label_and_a_shared_peak_has_two():
    def peaks_of(seq):
        return [("Ni+", 100, seq % 10 == 0), ("Fe+" if seq % 3 else "CaO+", 100, True)]

    found = labelled(campaign_of(peaks_of))
    assert (found[58][0], found[56][0]) == ([], ["Fe+", "CaO+"])


def test_the_peak_table_ranks_the_particles_names_first():
    table = analysis.peak_table(campaign_of(lambda _: [("Na+", 5000, True), ("Na3Cl2+", 500, True)]))
    assert [peak.candidates[0].ion for peak in table if peak.area > 100] == ["Na+", "Na3Cl2+"]


def test_a_recurring_cluster_is_found_with_its_formula_and_an_echo_is_not_taken_for_an_ion(tmp_path):
    random = np.random.default_rng(1)
    unknown = [(line.mz, 400 * line.ratio, False) for line in parse_ion("Sr3Cl5+").isotopologues(0.05)]

    def peaks_of(seq):
        stray = [(mz, 30, False) for mz in random.uniform(10, 500, 5)]
        faint = [("K+", 40, seq % 4 > 0)]
        salt = [("Sr+", 2000, True), ("SrCl+", 900, True), *unknown] if seq % 2 else []
        return [("Na+", 9000, True), (23.6, 100, False), *faint, *salt, *stray]

    campaign = campaign_of(peaks_of, instrument="hp-spams", scatter_ppm=40)
    echo, *cluster = unnamed_peaks(campaign, "pos")
    assert (echo.mz, echo.behind_mz, echo.candidates) == (pytest.approx(23.6, abs=0.01), pytest.approx(23, abs=0.1), [])
    assert {round(peak.mz) for peak in cluster} == {round(mz) for mz, _, _ in unknown}
    (lightest,) = [peak for peak in cluster if math.isclose(peak.mz, parse_ion("Sr3Cl5+").mz, abs_tol=0.1)]
    assert (lightest.share, lightest.candidates[0].ion) == (pytest.approx(0.5, abs=0.02), "Sr3Cl5+")

    (tmp_path / "own.toml").write_text(library_lines(campaign, cluster))
    assert [entry.ion.name for entry in load_library([tmp_path / "own.toml"]).entries] == ["Sr3Cl5+"]


def test_candidates_follow_mass_isotopes_and_the_nitrogen_rule():
    assert obeys_nitrogen_rule("C5H6N+")
    assert not obeys_nitrogen_rule("C6H8+")
    quinoline = candidates_for(
        Evidence(130.0651, 0, 0.001, lambda mz: 0.1 * (round(mz) == 131), {"C": 1, "N": 1}, True), {}
    )
    assert quinoline[0].ion == "C9H8N+"
    assert all(obeys_nitrogen_rule(candidate.ion) for candidate in quinoline)
    for partner, best in ((0.97, "Br-"), (0.0, "PO3-")):
        peak = Evidence(78.939, 1, 0.02, lambda mz, own=partner: own * (round(mz) == 81), {"P": 0.1, "Br": 0.1}, False)
        assert candidates_for(peak, {"PO3-": 0.1, "Br-": 0.002})[0].ion == best
