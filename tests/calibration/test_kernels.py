"""The small parts of the kernels, called from Python."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spmsd._support.compiled import inner
from spmsd.calibration.auto import axis_prior, densities
from spmsd.calibration.auto import parameters as par
from spmsd.calibration.auto.slice_sums import VECTOR_CELLS, sum_slices
from spmsd.calibration.auto.sorting import sort_by
from tests.support import ROOT

NORMAL = axis_prior.AxisNormal(stretch=1.0, offset=0.0, var_stretch=4e-6, covariance=-1e-5, var_offset=1e-4)


@numba.njit
def compiled_sum_slices(row, table, firsts, weights, least):
    return sum_slices(row, table, firsts, weights, least)


@inner
def swap_ends(vector, last):
    first = vector[0]
    vector[0] = vector[last]
    vector[last] = first + 0.75


@inner
def area_at(records, place):
    return records[place].area + records[-1].area


def integral(density, low, high, points):
    places = np.linspace(low, high, points)
    return np.trapezoid([density(place) for place in places], places)


def test_a_position_follows_students_t():
    for miss in (0.0, 0.01, 0.1):
        expected = stats.t(par.POSITION_DEGREES, scale=0.02).pdf(miss)
        assert densities.position_density(miss, 0.02**2) == pytest.approx(expected, rel=1e-4)
    assert integral(lambda miss: densities.position_density(miss, 0.02**2), -1, 1, 2001) == pytest.approx(1, abs=1e-3)


def test_the_fits_weight_is_the_slope_of_students_t():
    log_density = stats.t(par.FIT_DEGREES).logpdf
    for z in (0.5, 2.0, 6.0):
        slope = (log_density(z + 1e-6) - log_density(z - 1e-6)) / 2e-6
        assert z * densities.robust_weight(z * z) == pytest.approx(-slope, rel=1e-5)


def test_the_background_integrates_to_one():
    assert integral(densities.background_density, 0, par.BACKGROUND_FLAT_TH**0.5, 2001) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("density", [densities.unknown_organic_density, densities.unknown_inorganic_density])
def test_unknown_ions_integrate_to_one(density):
    assert integral(lambda u: density(u, 0.002**2), 0.5, 30, 20_001) == pytest.approx(1, abs=0.02)


def test_the_prior_of_the_axis_is_students_t():
    shape = [[NORMAL.var_stretch, NORMAL.covariance], [NORMAL.covariance, NORMAL.var_offset]]
    expected = stats.multivariate_t([1, 0], shape, df=par.PRIOR_DEGREES)
    for axis in [(1, 0), (1.003, -0.02), (0.99, 0.0)]:
        assert axis_prior.log_density(NORMAL, *axis) == pytest.approx(expected.logpdf(axis))


def test_the_searchs_prior_is_close_to_it_within_three_sd():
    exact = axis_prior.log_density(NORMAL, 1, 0.025) - axis_prior.log_density(NORMAL, 1, 0)
    assert axis_prior.rough_log_density(axis_prior.distance_squared(NORMAL, 1, 0.025)) == pytest.approx(exact, rel=0.02)


@given(st.lists(st.floats(-10, 10), max_size=30))
def test_sorting(values):
    keys = np.array(values)
    order = np.arange(len(keys))
    sort_by(keys, order)
    assert keys[order].tolist() == sorted(values)


def test_calibration_and_picking_run_without_the_compiler():
    tests = [
        "tests/calibration/test_auto.py::test_a_first_spectrum_is_calibrated_from_the_preset_alone",
        "tests/spectra/test_picking.py::test_a_flat_top_is_saturated_and_its_ringing_is_dropped",
        "tests/spectra/test_picking.py::test_a_trace_by_mz_may_be_negative_and_reversed",
    ]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert "3 passed" in done.stdout, done.stdout


@pytest.mark.parametrize("slice_count", [0, 1, 16])
@pytest.mark.parametrize("vectors", [1, 3])
def test_slices_summed_in_vectors_are_those_summed_in_python(slice_count, vectors):
    random = np.random.default_rng(slice_count)
    table = random.normal(size=500).astype(np.float32)
    slices = (table, random.integers(0, 400, slice_count), random.random(slice_count, np.float32))
    expected = np.ones(vectors * VECTOR_CELLS, np.float32)
    sum_slices(expected, *slices, np.float32(0))
    for above_the_top in (-0.01, 0.01):
        row = np.ones_like(expected)
        assert compiled_sum_slices(row, *slices, expected.max() + np.float32(above_the_top)) == (above_the_top < 0)
        assert row == pytest.approx(expected, abs=1e-5)


def test_checked_bounds_refuse_a_record_before_the_first(monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    compiled = numba.njit(lambda records, place: area_at(records, place))
    records = np.array([(1.0,), (20.0,)], [("area", "f8")])
    assert compiled(records, 0) == 21
    for place in (-1, 2):
        with pytest.raises(IndexError):
            compiled(records, place)


def test_a_compiled_part_indexes_as_python_does_and_leaves_numba_as_it_was():
    numbas_own = numba.types.Function.get_call_type
    compiled = numba.njit(lambda vector, last: swap_ends(vector, last))
    for dtype, step in ((np.int16, 1), (np.float32, 1), (np.float64, 2)):
        for last in (-1, np.int32(-2), np.uint8(2)):
            vectors = [np.arange(10, 18, dtype=dtype) for _ in range(2)]
            compiled(vectors[0][::step], last)
            swap_ends(vectors[1][::step], last)
            assert vectors[0].tolist() == vectors[1].tolist() != list(range(10, 18))
    assert numba.types.Function.get_call_type is numbas_own
