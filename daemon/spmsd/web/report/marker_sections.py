"""The markers: when they come, with whom, at what sizes, and the isotopes of the trace elements among them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spmsd import analysis
from spmsd.analysis import Campaign
from spmsd.analysis.campaign import SIZE_EDGES_NM
from spmsd.analysis.populations import Steps
from spmsd.chemistry.library import Entry
from spmsd.web.plotting import drawn_close_up, plot_text
from spmsd.web.report.figures import NEGATIVE, POSITIVE, SHIP, Chart, Section, dots, figure, line
from spmsd.web.report.population_sections import plume_spans, time_axis
from spmsd_client.wire import POLARITIES

_MATRIX_MARKERS = 16
_SIZED_MARKERS = 5
# The pair that the calibration is there to tell apart. They lead where enough particles have them.
_LEADING = ("V+", "C4H3+")
_LEAST_LEADING_SHARE = 0.02
_LEAST_LEADING = 20
_CORRELATION_STYLE = {
    "zmin": -1,
    "zmax": 1,
    "colorscale": [[0, NEGATIVE], [0.5, "#fff"], [1, "#74a2fb"]],
    "texttemplate": "%{z:.1f}",
}
_COUNT_STYLE = {"colorscale": [[0, "#fff"], [1, "#74a2fb"]], "texttemplate": "%{z:.3~s}"}


def markers(campaign: Campaign) -> Section:
    if not campaign.markers:
        return Section("Markers", "No marker ion was found.")
    least = max(_LEAST_LEADING_SHARE * campaign.particles, _LEAST_LEADING)
    leading = [name for name in _LEADING if campaign.markers[name] >= least]
    names = list(dict.fromkeys([*leading, *(name for name, _ in campaign.markers.most_common())]))
    steps = Steps(campaign)
    calibrated = steps.sum(lambda time_bin: time_bin.particles)
    divisor = np.where(calibrated > 0, calibrated, np.nan)
    fractions = [[name, (steps.of_marker(name) / divisor).round(4).tolist()] for name in names]
    series = time_axis(steps) | {"fractions": fractions, "plumes": plume_spans(campaign)}
    section = Section(
        "Markers", f"Particles in a point of a series: about {np.median(calibrated[calibrated > 0]):,.0f}."
    )
    section.parts += [
        Chart("Number fractions (click the legend for more)", "fractions", series, height=360),
        _matrix("Correlation of the time series", analysis.marker_correlation(campaign), names, _CORRELATION_STYLE),
        _matrix("Particles with both markers", analysis.co_occurrence(campaign), names, _COUNT_STYLE),
    ]
    if campaign.sizes.any():
        groups = [[name, campaign.by_marker.sizes[name].tolist()] for name in names[:_SIZED_MARKERS]]
        section.parts.append(Chart("Sizes", "comparedSizes", {"edges_nm": SIZE_EDGES_NM.tolist(), "groups": groups}))
    return section


def _matrix(title: str, values: Mapping[str, Mapping[str, float]], names: list[str], style: dict[str, Any]) -> Chart:
    names = names[:_MATRIX_MARKERS]
    labels = list(map(plot_text, names))
    z = [[values[row][column] for column in names] for row in names]
    trace = {"type": "heatmap", "x": labels, "y": labels, "z": z, "showscale": False}
    trace |= style | {"textfont": {"size": 9, "color": "#222"}}
    layout = {"yaxis": {"autorange": "reversed", "showgrid": False}, "xaxis": {"showgrid": False}}
    return figure(title, [trace], ("", ""), layout, height=130 + 22 * len(names))


def trace_elements(campaign: Campaign) -> Section:
    title = "Trace elements"
    section = Section(title, "The mean spectrum of each element's particles. Dots are its natural isotope pattern.")
    for marker in campaign.library.markers:
        if (marker.by_isotope_pattern or marker.name == "Pb+") and campaign.markers[marker.name]:
            section.parts.append(_isotopes(campaign, marker.name, campaign.library.entries[marker.entry]))
    return section if section.parts else Section(title, "No particle shows a trace element's isotope pattern.")


def _isotopes(campaign: Campaign, marker: str, entry: Entry) -> Chart:
    mz = np.array([isotope.mz for isotope in entry.lines])
    ratios = np.array([isotope.ratio for isotope in entry.lines])
    mean = analysis.mean_spectrum(campaign, POLARITIES[entry.ion.polarity], marker)
    drawn = drawn_close_up(mean.intensity, campaign.preset, (max(mz.min() - 1, 0), mz.max() + 1), 800)
    at_main_line = np.abs(np.array(drawn["x"]) - mz[0]) < 0.2
    height = np.array(drawn["y"])[at_main_line].max(initial=0)
    traces = [line(drawn, "measured", POSITIVE), dots(mz, height * ratios, "natural", SHIP, 6)]
    title = f"{marker} ({campaign.markers[marker]:,})"
    return figure(title, traces, ("m/z", "mean area per Th"), {"showlegend": False}, 2, 200)
