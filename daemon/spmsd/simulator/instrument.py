"""Particles as an HP-SPAMS would record them, with the truth beside each."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd.chemistry.formula import Isotopologue, parse_ion
from spmsd.particle.instruments import PRESETS
from spmsd.simulator.kinds import BACKGROUND, Kind, odd_organic
from spmsd.spectra.layout import FWHM_PER_SIGMA

# Shi et al. 2024, eq. S2, in ns.
AXES = {"pos": {"t0": -714.829468, "k": 1216.546875}, "neg": {"t0": -714.993408, "k": 1209.078735}}
THRESHOLD_AREA = 40.0
FULL_SCALE_AREA = 70_000.0
TRACE_SAMPLES = 25_000
TRACE_FULL_SCALE = 8000


class Simulated(NamedTuple):
    message: dict[str, Any]
    kind: str
    true_mz: dict[str, Floats]  # by polarity; NaN for a false peak
    true_ions: set[str]


@dataclass
class SimulatedInstrument:
    """Its fields may be changed between particles."""

    seed: int = 0
    kinds: dict[Kind, float] = field(default_factory=lambda: dict(BACKGROUND))
    # How much too high each polarity's coarse axis reads, on average.
    bias_ppm: tuple[float, float] = (2000.0, -1500.0)
    drift_ppm: float = 0.0
    # Standard deviations from particle to particle. These give Shi et al.'s errors: up to 1.5 Th at lead.
    jitter_ppm: float = 2400.0
    jitter_ns: float = 2.5
    # Factors on the scatter of positions and the number of false peaks, on peak width, and on signal.
    noise: float = 1.0
    width: float = 1.0
    gain: float = 1.0
    traces: bool = False
    source: str = "simulated"
    run: str = "simulated"
    seq: int = 0

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)

    def particle(self, time: float, kind: Kind | None = None) -> Simulated:
        random = self.random
        if kind is None:
            shares = np.cumsum(list(self.kinds.values()))
            kind = list(self.kinds)[int(np.searchsorted(shares, random.random() * shares[-1]))]
        message = {"v": 1, "source": self.source, "run": self.run, "seq": self.seq, "time": time}
        message["size_nm"] = round(kind.size_nm * random.lognormal(0, 0.35), 1)
        self.seq += 1
        true_mz = {}
        true_ions = set()
        for polarity, sign, bias_ppm in zip(AXES, "+-", self.bias_ppm, strict=True):
            names, mz, area = self._ions(kind, sign)
            if len(mz) == 0:
                continue
            axis = AXES[polarity]
            k = axis["k"] * np.sqrt(1 + 1e-6 * (bias_ppm + self.drift_ppm + random.normal(0, self.jitter_ppm)))
            t0 = axis["t0"] + random.normal(0, self.jitter_ns)
            fwhm_ns = self.width * PRESETS["hp-spams"].fwhm_th(mz) * k / (2 * np.sqrt(mz))
            scatter = self.noise * fwhm_ns * np.hypot(0.14, 1.8 / np.sqrt(area))
            tof = t0 + k * np.sqrt(mz) + random.normal(0, scatter)
            if self.traces:
                message[polarity] = {"trace": self._trace(tof, area, fwhm_ns), "axis": axis}
                true_mz[polarity] = mz
            else:
                message[polarity], true_mz[polarity] = self._peak_list(tof, area, mz, fwhm_ns, axis)
            true_ions.update(names)
        return Simulated(message, kind.name, true_mz, true_ions)

    def _ions(self, kind: Kind, sign: str) -> tuple[list[str], Floats, Floats]:
        """Name, m/z and area of the peaks over the threshold. Ions within a peak's width blend."""
        random = self.random
        ions = [(name, area) for name, area in kind.ions.items() if name.endswith(sign) and random.random() < 0.9]
        ions += [(odd_organic(random) + sign, 250.0) for _ in range(random.poisson(kind.odd_organics))]
        strength = self.gain * random.lognormal(0, 0.8)
        lines = []
        for name, typical_area in ions:
            area = typical_area * strength * random.lognormal(0, 0.6)
            lines += [(line.mz, area * line.ratio * random.lognormal(0, 0.1), line.name) for line in _lines(name)]
        peaks: list[tuple[float, float, str]] = []
        for mz, area, name in sorted(line for line in lines if line[1] > THRESHOLD_AREA / 4):
            if peaks and mz - peaks[-1][0] < self.width * 0.0045 * mz**0.5:
                other_mz, other_area, other_name = peaks.pop()
                name = name if area > other_area else other_name
                mz = (mz * area + other_mz * other_area) / (area + other_area)
                area += other_area
            peaks.append((mz, area, name))
        peaks = [peak for peak in peaks if peak[1] > THRESHOLD_AREA and peak[0] < 400]
        return [peak[2] for peak in peaks], np.array([peak[0] for peak in peaks]), np.array([peak[1] for peak in peaks])

    def _peak_list(
        self, tof: Floats, area: Floats, mz: Floats, fwhm_ns: Floats, axis: dict[str, float]
    ) -> tuple[dict[str, Any], Floats]:
        random = self.random
        clipped = area > FULL_SCALE_AREA
        rings = area > FULL_SCALE_AREA / 3
        stray_mz = random.uniform(5, 300, random.poisson(1.5 * self.noise))
        false_tof = [tof[rings] + random.uniform(4, 9) * fwhm_ns[rings], axis["t0"] + axis["k"] * np.sqrt(stray_mz)]
        false_area = [0.004 * area[rings], THRESHOLD_AREA + random.exponential(30, len(stray_mz))]
        tof = np.concatenate([tof + 0.3 * fwhm_ns * clipped, *false_tof])
        area = np.minimum(np.concatenate([area, *false_area]), FULL_SCALE_AREA)
        order = np.argsort(tof)
        true_mz = np.concatenate([mz, np.full(len(tof) - len(mz), np.nan)])
        return {"tof": tof[order].round(2).tolist(), "area": area[order].round(1).tolist(), "axis": axis}, true_mz[
            order
        ]

    def _trace(self, tof: Floats, area: Floats, fwhm_ns: Floats) -> Array:
        trace = self.random.normal(60, 1.2 * self.noise, TRACE_SAMPLES)
        for centre, peak_area, sigma in zip(tof, area, fwhm_ns / FWHM_PER_SIGMA, strict=True):
            samples = np.arange(max(int(centre - 6 * sigma), 0), min(int(centre + 6 * sigma) + 2, TRACE_SAMPLES))
            trace[samples] += (
                peak_area / (sigma * np.sqrt(2 * np.pi)) * np.exp(-0.5 * ((samples - centre) / sigma) ** 2)
            )
        return np.clip(trace.round(), 0, TRACE_FULL_SCALE).astype("<i2")


@lru_cache(maxsize=8192)
def _lines(name: str) -> list[Isotopologue]:
    return parse_ion(name).isotopologues()
