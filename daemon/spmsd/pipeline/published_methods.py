"""The papers' methods applied to a batch that `auto` has already judged."""

from typing import Any

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.calibration.batch import SpectrumBatch
from spmsd.calibration.published.grid import GridSearch
from spmsd.calibration.published.line_fit import LineFit
from spmsd.calibration.published.reference import ReferenceFit, move_to_nearest_bins
from spmsd.chemistry.library import Library
from spmsd.chemistry.traits import traits_of
from spmsd.particle import CALIBRATED, EMPTY, FAILED, SHIFT_AT_MZ
from spmsd.particle.instruments import PRESETS
from spmsd.pipeline.settings import CalibrationSettings
from spmsd_client.wire import Spectrum

# Tuned: how far the typical peak may lie from where `auto` puts it.
_AGREEING_FWHM = 0.7
_PARTED_FWHM = 1.1


class PublishedMethod:
    def __init__(self, settings: CalibrationSettings, library: Library) -> None:
        self._preset = PRESETS[settings.instrument]
        self._methods: list[GridSearch | ReferenceFit]
        if settings.method == "grid":
            traits = traits_of(library)
            self._methods = [GridSearch([t for t in traits if t.polarity == p], self._preset) for p in (0, 1)]
        else:
            self._methods = [ReferenceFit(settings.reference_pool, p) for p in (0, 1)]

    def refit(self, batch: SpectrumBatch, spectrum: int, sent: Spectrum) -> dict[str, Any]:
        """Replace a spectrum's axis and status by the method's. Returns further fields for its message."""
        row = batch.spectra[spectrum]
        raw = batch.raw[batch.span(spectrum)]
        method = self._methods[spectrum % 2]
        coarse_mz = ((raw["x"] - row["t0"]) / row["k"]) ** 2
        extras: dict[str, Any] = {}
        if row["status"] == EMPTY:
            line = None
        elif isinstance(method, GridSearch):
            line = method.fit(coarse_mz, raw["area"].copy())
        else:
            bins_mz = None if sent.trace is None else _bins_mz(sent, row["t0"], row["k"])
            order = None if bins_mz is None else np.argsort(bins_mz, kind="stable")
            intensity = raw["height"] if raw["height"].any() else raw["area"]
            line = method.fit(coarse_mz, intensity, None if bins_mz is None else bins_mz[order])
            if line is not None and bins_mz is not None:
                moved = np.empty(len(bins_mz))
                moved[order] = move_to_nearest_bins(bins_mz[order], sent.trace[order], line)
                extras["trace"] = moved.tolist()
        if line is not None:
            row["status"] = CALIBRATED
            row["confidence"] *= self._agreement(
                line.slope * coarse_mz + line.intercept_th, batch.peaks["mz"][batch.span(spectrum)]
            )
        elif row["status"] != EMPTY:
            row["status"] = FAILED
            row["confidence"] = 0.0
            extras["reason"] = method.failure
        line = line or LineFit(1.0, 0.0)
        row["c0"], row["c1"], row["c2"] = line.coefficients(row["t0"], row["k"])
        row["shift_ppm"] = 1e6 * ((SHIFT_AT_MZ - line.intercept_th) / line.slope / SHIFT_AT_MZ - 1)
        row["scatter_ppm"] = row["resolution"] = np.nan
        return extras

    def _agreement(self, mz: Floats, likeliest_mz: Floats) -> float:
        """The papers give no confidence. Theirs is `auto`'s, falling to 0 as the two axes part by a peak's width."""
        apart = float(np.median(np.abs(mz - likeliest_mz) / self._preset.fwhm_th(np.maximum(likeliest_mz, 1))))
        return float(np.interp(apart, (_AGREEING_FWHM, _PARTED_FWHM), (1, 0)))


def _bins_mz(sent: Spectrum, t0: float, k: float) -> Floats:
    x = (
        sent.start + sent.step * np.arange(len(sent.trace))
        if sent.mz is None
        else np.sqrt(np.abs(sent.mz, dtype=float))
    )
    u = (x - t0) / k
    return np.asarray(u * np.abs(u))
