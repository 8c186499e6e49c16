"""Plumes: marked particles rising above their running background, judged by counting statistics.

Page's CUSUM of the Bernoulli log likelihood ratio finds the rise, for a weak and a strong plume at once, and again the
fall. Its threshold grows with the rate of marked particles, which keeps the time between false alarms the same.
"""

import math
from collections.abc import Callable, Iterator

from msgspec import Struct

from spmsd.monitor.plume import MarkedParticle, Plume, Stretch
from spmsd.monitor.settings import AlertSettings

_LEAST_BACKGROUND_PARTICLES = 200
_LEAST_MEMORY_PARTICLES = 2000
_STRONG_FACTOR = 3.5
_LEAST_START_NATS = 8.0
_END_NATS = 8.0
_LATE_END_NATS = 2.0
_LEAST_QUIET_S = 20.0
_SLOW_END_S = 600.0
_LEARNED_AT_ONCE = 50
# A rise that lasts this long is no passing ship but the new background.
_LONGEST_S = 3600.0
# The peak fraction is that of the fullest piece of at least this many particles and seconds.
_PEAK_PARTICLES = 50
_PEAK_S = 10.0
_MOST_ONSET_PARTICLES = 200


class PlumeFinder(Struct):
    # The background: counts that fade with time, and the seconds they cover.
    particles: float = 0.0
    marked: float = 0.0
    covered_s: float = 0.0
    learned_at_s: float = 0.0
    unlearned: Stretch | None = None
    # While a sum is above 0, the particles since it left 0.
    sums: list[float] = []
    suspect: list[Stretch] = []
    onset: list[MarkedParticle] = []
    plume: Plume | None = None

    @property
    def background_fraction(self) -> float:
        return self.marked / self.particles if self.particles else 0.0

    def add(
        self,
        rows: Iterator[tuple[int, int, float, bool]],
        particles_at: Callable[[list[int]], list[MarkedParticle]],
        settings: AlertSettings,
    ) -> Iterator[tuple[int, Plume]]:
        """`rows` has each particle's row, seq, second and mark. Yields the row at which a plume starts or ends."""
        steps, threshold = self._tests(settings)
        # Most suspicions come to nothing, so their marked particles are fetched as late as can be.
        unfetched: list[int] = []
        for row, seq, second, marked in rows:
            if self.plume is None:
                self.unlearned = self.unlearned or Stretch(second)
                self.unlearned.count(marked)
            if marked or self.sums or self.plume:
                self._count(second, marked, steps)
                if not (self.plume or self.sums):
                    unfetched = []
                elif marked:
                    unfetched.append(row)
                ended = self._ended(self.plume, second, marked) if self.plume else None
                if ended or (self.sums and max(self.sums) >= threshold):
                    self._keep(particles_at(unfetched), ended)
                    unfetched = []
                    yield row, ended or self._start(seq)
                    steps, threshold = self._tests(settings)
            if self.plume is None and not self.sums and self.unlearned and self.unlearned.particles >= _LEARNED_AT_ONCE:
                self._learn(self.unlearned, second, settings)
                steps, threshold = self._tests(settings)
        self._keep(particles_at(unfetched), self.plume)

    def _tests(self, settings: AlertSettings) -> tuple[list[tuple[float, float]], float]:
        """For each sum its step at an unmarked and at a marked particle, and the threshold for a start."""
        if self.particles < _LEAST_BACKGROUND_PARTICLES:
            return [], math.inf
        # The background as high as it may well be, so that a short one raises no false alarm.
        usual = min((self.marked + 1 + 2 * math.sqrt(self.marked + 1)) / self.particles, 0.9)
        weak = min(max(settings.plume_ratio * usual, usual + settings.plume_excess), (1 + usual) / 2)
        particles_per_s = min(self.particles / max(self.covered_s, 1e-9), 1e4)
        if self.plume:
            return [_fall_steps(usual, weak, self.plume.peak_fraction, particles_per_s)], math.inf
        strong = min(_STRONG_FACTOR * weak, (1 + weak) / 2)
        chances = 2 * usual * particles_per_s * 86400 * settings.plume_false_alarm_days
        return [_steps(usual, weak), _steps(usual, strong)], max(math.log(chances), _LEAST_START_NATS)

    def _count(self, second: float, marked: bool, steps: list[tuple[float, float]]) -> None:
        if len(self.sums) != len(steps):
            self.sums = [0.0] * len(steps)
            self.suspect = [Stretch() for _ in steps]
        sums = self.sums
        for test, step in enumerate(steps):
            if sums[test] == 0:
                self.suspect[test] = Stretch(second)
            total = sums[test] + step[marked]
            sums[test] = total if total > 0 else 0.0
            self.suspect[test].count(marked)
        if not any(sums):
            self.sums = []
            self.onset = []

    def _keep(self, particles: list[MarkedParticle], plume: Plume | None) -> None:
        if plume:
            for particle in particles:
                plume.add(particle)
        else:
            self.onset = (self.onset + particles)[-_MOST_ONSET_PARTICLES - 1 :]

    def _start(self, seq: int) -> Plume:
        rise = self.suspect[self.sums.index(max(self.sums))]
        self.plume = Plume(seq, rise.start_s, self.background_fraction, rise.particles, rise.marked)
        for particle in self.onset[-rise.marked :]:
            self.plume.add(particle)
        self.sums = []
        self.onset = []
        self.unlearned = None
        return self.plume

    def _ended(self, plume: Plume, second: float, marked: bool) -> Plume | None:
        plume.particles += 1
        plume.marked += marked
        piece = plume.piece = plume.piece or Stretch(second)
        piece.count(marked)
        if piece.particles >= _PEAK_PARTICLES and second - piece.start_s >= _PEAK_S:
            plume.best_piece = max(plume.best_piece, piece.marked / piece.particles)
            plume.piece = None
        is_long = second - plume.start_s > _LONGEST_S
        # Before a rise is called lasting, less evidence of its end will do.
        enough_nats = _LATE_END_NATS if is_long else _END_NATS
        if self.sums and self.sums[0] > enough_nats and second - self.suspect[0].start_s >= _LEAST_QUIET_S:
            quiet = self.suspect[0]
            plume.end_s = quiet.start_s
            plume.particles -= quiet.particles
            plume.marked -= quiet.marked
        elif is_long:
            plume.end_s = second
            self.particles = plume.particles
            self.marked = plume.marked
            self.covered_s = second - plume.start_s
        else:
            return None
        self.plume = None
        self.sums = []
        self.learned_at_s = second
        return plume

    def _learn(self, stretch: Stretch, second: float, settings: AlertSettings) -> None:
        fading = math.exp(-max(second - self.learned_at_s, 0) / settings.plume_background_s)
        fading = max(fading, min(_LEAST_MEMORY_PARTICLES / max(self.particles, 1), 1.0))
        self.particles = fading * self.particles + stretch.particles
        self.marked = fading * self.marked + stretch.marked
        self.covered_s = fading * self.covered_s + max(second - stretch.start_s, 0)
        self.learned_at_s = second
        self.unlearned = None


def _steps(before: float, after: float) -> tuple[float, float]:
    """The log likelihood ratio of a change of the fraction, at an unmarked and at a marked particle."""
    return math.log((1 - after) / (1 - before)), math.log(after / before)


def _fall_steps(usual: float, weak: float, peak: float, particles_per_s: float) -> tuple[float, float]:
    """A plume goes on while it is even weak. Few particles cannot tell that from the background in good time, so
    they are asked about a level nearer to its peak."""
    at_unmarked, at_marked = _steps(weak, usual)
    nats_per_s = particles_per_s * ((1 - usual) * at_unmarked + usual * at_marked)
    if nats_per_s * _SLOW_END_S < _END_NATS and peak > weak:
        return _steps(math.sqrt(weak * peak), usual)
    return at_unmarked, at_marked
