"""What the peaks are: the peak table, the Kendrick diagram, the correlogram and the noise."""

from collections import Counter
from typing import Any

import numpy as np

from spmsd import analysis
from spmsd._support.arrays import Array
from spmsd.analysis import Campaign
from spmsd.analysis.peak_table import FittedPeak, mass_accuracy_th
from spmsd.web.plotting import plot_text
from spmsd.web.report.figures import RAW, SIDES, Figure, Section, Table, line

_SHOWN_SERIES = 10


def peaks(campaign: Campaign, tables: dict[str, list[FittedPeak]]) -> Section:
    text = (
        "From a Gaussian fit with widths tied to m/z. Candidates are ranked by exact mass and isotope pattern, "
        "the library's ions first"
    )
    section = Section("Peak table", text + ("; the nitrogen rule applies." if campaign.preset.proton_transfer else "."))
    for polarity, table in tables.items():
        rows = [
            [f"{peak.mz:.4f}", f"{peak.area:,.1f}" if peak.area >= 1 else f"{peak.area:.2g}", f"{peak.fwhm_th:.3f}"]
            + [f"{c.ion} ({c.error_ppm:+.0f} ppm)" for c in peak.candidates]
            + [""] * (3 - len(peak.candidates))
            for peak in table
        ]
        section.parts.append(
            Table(
                f"The largest {SIDES[polarity][0]} peaks", ["m/z", "mean area", "FWHM", "best", "second", "third"], rows
            )
        )
    return section


def kendrick(campaign: Campaign, tables: dict[str, list[FittedPeak]]) -> Section:
    tolerance_ppm = 2e6 * mass_accuracy_th(campaign, 100) / 100
    section = Section(
        "Kendrick diagram",
        f"Peaks that differ by CH2 within {tolerance_ppm:.0f} ppm lie level and are joined. A series is named for the "
        "compound type, Z = h - 2c and the heteroatoms, that most of its best candidates have.",
    )
    for polarity, table in tables.items():
        mz, area = np.array([peak.mz for peak in table]), np.array([peak.area for peak in table])
        ions = np.array([peak.candidates[0].ion if peak.candidates else "" for peak in table])
        defect, sizes = analysis.kendrick_mass_defect(mz), 4 + 12 * (area / area.max()) ** 0.3
        columns = {"x": mz, "y": defect, "text": np.array(list(map(plot_text, ions)))}
        data = [
            _points(columns, slice(None))
            | {"mode": "markers", "name": "peaks", "marker": {"color": RAW, "size": sizes.tolist()}}
        ]
        for members in analysis.homologous_series(mz, tolerance_ppm)[:_SHOWN_SERIES]:
            kind, count = Counter(analysis.compound_type(ion) if ion else None for ion in ions[members]).most_common(1)[
                0
            ]
            if kind and count >= 2:
                data.append(
                    _points(columns, members)
                    | {"mode": "lines+markers", "name": f"type {plot_text(kind)}", "line": {"width": 1}}
                )
        span = 6 // len(tables)
        section.parts.append(
            Figure(
                f"{SIDES[polarity][0].capitalize()} ions",
                data,
                "m/z",
                "Kendrick mass defect",
                {"legend": {"orientation": "v"}},
                span,
                380,
            )
        )
    return section


def _points(columns: dict[str, Array], rows: slice | list[int]) -> dict[str, Any]:
    return {key: column[rows].tolist() for key, column in columns.items()}


def correlogram_and_noise(campaign: Campaign, tables: dict[str, list[FittedPeak]]) -> Section:
    section = Section(
        "Correlogram, noise and detection limit",
        f"Both come from whole-mass time series in steps of {campaign.bin_s:,.0f} s. Noise is what lies "
        "half-way between whole masses. The detection limit is a power law through three times its standard "
        "deviation; divide it by the transmission.",
    )
    for polarity, table in tables.items():
        (word, colour), noise = SIDES[polarity], analysis.noise(campaign, polarity)
        mass = 51 if polarity == "pos" and campaign.markers["V+"] else round(max(table, key=lambda peak: peak.area).mz)
        masses, r = analysis.correlogram(campaign, min(mass, int(campaign.preset.max_mz)), polarity)
        if len(r):
            bars = {"type": "bar", "x": masses.tolist(), "y": r.round(3).tolist(), "marker": {"color": colour}}
            section.parts.append(Figure(f"Correlation with {word} m/z {mass}", [bars], "m/z", "r"))
        if np.isfinite(noise.c):
            dots = {"x": noise.mz.tolist(), "mode": "markers"}
            limit = {"x": noise.mz.tolist(), "y": analysis.detection_limit(noise.mz, noise.c, noise.d).tolist()}
            data = [
                dots | {"y": noise.mean.tolist(), "name": "noise", "marker": {"color": RAW, "size": 4}},
                dots | {"y": noise.three_sd.tolist(), "name": "3 sd", "marker": {"color": colour, "size": 4}},
                line(limit, "detection limit", "#222"),
            ]
            title = f"{word.capitalize()} detection limit: {noise.c:.3g} (m/z)^{noise.d:.2f}"
            section.parts.append(Figure(title, data, "m/z", "mean area per Th", {"yaxis": {"type": "log"}}))
        else:
            section.text += f" The {word} spectra have too few steps or stray peaks for a detection limit."
    return section
