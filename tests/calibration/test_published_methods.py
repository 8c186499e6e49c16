import numpy as np
import pytest

from spmsd.calibration.published.grid import INTERCEPTS_TH, SLOPES, GridSearch
from spmsd.calibration.published.line_fit import LineFit
from spmsd.calibration.published.reference import ReferenceFit, move_to_nearest_bins
from spmsd.chemistry.traits import Trait
from spmsd.particle.instruments import PRESETS
from tests.scoring import calibrate_one

AMBIENT = np.array([11.99945, 22.98922, 35.99945, 38.96316, 55.93439])


def test_the_grid_has_the_papers_steps_and_range():
    assert 50 * np.diff(SLOPES) == pytest.approx(0.025)
    assert np.diff(INTERCEPTS_TH) == pytest.approx(0.025)
    assert (SLOPES[0], SLOPES[-1], INTERCEPTS_TH[0], INTERCEPTS_TH[-1]) == pytest.approx((0.99, 1.01, -0.1, 0.1))


def test_the_value_counts_whole_traits_by_their_peaks():
    traits = [
        Trait("isolated", 0, (12.0,)),
        Trait("pattern", 0, (50.94, 66.94)),
        Trait("isotopes", 0, (38.96, 40.96), (1, 0.07)),
    ]
    search = GridSearch(traits, PRESETS["hp-spams"])

    def value(mz, area):
        return search.values(np.array(mz), np.array(area, float))[20, 4]

    assert value([12.0, 38.96, 40.96, 50.94, 66.94], [1, 100, 7, 1, 1]) == 5
    assert value([12.0, 38.96, 40.96, 50.94], [1, 100, 30, 1]) == 1
    assert search.fit(np.array([30.5]), np.array([1.0])) is None


def test_grid_gives_a_straight_line_in_mz():
    result = calibrate_one(
        {"mz": [*(AMBIENT / 1.005), 40.96128 / 1.005], "area": [900, 900, 900, 1000, 300, 72]}, method="grid"
    )["pos"]
    assert (result["status"], result["method"], result["coef"][1]) == ("calibrated", "grid", 0)
    assert result["mz"][:5] == pytest.approx(AMBIENT, abs=0.02)
    assert result["confidence"] > 0.9


def test_reference_needs_five_ions_above_the_threshold():
    fit = ReferenceFit("ambient", 0).fit
    assert fit((AMBIENT - 0.02) / 1.0005, np.full(5, 16.0)) == pytest.approx((1.0005, 0.02), abs=1e-5)
    assert fit(AMBIENT, np.array([16, 16, 16, 16, 15.0])) is None
    assert fit(AMBIENT + 0.11, np.full(5, 99.0)) is None
    failed = calibrate_one({"mz": AMBIENT[:4], "area": [99] * 4}, method="reference")["pos"]
    assert (failed["status"], failed["reason"][:12]) == ("failed", "fewer than 5")


def test_the_enlarged_pool_tells_ions_of_one_whole_mass_apart():
    for extra in (66.93833, 67.05423):
        mz = np.append(AMBIENT[:4], extra)
        assert ReferenceFit("ambient", 0).fit(mz, np.full(5, 99.0)) is None
        assert ReferenceFit("ambient-enlarged", 0).fit(mz + 0.03, np.full(5, 99.0)) == pytest.approx(
            (1, -0.03), abs=1e-4
        )
    assert len(ReferenceFit("sea-spray", 0).ion_mz) == len(ReferenceFit("sea-spray", 1).ion_mz) == 7


def test_a_trace_moves_to_the_nearest_bins():
    assert list(move_to_nearest_bins(np.arange(5.0), np.array([0, 7, 3, 0, 0]), LineFit(1, 0.8))) == [0, 0, 7, 3, 0]
    bins = np.linspace(2, 8, 9000) ** 2
    trace = sum(500 * np.exp(-0.5 * ((bins - mz - 0.06) / 0.013) ** 2) for mz in AMBIENT)
    result = calibrate_one({"mz": bins, "trace": trace}, method="reference")["pos"]
    near_sodium = np.abs(bins - 23) < 0.5
    assert np.average(bins[near_sodium], weights=np.array(result["trace"])[near_sodium]) == pytest.approx(
        22.989, abs=0.007
    )
    assert sum(result["trace"]) == pytest.approx(trace.sum())
