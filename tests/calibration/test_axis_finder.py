import h5py
import numpy as np
import pytest

import spmsd
from spmsd.calibration.coarse_axis.whole_masses import axis_from_baseline, axis_from_spacing, axis_from_whole_masses
from spmsd.chemistry.formula import parse_ion
from spmsd.simulator.instrument import SimulatedInstrument
from spmsd_client.wire import Axis
from tests.scoring import noise_particles, score, simulate
from tests.support import shared

# Model-labelled ions of the PTR-TOF file, and their samples in its SumSpectrum.
PTR_IONS = {
    "H5O2+": 30868.43, "C2H5O+": 35289.78, "NO2+": 35792.04, "H7O3+": 40294.61,
    "C3H7O+": 42170.95, "C2H5O2+": 43073.67, "H9O4+": 48267.30, "C4H7O2+": 53799.60,
}  # fmt: skip


def ptr_error_ppm():
    with h5py.File(shared("data/tofdaq/V3_15s.h5")) as file:
        (result,) = spmsd.calibrate([{"pos": {"trace": file["FullSpectra/SumSpectrum"][:]}}], instrument="api-tof")
    assert result["pos"]["status"] == "calibrated"
    return np.mean(
        [1e6 * abs(np.polyval(result["pos"]["coef"][::-1], x) / parse_ion(n).mz - 1) for n, x in PTR_IONS.items()]
    )


def test_a_real_sum_spectrum_without_an_axis():
    assert ptr_error_ppm() <= 20


def test_real_sea_spray_without_an_axis():
    results = list(spmsd.calibrate(spmsd.read(shared("data/atofms-seaspray")), instrument="atofms", find_axis=True))
    assert len(results) == 500
    # Samples of Na2Cl+ and NaCl2- on the axes that fit the run on average.
    for polarity, sample, mz in (("pos", 6116, 80.95), ("neg", 7829, 92.93)):
        good = [r[polarity] for r in results if r.get(polarity, {}).get("status") == "calibrated"]
        assert len(good) > 400
        assert np.median([np.polyval(s["coef"][::-1], sample) for s in good]) == pytest.approx(mz, abs=0.2)


@pytest.mark.parametrize(("unit", "delay"), [(1, 0), (1e-9, 3e-6), (4, -20_000)])
def test_any_unit_and_origin_of_time(unit, delay):
    truths = simulate(SimulatedInstrument(4), 200)
    for spectrum in (t.message[p] for t in truths for p in t.true_mz):
        del spectrum["axis"]
        spectrum["tof"] = unit * np.array(spectrum["tof"]) + delay
    assert score(list(spmsd.calibrate(t.message for t in truths)), truths)["within"] > 0.96


def test_noise_gives_no_axis_and_no_particle_is_dropped():
    noise = [{"pos": {"tof": 1e3 * np.sqrt(m["pos"]["mz"]), "area": m["pos"]["area"]}} for m in noise_particles(150)]
    results = [result["pos"] for result in spmsd.calibrate(noise)]
    assert [(r["status"], r["coef"], r["reason"][:7]) for r in results] == [("failed", None, "no axis")] * 150


def test_junninens_steps_close_in():
    random, true = np.random.default_rng(0), Axis(-900.0, 3000.0)
    mz = np.arange(18, 280)[random.random(262) < 0.85] + random.normal(0, 0.02, 1)
    positions, times = true.t0 + true.k * np.sqrt(mz), np.arange(52_000.0)
    trace = sum(np.exp(-0.5 * ((times - x) / 12) ** 2) for x in positions)

    def error_th(axis):
        return np.abs(((positions - axis.t0) / axis.k) ** 2 - mz).mean()

    assert axis_from_spacing(positions).k == pytest.approx(true.k, rel=0.03)
    assert error_th(axis_from_whole_masses(positions)) < 0.03
    off = Axis(true.t0, true.k * 1.0003)
    assert error_th(axis_from_baseline(times, trace, off)) < error_th(off) / 3


def test_weak_spectra_are_co_added():
    random, samples = np.random.default_rng(1), np.arange(60_000)
    ions = ["C5H6N+", "C6H8N+", "C7H10N+", "C8H12N+", "C9H8N+", "C6H16N+", "C4H12N+"]
    centres = [5001 * parse_ion(name).mz ** 0.5 for name in ions]
    rate = sum(0.85 * np.exp(-0.5 * ((samples - x) / (x / 14_000)) ** 2) for x in centres)
    stray = 9 * np.exp(-0.5 * ((samples - 30_123) / 2) ** 2)
    weak = [
        {"pos": {"trace": rate + stray * (i == 39) + random.normal(0, 1, len(samples)), "axis": {"t0": 0, "k": 5000}}}
        for i in range(40)
    ]
    last = list(spmsd.calibrate(weak, instrument="api-tof"))[-1]["pos"]
    assert (last["status"], last["co_added"] > 5) == ("calibrated", True)
    assert last["shift_ppm"] == pytest.approx(400, abs=60)
