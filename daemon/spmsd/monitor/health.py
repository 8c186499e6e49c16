"""Is the instrument as it was? Drift, calibration rate, resolution, signal and dead polarities, block by block."""

import math
from collections.abc import Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, field

from spmsd._support.arrays import Array
from spmsd.monitor.level import RECENT_BLOCKS, BlockKinds, KindSums, Level
from spmsd.monitor.settings import AlertSettings
from spmsd.particle import ABSENT, CALIBRATED, EMPTY, SHIFT_AT_MZ, ParticleTable

BLOCK_PARTICLES = 100
_SURE_ERRORS = 5.0
_CALM_BLOCKS = 5
_SHIFT_MEMORY = 150  # spectra
_LOWEST_CALIBRATED_SHARE = 0.5
_WORDS = ("positive", "negative")
_RESOLVED = {
    "mass_drift": "The mass scale is back near its baseline.",
    "calibration_rate_low": "The share of spectra that calibrate has recovered.",
    "resolution_low": "The resolution has recovered.",
    "signal_low": "The signal has recovered.",
    "polarity_dead": "Both polarities show peaks again.",
}
_ROW = np.dtype(
    [("status", "i8"), ("kind", "i8"), ("shift_ppm", "f8"), ("signal", "f8"), ("sharpness", "f8"), ("width", "f8")]
)

# An alert's name; what is wrong, if it is bad enough to fire; and whether it is good enough to resolve.
_Verdict = tuple[str, str | None, bool]


class _Block(NamedTuple):
    """Of one polarity."""

    counts: tuple[int, ...]  # particles, those with peaks, and those calibrated
    shift_ppm: list[KindSums]
    signal: list[KindSums]
    width: list[KindSums]
    sharpness: list[KindSums]


