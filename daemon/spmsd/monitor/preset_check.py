"""Do the peaks fit the instrument preset? A wrong one calibrates as many spectra, and gives them wrong names."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from spmsd._support.arrays import Bools, Floats
from spmsd.particle import CALIBRATED, SHIFT_AT_MZ, ParticleTable
from spmsd.particle.instruments import PRESETS

# Fewer spectra than this say nothing.
_LEAST_SPECTRA = 5
# Peaks this many times wider or narrower than a preset's contradict it. Tuned: under its own preset, one polarity of
# a real ATOFMS is off by up to 2.1, and the presets' widths are 3 to 4 times apart.
_WIDTH_FACTOR = 2.3
# The same for how far peaks lie from their ions. Only too wide a scatter counts.
_SCATTER_FACTOR = 2.0
# Another preset must be nearer by this factor to be named.
_BETTER_FACTOR = 1.5
# The named share of the signal below which the ion library is in doubt: with, and without, other evidence against it.
_LOW_NAMED_SHARE = 0.7
_VERY_LOW_NAMED_SHARE = 0.25
_PARTICLE_LIBRARY = "particles"
_BLOCK_PARTICLES = 200
_PAUSE_PARTICLES = 2000
_HYSTERESIS = 0.8


@dataclass
class _Mean:
    """Of logarithms of ratios to what each preset expects."""

    count: int = 0
    total: Floats = field(default_factory=lambda: np.zeros(len(PRESETS)))

    def add(self, logs: Floats) -> None:
        """A row for each spectrum, a column for each preset."""
        known = np.isfinite(logs).all(axis=1)
        self.count += int(known.sum())
        self.total += logs[known].sum(axis=0)

    def by_preset(self) -> dict[str, float] | None:
        if self.count < _LEAST_SPECTRA:
            return None
        return dict(zip(PRESETS, (self.total / self.count).tolist(), strict=True))


class PresetCheck:
    """Speaks only if the preset is contradicted and another would fit better."""

    def __init__(self, instrument: str) -> None:
        self.instrument = instrument
        self.particles = 0
        # Those with a size or both polarities, as only a single-particle instrument gives them.
        self._single_particles = 0
        self._spectra = 0
        self._named_share_sum = 0.0
        self._width = _Mean()
        self._scatter = _Mean()

    @property
    def can_judge(self) -> bool:
        return self._spectra >= _LEAST_SPECTRA

    def add(self, table: ParticleTable) -> None:
        spectra = table.spectra.ravel()
        has_peaks = table.spectra["peak_count"] > 0
        self.particles += len(table)
        self._single_particles += int((has_peaks.all(axis=1) | (table.particles["size_nm"] > 0)).sum())
        named = (table.peaks["ion"] >= 0) & (spectra["status"] == CALIBRATED)[table.spectrum_of_peak]
        area = table.peaks["area"].clip(0)
        with np.errstate(all="ignore"):
            shares = _sum_by_spectrum(table, area * named) / _sum_by_spectrum(table, area)
            # A spectrum without an axis has had no chance of a name.
            shares = shares[np.isfinite(shares) & np.isfinite(spectra["c2"])]
            self._spectra += len(shares)
            self._named_share_sum += float(shares.sum())
            self._add_widths(table, named)

    def doubt(self, leniency: float = 1.0) -> str | None:
        """What contradicts the preset, and which would fit. A `leniency` below 1 speaks sooner."""
        if not self.can_judge:
            return None
        found = self._doubt_of_library(leniency) or self._doubt_of_widths(leniency) or self._doubt_of_scatter(leniency)
        if found is None:
            return None
        evidence, better = found
        return (
            f"The preset {self.instrument} does not seem to be this instrument's: {evidence}. Ion names and markers "
            f"may be wrong. The preset {better} would fit better. Choose it with --instrument, or with `instrument` in "
            "the configuration."
        )

    @property
    def _is_single_particle(self) -> bool:
        return 2 * self._single_particles > self.particles

    def _add_widths(self, table: ParticleTable, named: Bools) -> None:
        """Widths and scatter are measured on the named peaks, so the presets are compared at those."""
        spectra = table.spectra.ravel()
        mz = table.peaks["mz"][named].clip(1)
        spectrum = table.spectrum_of_peak[named]
        counts = np.bincount(spectrum, minlength=len(spectra))
        sums = [np.bincount(spectrum, np.log(preset.fwhm_th(mz) / mz), len(spectra)) for preset in PRESETS.values()]
        log_relative_fwhm = np.column_stack(sums) / counts[:, None]
        own = log_relative_fwhm[:, list(PRESETS).index(self.instrument)]
        # A spectrum's resolution is its preset's at SHIFT_AT_MZ, over the factor by which its peaks are wider.
        wider = SHIFT_AT_MZ / PRESETS[self.instrument].fwhm_th(SHIFT_AT_MZ) / spectra["resolution"]
        self._width.add((np.log(wider) + own)[:, None] - log_relative_fwhm)
        log_scatter_in_fwhm = np.log([preset.scatter for preset in PRESETS.values()])
        self._scatter.add(np.log(1e-6 * spectra["scatter_ppm"])[:, None] - log_relative_fwhm - log_scatter_in_fwhm)

    def _doubt_of_library(self, leniency: float) -> tuple[str, str] | None:
        share = self._named_share_sum / self._spectra
        is_for_particles = PRESETS[self.instrument].library == _PARTICLE_LIBRARY
        if is_for_particles == self._is_single_particle:
            return None
        if share * leniency >= (_LOW_NAMED_SHARE if self._is_single_particle else _VERY_LOW_NAMED_SHARE):
            return None
        others = [name for name, preset in PRESETS.items() if preset.library != PRESETS[self.instrument].library]
        evidence = f"only {share:.0%} of the signal gets a name"
        if (widths := self._width.by_preset()) is None:
            return evidence, " or ".join(others)
        better = min([*others, self.instrument], key=lambda name: abs(widths[name]))
        return None if better == self.instrument else (evidence, better)

    def _doubt_of_widths(self, leniency: float) -> tuple[str, str] | None:
        widths = self._width.by_preset()
        if widths is None or abs(own := widths[self.instrument]) < math.log(_WIDTH_FACTOR * leniency):
            return None
        evidence = f"the peaks are {math.exp(abs(own)):.1f} times {'wider' if own > 0 else 'narrower'} than it expects"
        better = self._better_by(widths, _BETTER_FACTOR * leniency)
        return (evidence, better) if better else None

    def _doubt_of_scatter(self, leniency: float) -> tuple[str, str] | None:
        scatter = self._scatter.by_preset()
        if scatter is None or (own := scatter[self.instrument]) < math.log(_SCATTER_FACTOR * leniency):
            return None
        widths = self._width.by_preset()
        if widths and widths[self.instrument] < math.log(_BETTER_FACTOR * leniency):
            return None
        # Wide peaks are a second witness, so any preset that is nearer will do then.
        better = self._better_by(scatter, 1.0 if widths else _BETTER_FACTOR * leniency)
        evidence = f"the peaks lie {math.exp(own):.1f} times further from their ions than it expects"
        return (evidence, better) if better else None

    def _better_by(self, logs: dict[str, float], factor: float) -> str | None:
        best = min(self._candidates(), key=lambda name: abs(logs[name]))
        gain = abs(logs[self.instrument]) - abs(logs[best])
        return best if gain > max(math.log(factor), 0) else None

    def _candidates(self) -> list[str]:
        """Single particles need the particles' library. Air ions that get names stay with theirs, at any width."""
        if self._is_single_particle:
            return [name for name, preset in PRESETS.items() if preset.library == _PARTICLE_LIBRARY]
        if PRESETS[self.instrument].library != _PARTICLE_LIBRARY:
            return [self.instrument]
        return list(PRESETS)


class PresetWatch:
    """The check in a stream: on one block of particles after another, with pauses, as a preset is wrong for long."""

    def __init__(self) -> None:
        self.firing = False
        self._check: PresetCheck | None = None
        self._to_skip = 0

    def add(self, table: ParticleTable, instrument: str) -> Iterator[tuple[int, str, bool, str]]:
        """Yields the row that tipped the alert, its name, whether it now fires, and its message."""
        if self._to_skip > 0:
            self._to_skip -= len(table)
            return
        if self._check is None or self._check.instrument != instrument:
            self._check = PresetCheck(instrument)
        check = self._check
        check.add(table)
        if check.particles < _BLOCK_PARTICLES:
            return
        self._check = None
        doubt = check.doubt(_HYSTERESIS if self.firing else 1.0)
        if check.can_judge and self.firing != (doubt is not None):
            self.firing = not self.firing
            yield len(table) - 1, "preset_mismatch", self.firing, doubt or f"The peaks fit the preset {instrument}."
        self._to_skip = 0 if self.firing else _PAUSE_PARTICLES


def _sum_by_spectrum(table: ParticleTable, values: Floats) -> Floats:
    return np.bincount(table.spectrum_of_peak, values, table.spectra.size).astype(float)
