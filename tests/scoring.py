"""Calibrating simulated particles and scoring the result against their truth."""

from collections import Counter
from functools import cache

import numpy as np

from spmsd.chemistry.formula import parse_ion
from spmsd.pipeline.engine import Engine
from spmsd.pipeline.jobs import Job
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.simulator.instrument import SimulatedInstrument
from spmsd.simulator.kinds import invented_kinds
from spmsd_client import wire

START = 1_617_235_200.0
WRONG_TH = 0.04

# Instruments and air that the presets and the library were not made for.
VARIATIONS = {
    "the demo's air": lambda: SimulatedInstrument(1),
    "another bias, 10 % more noise": lambda: SimulatedInstrument(2, bias_ppm=(-6000, 7000), noise=1.1),
    "invented kinds, another bias, 10 % more noise": lambda: SimulatedInstrument(
        3, invented_kinds(np.random.default_rng(3), 40), (-4500, 5000), noise=1.1
    ),
    "jitter in time, not in scale": lambda: SimulatedInstrument(4, jitter_ppm=300, jitter_ns=14),
    "twice the jitter": lambda: SimulatedInstrument(5, jitter_ppm=4800, jitter_ns=5),
    "a third of the signal": lambda: SimulatedInstrument(6, gain=0.33),
    "an axis 3 % stale": lambda: SimulatedInstrument(7, bias_ppm=(30_000, -30_000)),
}


@cache
def engine(**settings):
    chosen = CalibrationSettings(**settings)
    return Engine(chosen, chosen.load_library())


def engine_lacking(share, instrument, seed):
    """An engine whose library lacks ions, picked at random, that hold this share of an instrument's signal."""
    signal = Counter()
    for kind, kind_share in instrument.kinds.items():
        signal.update({name: kind_share * area for name, area in kind.ions.items()})
    settings = CalibrationSettings()
    library = settings.load_library()
    left = share * signal.total()
    for name in np.random.default_rng(seed).permutation(sorted(signal)).tolist():
        if signal[name] <= left:
            left -= signal[name]
            library.entries[library.entry_index(parse_ion(name))].chance_in_family.clear()
    return Engine(settings, library)


def simulate(instrument, count, rate_per_s=20):
    return [instrument.particle(START + instrument.seq / rate_per_s) for _ in range(count)]


def outcomes(messages, batch=50, using=None, **settings):
    """As the daemon would: in order, each batch from what the last one learned, with no look ahead."""
    learned = {}
    for first in range(0, len(messages), batch):
        outcome = (using or engine(**settings)).process(
            Job(list(map(wire.encode, messages[first : first + batch])), learned)
        )
        learned |= outcome.learned
        yield outcome


def calibrate_live(messages, **settings):
    return [wire.decode(body) for outcome in outcomes(messages, **settings) for body in outcome.messages]


def calibrate_one(spectrum, polarity="pos", **settings):
    """After a run of ordinary particles, so that the axis has settled. The spectrum is at its true m/z."""
    message = {"v": 1, "source": "simulated", "run": "one", "seq": 0, "time": START, polarity: spectrum}
    outcome = engine(**settings).process(Job([wire.encode(message)], _settled(**settings)))
    return wire.decode(outcome.messages[0])


@cache
def _settled(**settings):
    instrument = SimulatedInstrument(9, bias_ppm=(0, 0), width=4 if settings.get("instrument") == "atofms" else 1)
    messages = [particle.message for particle in simulate(instrument, 400)]
    for spectrum in (m[p] for m in messages for p in wire.POLARITIES if p in m):
        axis = spectrum.pop("axis")
        spectrum["mz"] = ((np.array(spectrum.pop("tof")) - axis["t0"]) / axis["k"]) ** 2
    return list(outcomes(messages, **settings))[-1].learned


def errors_th(results, truths):
    """For each spectrum: its result, and the error and true m/z of its true peaks."""
    for result, truth in zip(results, truths, strict=True):
        for polarity, true_mz in truth.true_mz.items():
            real = np.isfinite(true_mz)
            yield result[polarity], np.abs(np.array(result[polarity]["mz"]) - true_mz)[real], true_mz[real]


def score(results, truths):
    rows = list(errors_th(results, truths))
    good = [(error, mz) for spectrum, error, mz in rows if spectrum["status"] == "calibrated"]
    near = sum((error <= np.where(mz > 100, 0.05, 0.025)).sum() for error, mz in good)
    figures = {
        "calibrated": len(good) / len(rows),
        "within": near / sum(len(mz) for _, _, mz in rows),
        "median_ppm": np.median(np.concatenate([1e6 * error / mz for error, mz in good])),
        "wrong": np.mean([np.median(error) > WRONG_TH for error, _ in good]),
    }
    for marker in ("V+", "C4H3+"):
        called = np.array([marker in result["markers"] for result in results])
        present = np.array([marker in truth.true_ions for truth in truths])
        figures[f"{marker} precision"] = (called & present).sum() / max(called.sum(), 1)
        figures[f"{marker} recall"] = (called & present).sum() / max(present.sum(), 1)
    return {name: float(value) for name, value in figures.items()}


def reliability(results, truths, edges):
    """For each class of confidence: the count, the mean confidence, and the share that is right."""
    pairs = np.array([(s["confidence"], np.median(error) <= WRONG_TH) for s, error, _ in errors_th(results, truths)])
    return _by_class(pairs, edges)


def name_reliability(results, truths, edges):
    """The same for the ions' names. Minor isotopes are not judged."""
    pairs = []
    for result, truth in zip(results, truths, strict=True):
        present = {parse_ion(name).composition for name in truth.true_ions}
        for spectrum in (result[polarity] for polarity in truth.true_mz):
            for name, confidence in zip(spectrum["ion"], spectrum["ion_confidence"], strict=True):
                if name and "[" not in name:
                    pairs.append((confidence, parse_ion(name).composition in present))
    return _by_class(np.array(pairs), edges)


def _by_class(pairs, edges):
    classes = [pairs[np.digitize(pairs[:, 0], edges) == number] for number in range(1, len(edges))]
    return [(len(rows), *rows.mean(axis=0)) if len(rows) else (0, np.nan, np.nan) for rows in classes]


def noise_particles(count, seed=0, most_peaks=30):
    """Peaks at random places, with areas from the threshold up over two decades."""
    random = np.random.default_rng(seed)
    for seq in range(count):
        size = random.integers(1, most_peaks)
        spectrum = {"mz": np.sort(random.uniform(5, 250, size)), "area": 40 + random.lognormal(4, 1.5, size)}
        yield {"v": 1, "source": "simulated", "run": "noise", "seq": seq, "time": START + seq, "pos": spectrum}
