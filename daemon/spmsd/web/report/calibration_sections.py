"""The report's first half: what the calibration did."""

from collections.abc import Callable

import numpy as np

from spmsd import analysis
from spmsd._support.arrays import Floats
from spmsd.analysis import Campaign
from spmsd.analysis.accuracy import LineFits
from spmsd.chemistry.naming import IonNamer
from spmsd.particle import STATUSES
from spmsd.web.plotting import drawn_spectrum, ion_labels, plot_text
from spmsd.web.report.figures import RAW, SIDES, Figure, Section, Table, annotations, edges_for, histogram, line

_SHOWN_IONS, _LISTED_IONS = 6, 40


def range_of(campaign: Campaign, polarity: str) -> tuple[float, float]:
    """The m/z below which nearly all signal lies."""
    mean = analysis.mean_spectrum(campaign, polarity)
    return 0.0, 1.1 * float(mean.mz[np.searchsorted(np.cumsum(mean.intensity), 0.998 * mean.intensity.sum())]) + 5


def measured_sides(campaign: Campaign) -> list[str]:
    return [polarity for polarity in SIDES if analysis.mean_spectrum(campaign, polarity).intensity.any()]


def outcome(campaign: Campaign) -> Section:
    rows = [
        [word, *(f"{count:,} ({count / counts.sum():.1%})" for count in counts)]
        for (word, _), counts in zip(SIDES.values(), campaign.status_counts, strict=True)
        if counts.any()
    ]
    text = "Only calibrated spectra enter the analyses below."
    return Section("Outcome", text, [Table("Spectra", ["polarity", *STATUSES], rows)])


def mean_spectra(campaign: Campaign, namer: IonNamer) -> Section:
    section = Section(
        "Mean spectra, raw and calibrated",
        "Drag to zoom, double-click to return. Labels are the library's likeliest ion at each peak.",
    )
    for polarity in measured_sides(campaign):
        word, colour = SIDES[polarity]
        raw, calibrated = (analysis.mean_spectrum(campaign, polarity, raw=is_raw) for is_raw in (True, False))
        whole = range_of(campaign, polarity)
        tallest = float(calibrated.mz[calibrated.intensity.argmax()])
        centre = (
            51.0 if polarity == "pos" and min(campaign.markers["V+"], campaign.markers["C4H3+"]) else round(tallest)
        )
        reach = max(0.5, 2.5 * abs(float(raw.mz[raw.intensity.argmax()]) - tallest)) if centre != 51 else 0.5
        for (low, high), title, span in (
            (whole, f"{calibrated.particles:,} {word} spectra", 4),
            ((centre - min(reach, 2), centre + min(reach, 2)), f"Around m/z {centre:.0f}", 2),
        ):
            lines = [
                drawn_spectrum(mean.intensity, campaign.preset, max(low, 0), high, 12_000) for mean in (raw, calibrated)
            ]
            labels = ion_labels(lines[1], list(SIDES).index(polarity), namer, campaign.preset, 4 * span - 4)
            data = [line(lines[0], "raw", RAW), line(lines[1], "calibrated", colour)]
            section.parts.append(
                Figure(title, data, "m/z", "mean area per Th", {"annotations": annotations(labels)}, span, 320)
            )
    return section


def errors(campaign: Campaign) -> Section:
    by_ion = list(analysis.ion_errors(campaign).items())
    section = Section(
        "Each ion's error",
        "Measured less exact m/z. The axis was fitted to these same peaks, so the calibrated errors are residuals: "
        "they understate the error of an ion that took no part.",
    )
    favourites = sorted(by_ion, key=lambda pair: pair[0] not in ("V+", "C4H3+", "Pb+") or len(pair[1].raw_th) < 20)
    for name, own in favourites[:_SHOWN_IONS]:
        edges, colour = edges_for(np.concatenate([*own, [0]]), 90), SIDES["neg" if name.endswith("-") else "pos"][1]
        data = [histogram(own.raw_th, edges, "raw", RAW), histogram(own.calibrated_th, edges, "calibrated", colour)]
        section.parts.append(Figure(name, data, "error (Th)", "peaks", span=2, height=220))
    rows = [
        [
            name,
            f"{len(own.raw_th):,}",
            *(
                f"{figure:+.4f}" if signed else f"{figure:.4f}"
                for values in own
                for figure, signed in ((np.median(values), True), (np.quantile(np.abs(values), 0.95), False))
            ),
        ]
        for name, own in by_ion[:_LISTED_IONS]
    ]
    header = ["ion", "peaks", "raw median", "raw, 95 % within", "calibrated median", "calibrated, 95 % within"]
    section.parts.append(Table("The most frequent ions, errors in Th", header, rows))
    return section


def lines_and_entropy(campaign: Campaign) -> Section:
    fits = {polarity: fit for polarity in SIDES if len((fit := analysis.line_fits(campaign, polarity)).slope)}
    section = Section(
        "Slopes, intercepts and information", "Each spectrum's line of exact on raw m/z, over its labelled peaks. "
    )
    columns: dict[str, Callable[[LineFits], Floats]] = {
        "slope": lambda fit: fit.slope,
        "intercept (Th)": lambda fit: fit.intercept_th,
        "log10(1 - |r|)": lambda fit: np.log10(1 - fit.abs_r + 1e-12),
    }
    for title, column in columns.items() if fits else ():
        edges = edges_for(np.concatenate([column(fit) for fit in fits.values()]))
        data = [histogram(column(fit), edges, *SIDES[polarity]) for polarity, fit in fits.items()]
        section.parts.append(Figure(title, data, plot_text(title), "spectra", height=230))
    if len(gain := analysis.entropy_gain(campaign)):
        section.text += (
            f"Over unit mass, the Shannon entropy gains {gain.mean():.3f} nat a spectrum on average, and something "
            f"in {np.mean(gain > 1e-9):.0%} of spectra. False and split peaks add to that too."
        )
        data = [histogram(gain, np.linspace(0, max(gain.max(), 0.01) * 1.001, 50), "gain", SIDES["pos"][1])]
        data[0] |= {"type": "bar", "marker": {"color": SIDES["pos"][1]}}
        section.parts.append(
            Figure("Entropy gained over unit mass", data, "nat", "spectra", {"yaxis": {"type": "log"}}, height=230)
        )
    return section
