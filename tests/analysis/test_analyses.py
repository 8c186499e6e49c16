import math

import numpy as np
import pytest

import spmsd
from spmsd import analysis
from spmsd.simulator.instrument import SimulatedInstrument
from spmsd.simulator.kinds import SHIP
from spmsd_client._support.errors import UserError
from tests.scoring import START


@pytest.fixture(scope="module")
def results():
    instrument = SimulatedInstrument(2)
    truths = [
        instrument.particle(START + i / 10, SHIP if 1500 <= i < 2100 and i % 3 == 0 else None) for i in range(3000)
    ]
    return list(spmsd.calibrate(truth.message for truth in truths))


@pytest.fixture(scope="module")
def campaign(results):
    return analysis.summarise(results)


def test_raw_against_calibrated(campaign):
    raw, calibrated = analysis.ion_errors(campaign)["K+"]
    assert np.median(raw) == pytest.approx(38.963 * 2000e-6, abs=0.01)
    assert calibrated.std() < raw.std() / 8
    fits = analysis.line_fits(campaign, "neg")
    assert np.median(fits.slope) == pytest.approx(1.0015, abs=2e-4)
    assert np.median(fits.abs_r) > 0.999996
    blurred, sharp = (analysis.mean_spectrum(campaign, raw=raw).intensity for raw in (True, False))
    assert blurred.sum() == pytest.approx(sharp.sum())
    assert sharp.max() > 5 * blurred.max()


def test_entropy():
    assert analysis.shannon_entropy([5, 5, 0]) == pytest.approx(math.log(2))
    spectrum = {
        "status": "calibrated",
        "confidence": 1,
        "coef": [0, 0, 1],
        "mz": [50.94, 51.02],
        "area": [3, 3],
        "ion": [None] * 2,
    }
    one = analysis.summarise([{"source": "", "run": "", "seq": 0, "time": 0, "markers": {}, "pos": spectrum}])
    assert analysis.entropy_gain(one) == pytest.approx([math.log(2)])


def test_markers_sizes_and_plumes(results, campaign):
    assert analysis.co_occurrence(campaign)["V+"]["VO+"] == sum({"V+", "VO+"} <= r["markers"].keys() for r in results)
    assert (
        analysis.marker_correlation(campaign)["V+"]["VO+"]
        > 0.95
        > 0.3
        > analysis.marker_correlation(campaign)["V+"]["C4H3+"]
    )
    assert analysis.marker_series(campaign).fractions["V+"].max() == pytest.approx(0.33, abs=0.06)
    edges, counts = analysis.size_distribution(campaign, "V+")
    assert edges[counts.argmax()] == pytest.approx(280, rel=0.3)
    (plume,) = analysis.plumes(campaign)
    assert (plume["start"] - START, plume["end"] - START) == pytest.approx((150, 210), abs=10)
    mz, r = analysis.correlogram(campaign, 67)
    assert set(mz[np.argsort(-r)[:2]]) == {51, 67}


def test_peak_table_kendrick_and_noise(campaign):
    best = {peak.candidates[0].ion: peak for peak in analysis.peak_table(campaign) if peak.candidates}
    assert {"V+", "C4H3+", "[41K]+", "C3H5+", "CaOH+", "C3H5O+", "Pb+"} <= best.keys()
    assert best["[41K]+"].area / best["K+"].area == pytest.approx(0.072, rel=0.25)
    pyridines = [80.0495, 94.0651, 108.0808, 122.0964]
    assert analysis.homologous_series([130.0651, *pyridines, 94.02]) == [[1, 2, 3, 4]]
    noise = analysis.noise(campaign)
    # The simulator's stray peaks: 1.5 a spectrum, of mean area 70, spread evenly over 295 Th.
    assert np.median(noise.mean) == pytest.approx(1.5 * 70 / 295, rel=0.3)
    assert abs(noise.d) < 0.2


def test_a_correlogram_takes_an_exact_mass_and_names_a_mistake(campaign):
    assert np.array_equal(analysis.correlogram(campaign, 50.943, "pos").r, analysis.correlogram(campaign, 51).r)
    for mz, polarity in ((-97, "neg"), (600.5, "pos"), (math.nan, "pos"), (51, "positive")):
        with pytest.raises(UserError, match="it must be"):
            analysis.correlogram(campaign, mz, polarity)
