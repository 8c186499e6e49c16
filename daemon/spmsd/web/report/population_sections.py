"""What was in the air: markers, sizes, plumes and trace elements."""

from typing import Any

import numpy as np

from spmsd import analysis
from spmsd.analysis import Campaign
from spmsd.chemistry.library import Library
from spmsd.chemistry.naming import IonNamer
from spmsd.monitor import grid
from spmsd.web.plotting import drawn_spectrum, ion_labels, plot_text
from spmsd.web.report.figures import (
    MARKER_COLOURS,
    POSITIVE,
    RAW,
    SHIP,
    Figure,
    Section,
    Table,
    annotations,
    line,
    utc_text,
)
from spmsd_client.wire import POLARITIES

_MATRIX_MARKERS, _PLUME_SPECTRA = 16, 4


def _leading(campaign: Campaign, most: int) -> list[str]:
    return sorted(campaign.markers, key=lambda name: (name not in MARKER_COLOURS, -campaign.markers[name]))[:most]


def markers(campaign: Campaign) -> Section:
    if not campaign.markers:
        return Section("Markers", "No marker ion was found.")
    series, names = analysis.marker_series(campaign), _leading(campaign, len(campaign.markers))
    times = list(map(utc_text, series.time.tolist()))
    data = [
        line(
            {"x": times, "y": (100 * series.fractions[name]).round(2).tolist()},
            plot_text(name),
            MARKER_COLOURS.get(name),
        )
        | {"visible": True if number < 3 else "legendonly", "mode": "lines" if len(times) > 20 else "lines+markers"}
        for number, name in enumerate(names)
    ]
    band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": SHIP, "opacity": 0.12, "line": {"width": 0}}
    shapes = [
        band | {"x0": utc_text(p["start"]), "x1": utc_text(p["end"] or campaign.end)} for p in analysis.plumes(campaign)
    ]
    layout = {"shapes": shapes, "showlegend": True, "yaxis": {"rangemode": "tozero"}, "legend": {"orientation": "v"}}
    names = names[:_MATRIX_MARKERS]
    correlation = {
        "zmin": -1,
        "zmax": 1,
        "colorscale": [[0, "#d9480f"], [0.5, "#fff"], [1, POSITIVE]],
        "texttemplate": "%{z:.1f}",
    }
    counts = {"colorscale": [[0, "#fff"], [1, "#74a2fb"]], "texttemplate": "%{z:.3~s}"}
    parts: list[Figure | Table] = [
        Figure(
            "Number fractions (click the legend for more)",
            data,
            "time (UTC)",
            "% of calibrated particles",
            layout,
            6,
            330,
        ),
        _matrix("Correlation of the time series", analysis.marker_correlation(campaign), names, correlation),
        _matrix("Particles with both markers", analysis.co_occurrence(campaign), names, counts),
    ]
    return Section(
        "Markers",
        f"Particles in a point of a series: about {np.median(series.particles):,.0f}. Plumes are shaded.",
        parts,
    )


def _matrix(title: str, values: dict[str, dict[str, Any]], names: list[str], style: dict[str, Any]) -> Figure:
    labels, z = list(map(plot_text, names)), [[values[a][b] for b in names] for a in names]
    data = [
        {
            "type": "heatmap",
            "x": labels,
            "y": labels,
            "z": z,
            "showscale": False,
            "textfont": {"size": 9, "color": "#222"},
            **style,
        }
    ]
    layout = {"yaxis": {"autorange": "reversed", "showgrid": False}, "xaxis": {"showgrid": False}}
    return Figure(title, data, "", "", layout, height=130 + 22 * len(names))


def sizes(campaign: Campaign) -> Section:
    edges, all_counts = analysis.size_distribution(campaign)
    if not all_counts.any():
        return Section("Sizes", "The input gives no sizes.")
    shown = slice(max(np.flatnonzero(all_counts)[0] - 1, 0), np.flatnonzero(all_counts)[-1] + 2)
    data = []
    for name in (None, *_leading(campaign, 5)):
        counts = analysis.size_distribution(campaign, name).counts
        points = {
            "x": np.sqrt(edges[1:] * edges[:-1])[shown].round().tolist(),
            "y": (100 * counts / max(counts.sum(), 1))[shown].tolist(),
        }
        data.append(
            line(points, plot_text(name or "all"), MARKER_COLOURS.get(name) if name else RAW)
            | ({} if name else {"fill": "tozeroy"})
        )
    figure = Figure(
        "Size distributions", data, "aerodynamic diameter (nm)", "% of the group", {"xaxis": {"type": "log"}}, 6
    )
    return Section(
        "Sizes", f"{all_counts.sum():,} particles have a size. The inlet's transmission is not corrected for.", [figure]
    )


def plumes(campaign: Campaign, namer: IonNamer) -> Section:
    if not (found := analysis.plumes(campaign)):
        return Section("Ship plumes", "V+ particles never rose clearly above their background.")
    rows = [
        [
            p["source"],
            utc_text(p["start"]),
            utc_text(p["end"]) if p["end"] else "still passing",
            f"{p['marked']:,}",
            f"{p['peak_fraction']:.0%}",
            f"{p['background_fraction']:.1%}",
        ]
        for p in found
    ]
    section = Section("Ship plumes", "Times at which V+ particles rose above their running background.")
    section.parts.append(Table("Plumes", ["source", "start (UTC)", "end", "V+ particles", "peak", "background"], rows))
    for plume in sorted(found, key=lambda p: -p["marked"])[:_PLUME_SPECTRA]:
        spectrum = plume["spectrum"]["pos"]
        drawn = drawn_spectrum(grid.gridded(spectrum["mz"], spectrum["intensity"]), campaign.preset, 0, 130, 2000)
        layout = {"annotations": annotations(ion_labels(drawn, 0, namer, campaign.preset, 8))}
        section.parts.append(
            Figure(
                f"V+ particles from {utc_text(plume['start'])}",
                [line(drawn, "", SHIP)],
                "m/z",
                "mean area per Th",
                layout,
                height=240,
            )
        )
    return section


def trace_elements(campaign: Campaign, library: Library) -> Section:
    section = Section(
        "Trace elements", "The mean spectrum of each element's particles. Dots are its natural isotope pattern."
    )
    for marker in library.markers:
        if (marker.by_isotope_pattern or marker.name == "Pb+") and campaign.markers[marker.name]:
            entry = library.entries[marker.entry]
            mz, ratios = zip(*((isotope.mz, isotope.ratio) for isotope in entry.lines), strict=True)
            mean = analysis.mean_spectrum(campaign, POLARITIES[entry.ion.polarity], marker.name)
            drawn = drawn_spectrum(mean.intensity, campaign.preset, min(mz) - 1, max(mz) + 1, 800)
            height = max((y for x, y in zip(drawn["x"], drawn["y"], strict=True) if abs(x - mz[0]) < 0.2), default=0)
            dots = {
                "x": mz,
                "y": [height * ratio for ratio in ratios],
                "mode": "markers",
                "marker": {"color": SHIP, "size": 6},
            }
            title = f"{marker.name}, {campaign.markers[marker.name]:,} particles"
            section.parts.append(
                Figure(title, [line(drawn, "", POSITIVE), dots], "m/z", "", {"showlegend": False}, 2, 200)
            )
    return (
        section if section.parts else Section("Trace elements", "No particle shows a trace element's isotope pattern.")
    )
