"""Jobs that are under way together, as in a daemon with several workers."""

import numpy as np
import pytest

from spmsd.calibration.prior import PRIOR
from spmsd.pipeline.jobs import Job, merge_learned
from spmsd.simulator.instrument import SimulatedInstrument
from spmsd_client import wire
from tests.scoring import engine, simulate


def teach(learned, instrument, count):
    bodies = [wire.encode(particle.message) for particle in simulate(instrument, count)]
    return engine().process(Job(bodies, {"simulated": learned} if learned else {})).learned["simulated"]


def positive(learned):
    return np.frombuffer(learned.priors, PRIOR)[0]


def bias_ppm(learned):
    prior = positive(learned)
    return 1e6 * ((10 / (10 * prior["stretch"] + prior["offset"])) ** 2 - 1)


def test_lone_particles_on_many_workers_all_count():
    instrument = SimulatedInstrument(1, bias_ppm=(6000, 0))
    current = None
    for _ in range(40):
        start = current
        for taught in [teach(start, instrument, 1) for _ in range(4)]:
            current = merge_learned(current, start, taught)
    assert positive(current)["seen"] == 160
    assert positive(current)["since_lock"] > 120
    assert bias_ppm(current) == pytest.approx(6000, abs=700)
    assert positive(current)["covariance"] ** 2 < positive(current)["var_stretch"] * positive(current)["var_offset"]


@pytest.mark.parametrize("older_comes_last", [True, False])
def test_an_older_prior_does_not_undo_a_step(older_comes_last):
    instrument = SimulatedInstrument(2, bias_ppm=(0, 0))
    start = teach(None, instrument, 200)
    older = teach(start, instrument, 40)
    instrument.drift_ppm = 25_000
    newer = teach(start, instrument, 40)
    first, last = (newer, older) if older_comes_last else (older, newer)
    merged = merge_learned(merge_learned(start, start, first), start, last)
    assert bias_ppm(merged) == pytest.approx(25_000, abs=1500)
    assert positive(merged)["seen"] == 280
