import numpy as np
import pytest

from spmsd.chemistry.formula import parse_ion
from spmsd.simulator.instrument import SimulatedInstrument
from spmsd.simulator.kinds import invented_kinds
from tests.calibration.spectra import spectrum_of
from tests.scoring import VARIATIONS, calibrate_live, calibrate_one, noise_particles, reliability, score, simulate


def run(truths):
    return calibrate_live([truth.message for truth in truths])


@pytest.mark.parametrize("variation", VARIATIONS)
def test_other_instruments_and_other_air(variation):
    truths = simulate(VARIATIONS[variation](), 2000)
    figures = score(run(truths), truths)
    assert figures["calibrated"] >= 0.98
    assert figures["within"] >= 0.96
    assert figures["wrong"] <= 0.003


@pytest.mark.parametrize("step_ppm", [20_000, -20_000])
def test_it_recovers_from_a_sudden_step(step_ppm):
    instrument = SimulatedInstrument(1)
    truths = simulate(instrument, 400)
    instrument.drift_ppm = step_ppm
    truths += simulate(instrument, 500)
    figures = score(run(truths)[420:], truths[420:])
    assert figures["within"] >= 0.97
    assert figures["wrong"] <= 0.003


def test_it_follows_drift_far_past_the_first_search():
    instrument, truths = SimulatedInstrument(2), []
    for instrument.drift_ppm in np.linspace(0, 100_000, 300):
        truths += simulate(instrument, 10)
    assert score(run(truths)[-300:], truths[-300:])["within"] >= 0.96


def test_confidence_is_honest_on_weak_spectra():
    truths = simulate(SimulatedInstrument(8, invented_kinds(np.random.default_rng(3), 40), gain=0.05, noise=1.5), 4000)
    results = run(truths)
    ((count, _, right),) = reliability(results, truths, [0.85, 0.95])
    assert count > 200
    assert 0.86 <= right <= 0.98
    doubtful = [r for r in results if "pos" in r and r["pos"]["status"] != "calibrated"]
    assert len(doubtful) > 100
    assert all(r["pos"]["reason"] and not any(name.endswith("+") for name in r["markers"]) for r in doubtful)


def test_noise_is_not_called_calibrated():
    noise = list(noise_particles(600))
    assert not any(result["pos"]["status"] == "calibrated" for result in calibrate_live(noise))
    # Among good particles, a few random peaks can look just like a sparse one.
    assert np.mean([calibrate_one(message["pos"])["pos"]["status"] == "calibrated" for message in noise]) < 0.015


def test_peaks_keep_their_order_and_are_never_snapped():
    sent = spectrum_of(1.003, Na=3000, K=9000, Fe=900, C3=500)
    sent = {"mz": [-mz - 0.001 * (i % 2) for i, mz in enumerate(sent["mz"][::-1])], "area": sent["area"][::-1]}
    result = calibrate_one(sent)["pos"]
    assert result["mz"] == pytest.approx(np.polyval(result["coef"][::-1], np.sqrt(np.abs(sent["mz"]))), rel=1e-12)
    assert result["area"] == sent["area"]
    assert result["ion"] == ["Fe+", "[54Fe]+", "[41K]+", "K+", "C3+", "Na+"]
    assert result["shift_ppm"] == pytest.approx(3000, abs=60)


def test_a_first_spectrum_is_calibrated_from_the_preset_alone():
    message = {"v": 1, "source": "new", "run": "one", "seq": 0, "time": 0.0}
    (result,) = calibrate_live([message | {"pos": spectrum_of(1.003, Na=3000, K=9000, V=4000, VO=2000, C3=500)}])
    assert result["pos"]["ion"] == ["Na+", "C3+", "K+", "[41K]+", "V+", "VO+"]
    assert result["pos"]["shift_ppm"] == pytest.approx(3000, abs=60)


def test_an_empty_spectrum_says_so():
    assert calibrate_one({"mz": [], "area": []})["pos"]["status"] == "empty"


def test_a_neighbours_isotope_is_not_the_marker():
    without = calibrate_one(spectrum_of(C=2000, C3=4000, C3H=2000, C4H2=9000))
    assert "C3[13C]H2+" in without["pos"]["ion"]
    assert "C4H3+" not in without["markers"]
    both = spectrum_of(C=2000, C3=4000, C3H=2000, C4H2=9000)
    both["area"][-1] += 3000
    assert "C4H3+" in calibrate_one(both)["markers"]


@pytest.mark.parametrize(
    ("company", "called"),
    [({"VO": 3000, "Ni": 500}, {"V+"}), ({"C2H3": 900, "C3H": 900, "C3H5": 500, "C5H3": 600}, {"C4H3+"}), ({}, set())],
)
def test_at_low_resolution_the_pattern_decides_or_no_call_is_made(company, called):
    sent = spectrum_of(Na=3000, K=2000, **company)
    sent = {"mz": [*sent["mz"], 50.983], "area": [*sent["area"], 700]}
    result = calibrate_one(sent, instrument="atofms")
    assert result["pos"]["status"] == "calibrated"
    assert result["markers"].keys() & {"V+", "C4H3+"} == called


@pytest.mark.parametrize("element", ["Ti", "Ga", "Rb", "Zr", "Mo", "Ag", "Cd", "Sn", "Sb", "Ba", "W", "Hg"])
def test_a_trace_element_needs_its_isotope_pattern(element):
    assert f"{element}+" in calibrate_one(spectrum_of(0.998, Na=3000, K=4000, Fe=900, **{element: 3000}))["markers"]
    alone = spectrum_of(Na=3000, K=4000, Fe=900)
    alone = {"mz": [*alone["mz"], parse_ion(f"{element}+").mz], "area": [*alone["area"], 3000]}
    assert f"{element}+" not in calibrate_one(alone)["markers"]


def test_traces_are_calibrated_and_their_width_is_learned():
    truths = simulate(SimulatedInstrument(3, traces=True, width=1.5), 150)
    results = run(truths)
    assert np.mean([result["pos"]["status"] == "calibrated" for result in results]) > 0.97
    assert np.median([result["pos"]["resolution"] for result in results]) == pytest.approx(2043 / 1.5, rel=0.12)
    nearest = [
        np.abs(np.array(r["pos"]["mz"]) - mz).min()
        for r, t in zip(results, truths, strict=True)
        for mz in t.true_mz["pos"]
    ]
    assert np.median(nearest) < 0.008
