import numpy as np
import pytest

from spmsd.particle import ABSENT, AMBIGUOUS
from tests.monitoring import Stream, shift


def weaken(table):
    table.peaks["area"] *= 0.1


def blur(table):
    table.spectra["scatter_ppm"] *= 2


def confuse(table):
    table.spectra["status"][::2] = AMBIGUOUS


def kill_negative(table):
    table.spectra["status"][:, 1] = ABSENT


@pytest.mark.parametrize(
    ("fault", "name", "words"),
    [
        (shift(2000), "mass_drift", "ppm from its baseline"),
        (weaken, "signal_low", "laser's energy"),
        (blur, "resolution_low", "scatter of the peaks"),
        (confuse, "calibration_rate_low", "spectra calibrate"),
        (kill_negative, "polarity_dead", "negative detector"),
    ],
)
def test_a_fault_fires_once_and_resolves(fault, name, words):
    stream = Stream().run(2000).run(5000, fault).run(3000)
    assert stream.history() == [(name, "firing"), (name, "resolved")]
    assert words in stream.alerts[0].message
    assert 2000 < stream.alerts[0].seq < 2500


def test_drift_at_the_threshold_does_not_flap():
    assert Stream().run(2000).run(50_000, shift(1000)).history() == [("mass_drift", "firing")]


def test_a_constant_bias_is_not_drift():
    assert Stream().run(8000, shift(9000)).history() == []


def test_a_change_of_mix_is_not_drift_even_if_kinds_differ_in_bias():
    def salt_reads_high(table):
        sodium = np.flatnonzero((np.abs(table.peaks["mz"] - 23) < 0.1) & (table.peaks["area"] > 5000))
        table.spectra["shift_ppm"][table.spectrum_of_peak[sodium] // 2, 0] += 3000

    stream = Stream().run(2000, salt_reads_high).run(4000, salt_reads_high, **{"sea salt": 0.8})
    assert stream.run(4000, salt_reads_high, soot=0.9).history() == []


def test_retyping_the_coarse_axis_is_not_drift():
    def retype(table):
        table.spectra["k"] *= 1.002
        table.spectra["shift_ppm"] = 1e6 * ((1 + 1e-6 * table.spectra["shift_ppm"]) / 1.002**2 - 1)

    assert Stream().run(2000).run(3000, retype).history() == []


def test_an_accepted_baseline_resolves_and_holds():
    stream = Stream().run(2000).run(1000, shift(3000))
    assert [alert.state for alert in stream.monitor.accept_baseline("simulated", 0)] == ["resolved"]
    assert stream.run(4000, shift(3000)).history() == [("mass_drift", "firing")]


def test_a_wrong_preset_fires_once_and_resolves_with_the_right_one():
    def widen(table):
        table.spectra["resolution"] = 550

    stream = Stream().run(3000, widen, batch=100)
    assert stream.history() == [("preset_mismatch", "firing")]
    assert "atofms would fit" in stream.alerts[0].message
    stream.configure(instrument="atofms")
    assert stream.run(3000, widen, batch=100).history()[1:] == [("preset_mismatch", "resolved")]


def test_a_steady_day_is_quiet():
    assert Stream(1, seed=3).run(86_400).history() == []
