"""What the dashboard and the report share: Plotly's script, and spectra cut down to what a plot can show."""

import html
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.chemistry.naming import IonNamer
from spmsd.monitor import grid
from spmsd.particle.instruments import Preset

# Centroids are spread by this share of the instrument's peak width, so that a few particles still draw a curve.
_SHOWN_WIDTH = 0.35


def plotly_script() -> Path:
    """From the installed package, as field stations are offline. Importing the package itself is slow."""
    package = find_spec("plotly")
    assert package is not None and package.origin is not None
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def plot_text(text: str) -> str:
    """Plotly reads tags and links in its labels."""
    return html.escape(text, quote=False)


def drawn_spectrum(intensity: Floats, preset: Preset, low_mz: float, high_mz: float, points: int) -> dict[str, Any]:
    """`x` and `y`, in area per Th."""
    shown = grid.broadened(np.pad(intensity, (0, 200)), lambda mz: _SHOWN_WIDTH * preset.fwhm_th(mz))
    bins = grid.thinned(shown, low_mz, high_mz, points)
    mz = grid.mz_of(bins)
    per_th = shown[bins] / grid.bin_width_th(np.maximum(mz, 1))
    return {"x": mz.round(4).tolist(), "y": [float(f"{value:.4g}") for value in per_th.tolist()]}


def ion_labels(line: dict[str, Any], polarity: int, namer: IonNamer, preset: Preset, most: int) -> list[dict[str, Any]]:
    """The tallest peaks of a drawn spectrum, far enough apart for their names."""
    x, y = np.array(line["x"]), np.array(line["y"])
    labels: list[dict[str, Any]] = []
    tops = np.flatnonzero((y[1:-1] > y[:-2]) & (y[1:-1] >= y[2:]) & (y[1:-1] > 0.002 * y.max(initial=0))) + 1
    while len(tops) and len(labels) < most:
        top = tops[y[tops].argmax()]
        fwhm_th = float(preset.fwhm_th(x[top]))
        if names := namer.near(polarity, x[top], max(preset.scatter / 2 * fwhm_th, 0.002)):
            label = {"x": float(x[top]), "y": float(y[top]), "text": plot_text(names[0])}
            if not any(_collide(label, other, (x[-1] - x[0]) / (9 * most), y.max()) for other in labels):
                labels.append(label)
        tops = tops[np.abs(x[tops] - x[top]) > max((x[-1] - x[0]) / (4 * most), fwhm_th)]
    return labels


def _collide(one: dict[str, Any], other: dict[str, Any], letter_th: float, tallest: float) -> bool:
    """Close labels can stand only at clearly different heights, and above the crowd of small peaks."""
    side_by_side = abs(one["x"] - other["x"]) < letter_th * (len(one["text"]) + len(other["text"]) + 1) / 2
    return bool(side_by_side and (abs(one["y"] - other["y"]) < 0.15 * tallest or one["y"] < 0.1 * tallest))
