"""The demo's story: a day by a harbour that has passed, and then ships and drifts in quick succession."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from spmsd.simulator.instrument import SimulatedInstrument
from spmsd.simulator.kinds import AGED_SHIP, BACKGROUND, SHIP, VANADIUM_DUST, Kind
from spmsd_client.wire import POLARITIES

_HOUR_S = 3600.0
DAY_S = 24 * _HOUR_S
# The day is sampled thinly, so that it loads in seconds. Its last minutes already follow the live story.
_DAY_RATE_PER_S = 0.15
_LEAD_IN_S = 300.0
_LEAD_IN_RATE_PER_S = 10.0
# The past is made from so many particles of each kind, each time with new errors and areas.
_TEMPLATES_OF_A_KIND = 120
_KINDS = {kind.name: kind for kind in (*BACKGROUND, AGED_SHIP, VANADIUM_DUST)}


class _Episode(NamedTuple):
    """A kind's weight rises by `weight`, where that of all the usual air is 1, as a Gaussian in time."""

    kind: str
    hour: float  # since the day began
    sd_s: float
    weight: float


_EPISODES = (
    _Episode("biomass", 3.0, 1.5 * _HOUR_S, 0.7),
    _Episode("soot", 8.0, 1.0 * _HOUR_S, 0.6),
    _Episode("vanadium dust", 11.5, 0.7 * _HOUR_S, 0.8),
    _Episode("dust", 11.5, 0.9 * _HOUR_S, 0.5),
    _Episode("sea salt", 16.5, 2.0 * _HOUR_S, 1.2),
    _Episode("smelter", 20.0, 0.3 * _HOUR_S, 0.3),
    *(_Episode("ship", hour, 200.0, 1.0) for hour in (4.5, 9.2, 15.0, 17.6, 22.5)),
    *(_Episode("aged ship", hour, 500.0, 0.45) for hour in (6.5, 19.0)),
)
# Seconds, and the values between which it runs.
_DAY_DRIFT_PPM = (_HOUR_S * np.array([12.5, 13.3, 14.0, 14.8]), (0.0, 2500.0, 2500.0, 0.0))
_DAY_LASER = (_HOUR_S * np.array([20.6, 20.8, 21.6, 21.7]), (1.0, 0.3, 0.3, 1.0))
_LIVE_DRIFT_PPM = ((120.0, 170.0, 240.0, 290.0), (0.0, 2500.0, 2500.0, 0.0))
_DRIFT_EVERY_S = 720.0
_SHIP_EVERY_S = 180.0
_FIRST_SHIP_S = 40.0
_SHIP_SD_S = 13.0
_SHIP_WEIGHT = 0.45
# Large particles are hit more often: the chance runs between these, against the logarithm of the size.
_HIT_CHANCE = (np.log([150.0, 1500.0]), (0.2, 0.65))


class Sized(NamedTuple):
    """A particle, with the others of its size that were missed. Without spectra it was missed too."""

    time: float
    size_nm: float
    spectra: dict[str, Any]
    misses: int


class Harbour:
    def __init__(self, start: float) -> None:
        """The live story begins at the Unix time `start`."""
        self.start = start
        self._instrument = SimulatedInstrument()
        self._random = self._instrument.random
        # Without jitter, as each use of a template draws its own.
        self._steady = SimulatedInstrument(1, jitter_ppm=0, jitter_ns=0)
        self._templates: dict[tuple[Kind, int], dict[str, Any]] = {}

    def past(self) -> Iterator[Sized]:
        second = -DAY_S
        while second < -_LEAD_IN_S:
            day_s = second + DAY_S
            weights = dict.fromkeys(_KINDS, 0.0)
            for episode in _EPISODES:
                weights[episode.kind] += episode.weight * _bell(day_s - episode.hour * _HOUR_S, episode.sd_s)
            message = self._from_template(self._kind(weights), float(np.interp(day_s, *_DAY_DRIFT_PPM)))
            yield self._sized(second, message, float(np.interp(day_s, *_DAY_LASER)))
            second += self._random.exponential(1 / _DAY_RATE_PER_S)
        while second < 0:
            yield self._sized(second, self._from_template(self._live_kind(second), 0.0))
            second += self._random.exponential(1 / _LEAD_IN_RATE_PER_S)

    def live(self, rate_per_s: float) -> Iterator[Sized]:
        second = 0.0
        while True:
            self._instrument.drift_ppm = float(np.interp(second % _DRIFT_EVERY_S, *_LIVE_DRIFT_PPM))
            yield self._sized(second, self._instrument.particle(0.0, self._live_kind(second)).message)
            second += self._random.exponential(1 / rate_per_s)

    def _live_kind(self, second: float) -> Kind:
        from_ship_s = (second - _FIRST_SHIP_S + _SHIP_EVERY_S / 2) % _SHIP_EVERY_S - _SHIP_EVERY_S / 2
        return self._kind({SHIP.name: _SHIP_WEIGHT * _bell(from_ship_s, _SHIP_SD_S)})

    def _kind(self, added_weights: dict[str, float]) -> Kind:
        weights = np.cumsum([BACKGROUND.get(kind, 0.0) + added_weights.get(name, 0.0) for name, kind in _KINDS.items()])
        return list(_KINDS.values())[int(weights.searchsorted(self._random.random() * weights[-1]))]

    def _from_template(self, kind: Kind, drift_ppm: float) -> dict[str, Any]:
        random = self._random
        key = (kind, int(random.integers(_TEMPLATES_OF_A_KIND)))
        if key not in self._templates:
            self._templates[key] = self._steady.particle(0.0, kind).message
        template = self._templates[key]
        message: dict[str, Any] = {"size_nm": round(template["size_nm"] * random.lognormal(0, 0.1), 1)}
        for polarity in POLARITIES:
            if spectrum := template.get(polarity):
                t0 = spectrum["axis"]["t0"]
                stretch = math.sqrt(1 + 1e-6 * (drift_ppm + random.normal(0, self._instrument.jitter_ppm)))
                tof = t0 + random.normal(0, self._instrument.jitter_ns) + stretch * np.subtract(spectrum["tof"], t0)
                area = random.lognormal(0, 0.1, len(tof)) * spectrum["area"]
                message[polarity] = {"tof": tof.round(2), "area": area.round(1), "axis": spectrum["axis"]}
        return message

    def _sized(self, second: float, message: dict[str, Any], laser: float = 1.0) -> Sized:
        """`laser` is the share of its usual hits that the ionising laser makes."""
        size_nm = message["size_nm"]
        misses = int(self._random.geometric(np.interp(math.log(size_nm), *_HIT_CHANCE))) - 1
        if self._random.random() >= laser:
            return Sized(self.start + second, size_nm, {}, misses + 1)
        spectra = {polarity: message[polarity] for polarity in POLARITIES if polarity in message}
        return Sized(self.start + second, size_nm, spectra, misses)


def _bell(offset_s: float, sd_s: float) -> float:
    return math.exp(-0.5 * (offset_s / sd_s) ** 2)
