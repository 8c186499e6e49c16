import numpy as np
import pytest

from spmsd.calibration.auto.parameters import MARKER_CONFIDENCE
from spmsd.chemistry.formula import parse_ion
from spmsd.simulator.instrument import SimulatedInstrument
from spmsd.simulator.kinds import invented_kinds
from tests.calibration.spectra import named, particles_of, spectrum_of
from tests.scoring import calibrate_live, calibrate_one, engine, engine_lacking, name_reliability, score, simulate


def with_peaks(spectrum, *peaks):
    mz, area = zip(*peaks, strict=True)
    return {"mz": [*spectrum["mz"], *mz], "area": [*spectrum["area"], *area]}


@pytest.fixture(scope="module")
def weak_and_strange():
    truths = simulate(SimulatedInstrument(5, invented_kinds(np.random.default_rng(5), 40), gain=0.3, noise=1.5), 1000)
    return calibrate_live([truth.message for truth in truths]), truths


def test_a_marker_is_a_name_that_is_sure_enough(weak_and_strange):
    for result in weak_and_strange[0]:
        names = {
            name: found for side in ("pos", "neg") if side in result for name, found in named(result[side]).items()
        }
        sure = {name for name, (_, confidence) in names.items() if confidence >= MARKER_CONFIDENCE}
        assert result["markers"].keys() == sure & set(engine().marker_names)


def test_a_peak_without_a_name_has_no_confidence(weak_and_strange):
    for spectrum in (result["pos"] for result in weak_and_strange[0] if "pos" in result):
        assert [name is None for name in spectrum["ion"]] == [value == 0 for value in spectrum["ion_confidence"]]


def test_the_confidence_of_names_is_honest(weak_and_strange):
    for count, given, right in name_reliability(*weak_and_strange, [0.5, 0.8, 0.95, 1.0]):
        assert count > 200
        assert given - 0.1 < right
    assert right > 0.99


def test_a_split_peak_is_named_once():
    result = calibrate_one(with_peaks(spectrum_of(Na=3000, K=9000, Ca=2000), (38.955, 4000)))
    assert result["pos"]["ion"].count("K+") == 1
    assert result["markers"]["K+"] == 9000


def test_a_large_51_without_its_series_is_no_hydrocarbon():
    result = calibrate_one(with_peaks(spectrum_of(Na=3000, K=2000), (51.0, 20_000)), instrument="atofms")
    assert "C4H3+" not in result["pos"]["ion"]


@pytest.mark.parametrize("element", ["Ag", "Sb", "Ga"])
def test_two_spikes_among_many_prove_no_trace_element(element):
    isotopes = [(line.mz, 90 * line.ratio) for line in parse_ion(f"{element}+").isotopologues()]
    clean = with_peaks(spectrum_of(Na=3000, K=4000, Fe=900, Pb=900), *isotopes)
    assert f"{element}+" in calibrate_one(clean)["markers"]
    random = np.random.default_rng(4)
    spikes = zip(random.uniform(45, 160, 60), random.uniform(55, 110, 60), strict=True)
    assert f"{element}+" not in calibrate_one(with_peaks(clean, *spikes))["markers"]


@pytest.mark.parametrize(
    ("polarity", "ions"),
    [
        ("pos", ["Na+", "Al+", "AlOH+", "Al2+", "Al2O+", "Al2O2H+", "Al3O3+"]),
        ("pos", ["Na+", "K+", "Cu+", "Cu2+", "Cu2OH+", "Cu3+"]),
        ("neg", ["O-", "OH-", "Cl-", "CrO2-", "CrO3-", "CrO4H-", "Cr2O6-"]),
    ],
)
def test_a_metals_clusters_are_named(polarity, ions):
    result = calibrate_one(spectrum_of(1.002, **dict.fromkeys(ions, 3000)), polarity)
    assert {name for name in named(result[polarity]) if "[" not in name} == set(ions)


@pytest.mark.parametrize(("metal", "is_named"), [("V", True), ("Ca", False)])
def test_an_anion_of_a_metal_needs_the_metals_cation(metal, is_named):
    (particle,) = particles_of([spectrum_of(Na=3000, K=5000, **{metal: 4000})])
    particle["neg"] = spectrum_of(**{"O-": 900, "NO2-": 2000, "NO3-": 3000, "HSO4-": 5000, "V2O5-": 900, "V3O8-": 600})
    (result,) = calibrate_live([particle], instrument="atofms")
    assert ("V3O8-" in result["neg"]["ion"]) == is_named


@pytest.mark.parametrize(("miss_th", "named_share"), [(0.0, 1), (0.022, 0), (-0.022, 0)])
def test_a_name_that_always_sits_off_its_mass_is_dropped(miss_th, named_share):
    random = np.random.default_rng(6)
    ions = spectrum_of(Li=900, Na=3000, Al=2000, K=4000, Ca=2000, Na2Cl=1500, Pb=1500)
    exact = with_peaks(ions, (parse_ion("Mn+").mz + miss_th, 2500))
    scattered = (
        np.array(exact["mz"]) * random.normal(random.normal(1, 1e-3), 1.5e-4, len(exact["mz"])) for _ in range(200)
    )
    results = calibrate_live(particles_of({"mz": mz, "area": exact["area"]} for mz in scattered))[100:]
    assert np.mean([result["pos"]["ion"][-1] == "Mn+" for result in results]) == pytest.approx(named_share, abs=0.15)
    assert np.median([result["pos"]["mz"][-1] for result in results]) == pytest.approx(exact["mz"][-1], abs=0.004)


def test_ions_that_the_library_lacks_hardly_bend_the_axis():
    instrument = SimulatedInstrument(1)
    truths = simulate(instrument, 900)
    messages = [truth.message for truth in truths]
    whole, lacking = (
        score(calibrate_live(messages, using=using)[300:], truths[300:])["median_ppm"]
        for using in (engine(), engine_lacking(1 / 3, instrument, seed=1))
    )
    assert lacking < 1.4 * whole


def test_whole_masses_are_left_as_sent():
    result = calibrate_one({"mz": [-23, -39, -51], "area": [900, 4000, 500]})
    spectrum = result["pos"]
    assert (spectrum["status"], spectrum["whole_masses"], spectrum["confidence"]) == ("ambiguous", True, 0)
    assert (spectrum["mz"], spectrum["ion"], result["markers"]) == ([23, 39, 51], [None] * 3, {})
