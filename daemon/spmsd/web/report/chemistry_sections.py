"""Patterns among the peaks: the Kendrick diagram, the correlogram and the noise."""

from collections import Counter

import numpy as np

from spmsd import analysis
from spmsd.analysis import Campaign
from spmsd.analysis.named_peaks import Shares, label_names
from spmsd.analysis.noise import Noise
from spmsd.analysis.peak_table import FittedPeak, mass_accuracy_th
from spmsd.web.plotting import plot_text
from spmsd.web.report.figures import COLOURS, RAW, WORDS, Chart, Section, dots, figure, line

_SHOWN_SERIES = 10
_VANADIUM_MZ = 51
_Peaks = list[tuple[FittedPeak, Shares]]


def kendrick(campaign: Campaign, tables: dict[str, _Peaks]) -> Section:
    tolerance_ppm = 2e6 * mass_accuracy_th(campaign, 100) / 100
    section = Section(
        "Kendrick diagram",
        f"Peaks that differ by CH2 within {tolerance_ppm:.0f} ppm lie level. They are joined where the particles gave "
        "them names of one compound type, which is Z = h - 2c and the heteroatoms.",
    )
    for polarity, table in tables.items():
        section.parts.append(_kendrick_diagram(polarity, table, tolerance_ppm, 6 // len(tables)))
    return section


def _kendrick_diagram(polarity: str, table: _Peaks, tolerance_ppm: float, span: int) -> Chart:
    mz = np.array([peak.mz for peak, _ in table])
    area = np.array([peak.area for peak, _ in table])
    ions = [next(iter(label_names(shares)), "") for _, shares in table]
    kinds = [analysis.compound_type(ion) if ion else None for ion in ions]
    defect = analysis.kendrick_mass_defect(mz)
    sizes = 4 + 12 * (area / area.max()) ** 0.3
    traces = [dots(mz, defect, "peaks", RAW, sizes.tolist()) | {"text": list(map(plot_text, ions))}]
    for members in analysis.homologous_series(mz, tolerance_ppm):
        kind, count = Counter(kinds[member] for member in members).most_common(1)[0]
        if kind and count >= 2 and len(traces) <= _SHOWN_SERIES:
            own = [member for member in members if kinds[member] == kind or not ions[member]]
            points = {"x": mz[own].tolist(), "y": defect[own].tolist()}
            traces.append(line(points, f"type {plot_text(kind)}", None) | {"mode": "lines+markers"})
    title = f"{WORDS[polarity].capitalize()} ions"
    return figure(title, traces, ("m/z", "Kendrick mass defect"), {"showlegend": True}, span, 380)


def correlogram_and_noise(campaign: Campaign, tables: dict[str, _Peaks]) -> Section:
    section = Section(
        "Correlogram, noise and detection limit",
        f"Both come from whole-mass time series in steps of {campaign.time_bins.step_s:,.0f} s. Noise is what lies "
        "half-way between whole masses. The detection limit is a power law through three times its standard "
        "deviation; divide it by the transmission.",
    )
    for polarity, table in tables.items():
        section.parts += _correlogram(campaign, polarity, table)
        noise = analysis.noise(campaign, polarity)
        if np.isfinite(noise.c):
            section.parts.append(_detection_limit(noise, polarity))
        else:
            section.text += f" The {WORDS[polarity]} spectra have too few steps or stray peaks for a detection limit."
    return section


def _correlogram(campaign: Campaign, polarity: str, table: _Peaks) -> list[Chart]:
    """With vanadium where it is common enough, and else with the largest peak."""
    largest = max((peak for peak, _ in table), key=lambda peak: peak.area)
    has_vanadium = polarity == "pos" and campaign.markers["V+"] > 0.005 * campaign.particles
    mass = _VANADIUM_MZ if has_vanadium else min(round(largest.mz), int(campaign.preset.max_mz))
    masses, r = analysis.correlogram(campaign, mass, polarity)
    bars = {"type": "bar", "x": masses.tolist(), "y": r.round(3).tolist(), "marker": {"color": COLOURS[polarity]}}
    return [figure(f"Correlation with {WORDS[polarity]} m/z {mass}", [bars], ("m/z", "r"))] if len(r) else []


def _detection_limit(noise: Noise, polarity: str) -> Chart:
    limit = {"x": noise.mz.tolist(), "y": analysis.detection_limit(noise.mz, noise.c, noise.d).tolist()}
    traces = [
        dots(noise.mz, noise.mean, "noise", RAW),
        dots(noise.mz, noise.three_sd, "3 sd", COLOURS[polarity]),
        line(limit, "detection limit", "#222"),
    ]
    title = f"{WORDS[polarity].capitalize()} detection limit: {noise.c:.3g} (m/z)^{noise.d:.2f}"
    return figure(title, traces, ("m/z", "mean area per Th"), {"yaxis": {"type": "log"}})
