"""The demo's day by a harbour: steady air, a ship now and then, and an instrument that sometimes drifts."""

import numpy as np

from spmsd.simulator.instrument import Simulated, SimulatedInstrument
from spmsd.simulator.kinds import SHIP

# The story starts this long before the demo, so that there is something to see at once.
HISTORY_S = 300.0
_SHIP_EVERY_S, _FIRST_SHIP_S, _SHIP_SD_S, _SHIP_PEAK_SHARE = 180.0, 160.0, 13.0, 0.3
_DRIFT_EVERY_S = 720.0
_DRIFT_COURSE = ([420.0, 470.0, 540.0, 590.0], [0.0, 2500.0, 2500.0, 0.0])


def harbour_particle(instrument: SimulatedInstrument, story_s: float, time: float) -> Simulated:
    """The particle `story_s` seconds into the story."""
    from_ship_s = (story_s - _FIRST_SHIP_S + _SHIP_EVERY_S / 2) % _SHIP_EVERY_S - _SHIP_EVERY_S / 2
    ship_share = _SHIP_PEAK_SHARE * np.exp(-0.5 * (from_ship_s / _SHIP_SD_S) ** 2) if story_s > 100 else 0.0
    instrument.drift_ppm = float(np.interp(story_s % _DRIFT_EVERY_S, *_DRIFT_COURSE))
    return instrument.particle(time, SHIP if instrument.random.random() < ship_share else None)