def _blocks_of(rows: Array) -> list[_Block]:
    status = rows["status"].reshape(-1, BLOCK_PARTICLES)
    is_good = status == CALIBRATED
    has_peaks = (status != ABSENT) & (status != EMPTY)
    counts = zip(repeat(BLOCK_PARTICLES), has_peaks.sum(axis=1).tolist(), is_good.sum(axis=1).tolist())
    good = np.flatnonzero(is_good)
    kinds = BlockKinds(good // BLOCK_PARTICLES, rows["kind"][good], len(status))
    return list(map(_Block, counts, *(kinds.sums(rows[name][good]) for name in _Block._fields[1:])))


class _Polarity(Struct):
    # Shifts are taken on the first coarse axis seen, so that retyping the axis is not drift.
    reference_axis: tuple[float, float] | None = None
    shift_ppm: Level = field(default_factory=Level)
    log_signal: Level = field(default_factory=Level)
    log_resolution: Level = field(default_factory=Level)
    log_sharpness: Level = field(default_factory=Level)
    # Particles, those with peaks and those calibrated: in the baseline, and in each recent block.
    baseline_counts: tuple[int, ...] = (0, 0, 0)
    recent_counts: list[tuple[int, ...]] = []
    latest_shift_ppm: float | None = None

    def add_block(self, block: _Block, settings: AlertSettings) -> None:
        learning = self.is_learning(settings)
        _, _, calibrated = block.counts
        if learning and calibrated:
            self.baseline_counts = tuple(map(sum, zip(self.baseline_counts, block.counts, strict=True)))
        self.recent_counts = [*self.recent_counts[1 - RECENT_BLOCKS :], block.counts]
        self.shift_ppm.add_block(block.shift_ppm, learning)
        self.log_signal.add_block(block.signal, learning)
        self.log_resolution.add_block(block.width, learning)
        self.log_sharpness.add_block(block.sharpness, learning)

    def follow_shift(self, spectra: Array) -> Array:
        """The spectra's shifts on the reference axis. Their running mean on their own axes is kept for `status`."""
        sure = spectra[spectra["status"] == CALIBRATED]
        if not len(sure):
            return np.zeros(len(spectra))
        mean = float(sure["shift_ppm"][-2 * _SHIFT_MEMORY :].mean())
        old = mean if self.latest_shift_ppm is None else self.latest_shift_ppm
        self.latest_shift_ppm = mean + (old - mean) * (1 - 1 / _SHIFT_MEMORY) ** len(sure)
        t0, k = self.reference_axis = self.reference_axis or sure[["t0", "k"]][0].item()
        x = spectra["t0"] + spectra["k"] * np.sqrt(SHIFT_AT_MZ * (1 + 1e-6 * spectra["shift_ppm"]))
        return np.asarray(np.clip(1e6 * (((x - t0) / k) ** 2 / SHIFT_AT_MZ - 1), -1e7, 1e7))

    def is_learning(self, settings: AlertSettings) -> bool:
        return self.baseline_counts[0] < settings.baseline_particles

    def verdicts(self, word: str, settings: AlertSettings) -> Iterator[_Verdict]:
        if change := self.shift_ppm.change():
            ppm, error = change
            fault = (
                f"The {word} mass scale has moved {ppm:+,.0f} ppm from its baseline "
                f"({ppm * 1e-6 * SHIFT_AT_MZ:+.2f} Th at m/z {SHIFT_AT_MZ:.0f}). Calibration follows it. Check the "
                "temperature and the high voltages; `spmsd baseline` shows the current axis and can accept it."
            )
            bad = abs(ppm) > max(settings.drift_ppm, _SURE_ERRORS * error)
            yield "mass_drift", fault if bad else None, abs(ppm) < max(settings.drift_ppm / 2, 2 * error)
        advice = "Check the laser's energy and focus, and the detector's gain."
        yield from _fall("signal_low", self.log_signal, settings.signal_share, f"{word} signal", advice)
        advice = "Check the vacuum, the extraction delay and the reflectron voltages."
        if self.log_resolution.change():
            yield from _fall(
                "resolution_low", self.log_resolution, settings.resolution_share, f"{word} resolution", advice
            )
        else:
            subject = f"{word} resolution, judged by the scatter of the peaks,"
            yield from _fall("resolution_low", self.log_sharpness, settings.resolution_share, subject, advice)
        if len(self.recent_counts) == RECENT_BLOCKS:
            yield from self._count_verdicts(word, settings)

    def _count_verdicts(self, word: str, settings: AlertSettings) -> Iterator[_Verdict]:
        particles, with_peaks, calibrated = map(sum, zip(*self.recent_counts, strict=True))
        usual_particles, usual_with_peaks, usual_calibrated = self.baseline_counts
        usual = usual_with_peaks / max(usual_particles, 1)
        if usual >= 0.2 and settings.polarity_share:
            fault = (
                f"Only {with_peaks / particles:.0%} of particles have {word} peaks, against {usual:.0%} as a rule. "
                f"Check the {word} detector's high voltage, its cable and its digitiser channel."
            )
            limit = settings.polarity_share * usual * particles
            is_back = with_peaks > math.sqrt(limit * usual * particles)
            yield "polarity_dead", fault if with_peaks < limit else None, is_back
        if with_peaks >= 50 and settings.calibration_rate_share:
            usual = max(usual_calibrated / max(usual_with_peaks, 1), _LOWEST_CALIBRATED_SHARE)
            share = calibrated / with_peaks
            limit = settings.calibration_rate_share * usual
            fault = (
                f"Only {share:.0%} of {word} spectra calibrate, where {usual:.0%} or more should. Check the laser's "
                "alignment, electrical noise, the coarse axis and the instrument preset."
            )
            bad = share < limit - 2 * math.sqrt(limit * (1 - limit) / with_peaks)
            yield "calibration_rate_low", fault if bad else None, share > (limit + usual) / 2


def _fall(name: str, level: Level, least_share: float, subject: str, advice: str) -> Iterator[_Verdict]:
    if least_share and (change := level.change()):
        fault = f"The {subject} has fallen to {math.exp(min(change[0], 0)):.0%} of its baseline. {advice}"
        bad = change[0] < min(math.log(least_share), -_SURE_ERRORS * change[1])
        yield name, fault if bad else None, change[0] > 0.6 * math.log(least_share)


class Health(Struct):
    polarities: tuple[_Polarity, _Polarity] = field(default_factory=lambda: (_Polarity(), _Polarity()))
    pending: bytes = b""  # rows short of a block
    # For each alert that is firing: how many blocks in a row have been good.
    firing: dict[str, int] = {}

    def add(self, table: ParticleTable, settings: AlertSettings) -> Iterator[tuple[int, str, bool, str]]:
        """Yields the row that tipped an alert, its name, whether it now fires, and its message."""
        rows = np.frombuffer(self.pending + self._rows(table).tobytes(), _ROW).reshape(-1, 2)
        whole = len(rows) // BLOCK_PARTICLES * BLOCK_PARTICLES
        self.pending = rows[whole:].tobytes()
        blocks = zip(*map(_blocks_of, rows[:whole].T), strict=True) if whole else ()
        for end, both in zip(range(BLOCK_PARTICLES, whole + 1, BLOCK_PARTICLES), blocks, strict=True):
            verdicts: list[_Verdict] = []
            for polarity, word, block in zip(self.polarities, _WORDS, both, strict=True):
                polarity.add_block(block, settings)
                verdicts += polarity.verdicts(word, settings)
            last_row = end - 1 - (len(rows) - len(table))
            for name, resolved in _RESOLVED.items():
                own = [verdict for verdict in verdicts if verdict[0] == name]
                faults = [fault for _, fault, _ in own if fault]
                if name in self.firing:
                    self.firing[name] = self.firing[name] + 1 if all(good for _, _, good in own) else 0
                    if self.firing[name] >= _CALM_BLOCKS:
                        del self.firing[name]
                        yield last_row, name, False, resolved
                elif faults:
                    self.firing[name] = 0
                    yield last_row, name, True, faults[0]

    def summary(self, polarity: int, settings: AlertSettings) -> dict[str, Any]:
        own = self.polarities[polarity]
        drift = own.shift_ppm.change()
        _, with_peaks, calibrated = map(sum, zip((0, 0, 0), *own.recent_counts, strict=True))
        return {
            "shift_ppm": own.latest_shift_ppm,
            "baseline_shift_ppm": None if own.is_learning(settings) else own.shift_ppm.baseline_mean,
            "drift_ppm": drift and drift[0],
            "calibrated_share": calibrated / with_peaks if with_peaks else None,
            "signal_share": _share(own.log_signal),
            "resolution_share": _share(own.log_resolution) or _share(own.log_sharpness),
        }

    def _rows(self, table: ParticleTable) -> Array:
        spectra = table.spectra
        rows = np.zeros(spectra.shape, _ROW)
        rows["status"] = spectra["status"]
        if not (spectra["status"] == CALIBRATED).any():
            return rows
        rows["kind"] = _whole_mass_of_largest_peak(table)
        with np.errstate(all="ignore"):
            total_area = np.bincount(table.spectrum_of_peak, table.peaks["area"].clip(0), spectra.size)
            rows["signal"] = np.log(total_area).reshape(-1, 2)
            rows["width"] = np.log(spectra["resolution"])
            rows["sharpness"] = -np.log(spectra["scatter_ppm"].clip(0.1))
            for number, polarity in enumerate(self.polarities):
                rows["shift_ppm"][:, number] = polarity.follow_shift(spectra[:, number])
        return rows


def _whole_mass_of_largest_peak(table: ParticleTable) -> Array:
    """By particle and polarity. It stands for the kind of particle."""
    area = table.peaks["area"]
    counts = table.spectra["peak_count"].ravel()
    firsts = (counts.cumsum() - counts)[counts > 0]
    largest = np.zeros(len(counts))
    largest[counts > 0] = np.maximum.reduceat(area, firsts)
    tops = np.flatnonzero(area == largest[table.spectrum_of_peak])
    mass = np.zeros(len(counts))
    mass[table.spectrum_of_peak[tops]] = np.nan_to_num(table.peaks["mz"][tops]).clip(0, 1e6).round()
    return mass.reshape(-1, 2)


def _share(level: Level) -> float | None:
    change = level.change()
    return math.exp(min(change[0], 50)) if change else None
