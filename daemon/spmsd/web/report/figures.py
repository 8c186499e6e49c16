"""The parts that a report is made of: figures as plain data, tables and sections."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.analysis.averages import SpectrumSum
from spmsd.files.writers.text import iso_time
from spmsd.particle.instruments import Preset
from spmsd.web.plotting import drawn_spectra, drawn_sum, main_range, means_of

RAW = "#98a0af"
POSITIVE = "#2563eb"
NEGATIVE = "#d9480f"
SHIP = "#c2255c"
WORDS = {"pos": "positive", "neg": "negative"}
COLOURS = {"pos": POSITIVE, "neg": NEGATIVE}


@dataclass
class Chart:
    """A plot that the pages have too. `kind` names the function in static/report/app.js that draws it."""

    title: str
    kind: str
    data: dict[str, Any]
    span: int = 6  # of the page's six columns
    height: int = 280


@dataclass
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    span: int = 6


@dataclass
class Listing:
    """Lines for the reader to copy."""

    title: str
    lines: str
    span: int = 6


@dataclass
class Section:
    title: str
    text: str
    parts: list[Chart | Table | Listing] = field(default_factory=list)


def figure(
    title: str,
    traces: list[dict[str, Any]],
    axis_titles: tuple[str, str],
    layout: dict[str, Any] | None = None,
    span: int = 3,
    height: int = 280,
) -> Chart:
    """A plot of Plotly's own traces and layout."""
    layout = dict(layout or {})
    for axis, text in zip(("xaxis", "yaxis"), axis_titles, strict=True):
        layout[axis] = {"title": text, "automargin": True, "zeroline": False, **layout.get(axis, {})}
    return Chart(title, "plotly", {"traces": traces, "layout": layout}, span, height)


def spectrum_chart(title: str, summed: SpectrumSum, preset: Preset, points: int, span: int, height: int) -> Chart:
    return Chart(title, "spectrum", drawn_sum(summed, preset, None, points), span, height)


def whole_spectrum_chart(title: str, summed: SpectrumSum, preset: Preset, points: int, height: int) -> Chart:
    """It opens on the main peaks, and holds the instrument's whole range."""
    means = means_of(summed, preset)
    (drawn,) = drawn_spectra([means], (0, preset.max_mz), points)
    return Chart(title, "spectrum", drawn | {"range": main_range([mean.peaks for mean in means])}, height=height)


def line(points: dict[str, Any], name: str, colour: str | None) -> dict[str, Any]:
    return {**points, "name": name, "mode": "lines", "line": {"color": colour, "width": 1.2}}


def dots(x: Floats, y: Floats, name: str, colour: str, size: float | list[float] = 4) -> dict[str, Any]:
    return {
        "x": x.tolist(),
        "y": y.tolist(),
        "name": name,
        "mode": "markers",
        "marker": {"color": colour, "size": size},
    }


def histogram(values: Floats, edges: Floats, name: str, colour: str) -> dict[str, Any]:
    counts = np.histogram(values, edges)[0]
    middles = (edges[1:] + edges[:-1]) / 2
    style = {"mode": "lines", "fill": "tozeroy", "line": {"color": colour, "width": 1.2, "shape": "hvh"}}
    return {"x": middles.tolist(), "y": counts.tolist(), "name": name, **style}


def edges_for(values: Floats, count: int = 60) -> Floats:
    """Over all but the farthest outliers."""
    low, high = np.quantile(values, [0.002, 0.998])
    margin = 0.05 * (high - low) or 1e-6
    return np.linspace(low - margin, high + margin, count + 1)


def area_text(area: float) -> str:
    return f"{area:,.0f}" if area >= 100 else f"{area:.3g}"


def utc_text(unix_s: float) -> str:
    return str(iso_time(unix_s)).replace("T", " ")[:19]
