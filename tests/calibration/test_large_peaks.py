import numpy as np
import pytest

import spmsd
from spmsd.chemistry.formula import parse_ion
from spmsd.particle import ParticleTable
from tests.calibration.spectra import atofms_trace, named, particles_of, spectrum_of
from tests.scoring import calibrate_live, calibrate_one
from tests.support import shared

SEA_SALT = {"Li": 1500, "C": 1500, "K": 9000, "Ca": 3000, "Na2": 2000, "Na2Cl": 12_000, "Na3Cl2": 4000}


def calibrate_traces(spectra, polarity="pos"):
    return calibrate_live(particles_of(spectra, polarity), instrument="atofms")


@pytest.mark.parametrize("delay", [0.0, 0.5, 1.0])
def test_the_delay_behind_a_clipped_peak_is_learned_and_undone(delay):
    random = np.random.default_rng(1)
    sodium_areas = np.exp(random.uniform(np.log(3e4), np.log(1e6), 100))
    results = calibrate_traces([atofms_trace(SEA_SALT | {"Na": area}, random, delay) for area in sodium_areas])
    for ion in ("C+", "Na+", "K+", "Na2Cl+"):
        errors_th = [named(result["pos"])[ion][0] - parse_ion(ion).mz for result in results[50:]]
        assert np.abs(errors_th).max() < 0.07, ion


@pytest.mark.parametrize("company", [{}, {"C": 3000, "C3": 5000, "C2H3": 2000, "C2H3O": 2000}])
def test_more_vanadium_is_never_less_sure_even_as_a_first_particle(company):
    confidences = []
    for area in (2e4, 1e5, 5e5, 2e6):
        ions = company | {"Na": 8000, "V": area, "VO": area / 3, "Fe": 6000, "Ni": 4000}
        (result,) = calibrate_traces([atofms_trace(ions, np.random.default_rng(2), delay=0.5)])
        assert {"V+", "VO+"} <= result["markers"].keys()
        confidences.append(named(result["pos"])["V+"][1])
    # Far above full scale, the delay that is not yet learned leaves the other ions in a little doubt.
    assert min(confidences) > max(confidences[0] - 0.015, 0.97)


def test_a_clipped_peaks_rare_isotopes_are_no_other_ions():
    random = np.random.default_rng(3)
    ions = {"O-": 5000, "OH-": 3000, "CN-": 4000, "NO2-": 4e5, "NO3-": 8e5, "HSO4-": 9000}
    result = calibrate_traces([atofms_trace(ions, random) for _ in range(10)], "neg")[-1]
    assert {"NO[18O]-", "NO2[18O]-"} <= named(result["neg"]).keys()
    assert {name for name in named(result["neg"]) if "[" not in name} == ions.keys()


def test_in_a_peak_list_a_wide_clipped_peak_stays_where_coef_puts_it():
    sent = spectrum_of(C=900, Na=90_000, K=5000, Na2Cl=4000)
    sent["width"] = [0.6 if area > 5e4 else 0.03 for area in sent["area"]]
    sent["saturated"] = [area > 5e4 for area in sent["area"]]
    result = calibrate_one(sent, instrument="atofms")["pos"]
    assert result["mz"] == pytest.approx(np.polyval(result["coef"][::-1], np.sqrt(sent["mz"])), rel=1e-12)


def test_raw_mz_is_where_a_corrected_peak_was_measured():
    random = np.random.default_rng(5)
    result = calibrate_traces([atofms_trace(SEA_SALT | {"Na": 8e5}, random, 1.0) for _ in range(30)])[-1]
    sodium = result["pos"]["ion"].index("Na+")
    assert result["pos"]["correction"][sodium] > 0.1
    assert ParticleTable.from_messages([result]).raw_mz()[sodium] == pytest.approx(22.99, abs=0.08)


def test_the_triggers_noise_is_no_cloud():
    path = shared("data/tsi-ambient")
    results = calibrate_live(list(spmsd.read(path, timezone="UTC")), instrument="atofms")
    shifts_ppm = [result["pos"]["shift_ppm"] for result in results if result["pos"]["status"] == "calibrated"]
    assert len(shifts_ppm) >= 9
    assert np.ptp(shifts_ppm) < 6000


def test_a_broad_iron_peak_keeps_its_name():
    results = spmsd.calibrate(spmsd.read(shared("data/atofms-seaspray"), timezone="UTC"), instrument="atofms")
    markers = {result["seq"]: result["markers"] for result in results}
    assert "Fe+" in markers[253]
    assert not markers[5].keys() & {"Fe+", "Ni+"}
