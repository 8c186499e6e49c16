"""The parts that a report is made of: Plotly figures as plain data, tables and sections."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.files.writers.text import iso_time

RAW, POSITIVE, NEGATIVE, SHIP, ORGANIC = "#a8adb7", "#2563eb", "#d9480f", "#c2255c", "#0c8599"
SIDES = {"pos": ("positive", POSITIVE), "neg": ("negative", NEGATIVE)}
MARKER_COLOURS = {"V+": SHIP, "C4H3+": ORGANIC}


@dataclass
class Figure:
    title: str
    data: list[dict[str, Any]]
    x_title: str
    y_title: str
    layout: dict[str, Any] = field(default_factory=dict)
    span: int = 3  # of the page's six columns
    height: int = 280

    def plotly(self) -> dict[str, Any]:
        titles = (("xaxis", self.x_title), ("yaxis", self.y_title))
        axes = {
            axis: {"title": {"text": text}, "automargin": True, "zeroline": False, **self.layout.get(axis, {})}
            for axis, text in titles
        }
        return {"data": self.data, "layout": {"height": self.height, **self.layout, **axes}}


@dataclass
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    span: int = 6


@dataclass
class Section:
    title: str
    text: str
    parts: list[Figure | Table] = field(default_factory=list)


def line(points: dict[str, Any], name: str, colour: str | None) -> dict[str, Any]:
    return {**points, "name": name, "mode": "lines", "line": {"color": colour, "width": 1.2}}


def histogram(values: Floats, edges: Floats, name: str, colour: str) -> dict[str, Any]:
    counts = np.histogram(values, edges)[0]
    style = {"mode": "lines", "fill": "tozeroy", "line": {"color": colour, "width": 1.2, "shape": "hvh"}}
    return {"x": ((edges[1:] + edges[:-1]) / 2).tolist(), "y": counts.tolist(), "name": name, **style}


def edges_for(values: Floats, count: int = 60) -> Floats:
    """Over all but the farthest outliers."""
    low, high = np.quantile(values, [0.002, 0.998])
    margin = 0.05 * (high - low) or 1e-6
    return np.linspace(low - margin, high + margin, count + 1)


def annotations(labels: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [{**label, "showarrow": False, "yshift": 9, "font": {"size": 11}} for label in labels]


def utc_text(unix_s: float) -> str:
    return str(iso_time(unix_s)).replace("T", " ")[:19]
