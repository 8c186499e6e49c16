"""Accuracy, on the project's simulator and, where it is at hand, on the outside data."""

import tempfile
from pathlib import Path

import numpy as np

from spmsd.simulator.instrument import SimulatedInstrument
from spmsd.simulator.kinds import invented_kinds
from tests.calibration.test_axis_finder import ptr_error_ppm
from tests.checks.test_outside_checks import ambient_figures, run_check
from tests.clients.test_classifier import purity
from tests.scoring import (
    VARIATIONS,
    calibrate_live,
    calibrate_one,
    engine,
    engine_lacking,
    name_reliability,
    noise_particles,
    reliability,
    score,
    simulate,
)
from tests.support import SHARED


def listed(figures):
    return ", ".join(f"{name} {value:.4g}" for name, value in figures.items())


def outside():
    if not SHARED.exists():
        yield "../shared is absent"
        return
    with tempfile.TemporaryDirectory() as folder:
        for method in ("auto", "grid", "reference"):
            yield f"simulated ambient, {method}: {listed(ambient_figures(Path(folder), '--method', method))}"
        for resolution in ("high", "unit"):
            ship, organic = purity(Path(folder), "--resolution", resolution)
            yield f"classes at {resolution} resolution: purity {ship:.3f} for ships, {organic:.3f} for organics"
    yield from run_check("real.py").splitlines()
    for check in ("seaspray", "spikes", "traces hp-spams", "traces atofms", "types"):
        yield f"names.py {check}: {run_check('names.py', *check.split()).strip()}"
    yield f"real PTR-TOF sum spectrum without an axis: {ptr_error_ppm():.1f} ppm"


def variations():
    for name, make in VARIATIONS.items():
        truths = simulate(make(), 5000)
        yield f"{name}: {listed(score(calibrate_live([truth.message for truth in truths]), truths))}"


def confidence():
    edges = [0, 0.1, 0.5, 0.7, 0.85, 0.95, 0.99, 1.001]
    for name, kinds in (
        ("the demo's air", {}),
        ("invented kinds", {"kinds": invented_kinds(np.random.default_rng(3), 40)}),
    ):
        truths = simulate(SimulatedInstrument(8, gain=0.05, noise=1.5, **kinds), 10_000)
        for low, (count, given, right) in zip(
            edges, reliability(calibrate_live([t.message for t in truths]), truths, edges), strict=False
        ):
            yield f"{name}, confidence from {low}: {count} spectra, given {given:.3f}, right {right:.3f}"
    noise = list(noise_particles(3000))
    for name, results in (
        ("as a stream", calibrate_live(noise)),
        ("among good particles", [calibrate_one(m["pos"]) for m in noise]),
    ):
        share = np.mean([result["pos"]["status"] == "calibrated" for result in results])
        yield f"noise {name}: {share:.2%} called calibrated"


def names():
    edges = [0.5, 0.667, 0.8, 0.95, 1.001]
    truths = simulate(SimulatedInstrument(5, invented_kinds(np.random.default_rng(5), 40), gain=0.3, noise=1.5), 5000)
    classes = name_reliability(calibrate_live([truth.message for truth in truths]), truths, edges)
    for low, (count, given, right) in zip(edges, classes, strict=False):
        yield f"invented kinds, ion confidence from {low}: {count} names, given {given:.3f}, right {right:.3f}"
    truths = simulate(SimulatedInstrument(2, width=1 / 0.7, noise=1.8 * 0.7), 20_000)
    figures = score(calibrate_live([truth.message for truth in truths]), truths)
    yield f"0.7 of the resolution, 1.8 times the timing noise: {listed(figures)}"
    instrument = SimulatedInstrument(1)
    truths = simulate(instrument, 3000)
    engines = [engine(), *(engine_lacking(1 / 3, instrument, seed) for seed in range(5))]
    errors = (score(calibrate_live([t.message for t in truths], using=one), truths)["median_ppm"] for one in engines)
    yield "median ppm with the whole library, then without a third of the signal: " + " ".join(
        map("{:.0f}".format, errors)
    )


BENCHMARKS = {function.__name__: function for function in (outside, variations, confidence, names)}
