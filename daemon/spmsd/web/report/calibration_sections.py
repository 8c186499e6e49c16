"""What the calibration did."""

import numpy as np

from spmsd import analysis
from spmsd._support.arrays import Floats
from spmsd.analysis import Campaign
from spmsd.analysis.accuracy import IonErrors
from spmsd.particle import CALIBRATED, STATUSES
from spmsd.web.plotting import drawn_close_up
from spmsd.web.report.figures import (
    COLOURS,
    POSITIVE,
    RAW,
    WORDS,
    Chart,
    Section,
    Table,
    edges_for,
    figure,
    histogram,
    line,
    whole_spectrum_chart,
)

_SHOWN_IONS = 6
_LISTED_IONS = 40
_SPECTRUM_POINTS = 40_000
# The ions whose errors Shi et al. plot. They come first where there are enough of them.
_PAPERS_IONS = ("V+", "C4H3+", "Pb+")
_LEAST_PEAKS = 20
_VANADIUM_MZ = 51


def measured_sides(campaign: Campaign) -> list[str]:
    return [polarity for polarity in WORDS if analysis.mean_spectrum(campaign, polarity).intensity.any()]


def outcome(campaign: Campaign) -> Section:
    rows = [
        [word, *(f"{count:,} ({count / counts.sum():.1%})" for count in counts)]
        for word, counts in zip(WORDS.values(), campaign.status_counts, strict=True)
        if counts.any()
    ]
    text = "Only calibrated spectra enter the analyses below."
    if not campaign.status_counts[:, CALIBRATED].any():
        text = "No spectrum is calibrated, so there is nothing to analyse."
    return Section("Outcome", text, [Table("Spectra", ["polarity", *STATUSES], rows)])


def mean_spectra(campaign: Campaign) -> Section:
    text = (
        "A peak's height is its mean area, so heights compare across m/z. Labels are the names that the particles "
        "themselves gave a peak; a grey number marks one that they mostly left without. Drag to zoom. A double "
        "click returns, and another shows the whole range."
    )
    whole = whole_spectrum_chart("All particles", campaign.calibrated, campaign.preset, _SPECTRUM_POINTS, 520)
    sides = measured_sides(campaign)
    return Section("Mean spectra", text, [whole, *(_close_up(campaign, side, 6 // len(sides)) for side in sides)])


def _close_up(campaign: Campaign, polarity: str, span: int) -> Chart:
    """Around V+ and C4H3+ where both occur, and else around the largest peak."""
    raw = analysis.mean_spectrum(campaign, polarity, raw=True)
    calibrated = analysis.mean_spectrum(campaign, polarity)
    centre = int(np.bincount(np.rint(calibrated.mz).astype(int), calibrated.intensity).argmax())
    if polarity == "pos" and min(campaign.markers["V+"], campaign.markers["C4H3+"]) >= _LEAST_PEAKS:
        centre = _VANADIUM_MZ
    shift_th = abs(_centre_of(raw.mz, raw.intensity) / _centre_of(calibrated.mz, calibrated.intensity) - 1) * centre
    reach_th = min(shift_th + 12 * float(campaign.preset.fwhm_th(max(centre, 1))), 2.0)
    shown = (max(centre - reach_th, 0), centre + reach_th)
    traces = [
        line(drawn_close_up(raw.intensity, campaign.preset, shown, 2000), "raw", RAW),
        line(drawn_close_up(calibrated.intensity, campaign.preset, shown, 2000), "calibrated", COLOURS[polarity]),
    ]
    title = f"Raw and calibrated, around {WORDS[polarity]} m/z {centre}"
    return figure(title, traces, ("m/z", "mean area per Th"), span=span, height=240)


def _centre_of(mz: Floats, intensity: Floats) -> float:
    return max(float(mz @ intensity / intensity.sum()), 1.0) if intensity.any() else 1.0


def errors(campaign: Campaign) -> Section:
    by_ion = analysis.ion_errors(campaign)
    section = Section(
        "Each ion's error",
        "Measured less exact m/z. The axis was fitted to these same peaks, so the calibrated errors are residuals: "
        "they understate the error of an ion that took no part.",
    )
    first = [name for name in _PAPERS_IONS if name in by_ion and len(by_ion[name].raw_th) >= _LEAST_PEAKS]
    for name in list(dict.fromkeys([*first, *by_ion]))[:_SHOWN_IONS]:
        section.parts.append(_error_histograms(name, by_ion[name]))
    rows = [
        [name, f"{len(own.raw_th):,}", *_error_cells(own.raw_th), *_error_cells(own.calibrated_th)]
        for name, own in list(by_ion.items())[:_LISTED_IONS]
    ]
    header = ["ion", "peaks", "raw median", "raw, 95 % within", "calibrated median", "calibrated, 95 % within"]
    section.parts.append(Table("The most frequent ions, errors in Th", header, rows))
    return section


def _error_histograms(name: str, own: IonErrors) -> Chart:
    edges = edges_for(np.concatenate([own.raw_th, own.calibrated_th, [0]]), 90)
    colour = COLOURS["neg" if name.endswith("-") else "pos"]
    traces = [histogram(own.raw_th, edges, "raw", RAW), histogram(own.calibrated_th, edges, "calibrated", colour)]
    return figure(name, traces, ("error (Th)", "peaks"), span=2, height=220)


def _error_cells(errors_th: Floats) -> list[str]:
    return [f"{np.median(errors_th):+.4f}", f"{np.quantile(np.abs(errors_th), 0.95):.4f}"]


def lines_and_entropy(campaign: Campaign) -> Section:
    section = Section(
        "Slopes, intercepts and information", "Each spectrum's line of exact on raw m/z, over its named peaks. "
    )
    columns: dict[str, dict[str, Floats]] = {}
    for polarity in WORDS:
        fits = analysis.line_fits(campaign, polarity)
        if len(fits.slope):
            columns.setdefault("slope", {})[polarity] = fits.slope
            columns.setdefault("intercept (Th)", {})[polarity] = fits.intercept_th
            columns.setdefault("log10(1 - |r|)", {})[polarity] = np.log10(1 - fits.abs_r + 1e-12)
    for title, sides in columns.items():
        edges = edges_for(np.concatenate(list(sides.values())))
        traces = [histogram(values, edges, WORDS[polarity], COLOURS[polarity]) for polarity, values in sides.items()]
        section.parts.append(figure(title, traces, (title, "spectra"), height=230))
    gain = analysis.entropy_gain(campaign)
    if len(gain):
        section.text += (
            f"Over unit mass, the Shannon entropy gains {gain.mean():.3f} nat a spectrum on average, and something "
            f"in {np.mean(gain > 1e-9):.0%} of spectra. False and split peaks add to that too."
        )
        section.parts.append(_entropy_histogram(gain))
    return section


def _entropy_histogram(gain: Floats) -> Chart:
    edges = np.linspace(0, max(gain.max(), 0.01) * 1.001, 50)
    bars = histogram(gain, edges, "gain", POSITIVE) | {"type": "bar", "marker": {"color": POSITIVE}}
    return figure("Entropy gained over unit mass", [bars], ("nat", "spectra"), {"yaxis": {"type": "log"}}, height=230)
