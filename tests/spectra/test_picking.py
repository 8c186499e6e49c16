import numpy as np
import pytest

from spmsd.chemistry.formula import parse_ion
from spmsd.particle.instruments import PRESETS
from spmsd.spectra.traces import TraceReader
from spmsd_client.wire import Axis, Spectrum

PRESET, AXIS, SAMPLES = PRESETS["hp-spams"], Axis(-700.0, 1216.0), np.arange(25_000)
READER = TraceReader(PRESET)


def place(mz):
    return AXIS.t0 + AXIS.k * mz**0.5


def peak(mz, area, width=1.0):
    sigma = width * PRESET.fwhm_th(mz) * AXIS.k / (2 * mz**0.5) / 2.3548
    return area / (sigma * np.sqrt(2 * np.pi)) * np.exp(-0.5 * ((SAMPLES - place(mz)) / sigma) ** 2)


def pick(signal, full_scale=np.inf):
    trace = signal + 80 + SAMPLES / 1000 + np.random.default_rng(0).normal(0, 2, len(SAMPLES))
    found = READER.peaks(Spectrum(trace=np.clip(trace, 0, full_scale), start=0.0, step=1.0), AXIS)
    return ((found["x"] - AXIS.t0) / AXIS.k) ** 2, found


def test_noise_on_a_sloping_baseline_has_no_peaks():
    assert len(pick(0 * SAMPLES)[0]) == 0


@pytest.mark.parametrize("mz", [12.0, 38.963, 39.003, 207.976])
def test_a_peak_is_measured_between_samples(mz):
    _, (found,) = pick(peak(mz, 5000))
    assert found["x"] == pytest.approx(place(mz), abs=0.06)
    assert found["area"] == pytest.approx(5000, rel=0.02)
    assert found["height"] == pytest.approx(peak(mz, 5000).max(), rel=0.02)
    assert found["width"] == pytest.approx(PRESET.fwhm_th(mz) * AXIS.k / (2 * mz**0.5), rel=0.08)
    assert not found["saturated"]


def test_a_flat_top_is_saturated_and_its_ringing_is_dropped():
    after = np.maximum(SAMPLES - place(23.1), 0)
    ringing = 150 * np.exp(-after / 250) * np.sin(after / 4)
    mz, found = pick(peak(22.989, 4e5, 2) + ringing + peak(23.985, 6000) + peak(38.963, 900), 7600)
    assert mz == pytest.approx([22.989, 23.985, 38.963], abs=0.01)
    assert list(found["saturated"]) == [1, 0, 0]


@pytest.mark.parametrize("width", [1.0, 1.6])
@pytest.mark.parametrize("ratio", [1.0, 0.25])
@pytest.mark.parametrize("pair", [("CaOH+", "C3H5O+"), ("[41K]+", "C3H5+"), ("V+", "C4H3+")])
def test_neighbours_come_out_as_two_peaks(pair, ratio, width):
    low, high = (parse_ion(name).mz for name in pair)
    others = sum(peak(mz, 4000, width) for mz in (23.0, 36.0, 72.0))
    mz, found = pick(others + peak(low, 8000, width) + peak(high, 8000 * ratio, width))
    near = np.abs(mz - low) < 0.5
    assert mz[near] == pytest.approx([low, high], abs=0.004)
    assert found["area"][near] == pytest.approx([8000, 8000 * ratio], rel=0.1)


def test_peaks_that_are_all_wide_are_not_split():
    masses = [23.0, 39.0, 56.0, 97.0]
    assert pick(sum(peak(mz, 9000, 2.5) for mz in masses))[0] == pytest.approx(masses, abs=0.005)


def test_a_trace_by_mz_may_be_negative_and_reversed():
    mz, trace = ((SAMPLES - AXIS.t0) / AXIS.k) ** 2, peak(61.988, 3000)
    for spectrum in (Spectrum(trace=trace, mz=mz), Spectrum(trace=trace[::-1], mz=-mz[::-1])):
        assert READER.peaks(spectrum, None)["x"] ** 2 == pytest.approx([61.988], abs=0.001)


def pick_atofms(signal):
    """On the same axis, with the wide peaks of an instrument that cannot part whole masses."""
    trace = np.clip(signal + 80 + np.random.default_rng(0).normal(0, 3, len(SAMPLES)), 0, 7600)
    found = TraceReader(PRESETS["atofms"]).peaks(Spectrum(trace=trace, start=0.0, step=1.0), AXIS)
    return ((found["x"] - AXIS.t0) / AXIS.k) ** 2, found


@pytest.mark.parametrize("parts", [(34.75, 35.05), (34.7, 34.95, 35.2)])
def test_a_split_peak_is_one(parts):
    mz, found = pick_atofms(sum(peak(part, 30_000, 5) for part in parts) + peak(36.97, 9000, 3))
    assert mz == pytest.approx([np.mean(parts), 36.97], abs=0.02)
    assert found["area"][0] == pytest.approx(30_000 * len(parts), rel=0.03)


def test_a_hump_is_no_peak_and_no_part_of_one():
    after = np.maximum(SAMPLES - place(23.1), 0)
    hump = (after > 0) * 200 * np.exp(-after / 900) * (1 + 0.3 * np.sin(after / 12))
    mz, found = pick_atofms(peak(22.9, 9e5, 9) + hump + peak(23.985, 20_000, 3) + peak(26.98, 9000, 3))
    assert mz == pytest.approx([22.9, 23.985, 26.98], abs=0.02)
    assert found["area"][1:] == pytest.approx([20_000, 9000], rel=0.25)
