"""What the pages and the report share: Plotly's script, and spectra cut down to what a plot can show."""

import heapq
import html
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.analysis.averages import SpectrumSum
from spmsd.analysis.named_peaks import NamedPeaks, exact_mz, label_names, named_peaks
from spmsd.monitor import grid
from spmsd.particle.instruments import Preset
from spmsd_client.wire import POLARITIES

STATIC = Path(__file__).resolve().with_name("static")
# In a close-up, centroids are spread by this share of a peak's width, so that a few particles still draw a curve.
_CLOSE_UP_FWHM = 0.35
_MOST_LABELS = 200
# The default range of a spectrum holds every peak with this share of the largest one's area, with a name and without.
_LEAST_SHOWN_SHARE = 0.004
_LEAST_UNNAMED_SHARE = 0.1
_LEAST_SHOWN_MZ = 100.0


MzRange = tuple[float, float]


class NamedMean(NamedTuple):
    """One polarity's mean spectrum."""

    peaks: NamedPeaks
    particles: int


def plotly_script() -> Path:
    """From the installed package, as field stations are offline. Importing the package itself is slow."""
    package = find_spec("plotly")
    assert package is not None and package.origin is not None
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def plot_text(text: str) -> str:
    """Plotly reads tags and links in its labels."""
    return html.escape(text, quote=False)


def drawn_sum(summed: SpectrumSum, preset: Preset, mz_range: MzRange | None, points: int) -> dict[str, Any]:
    return drawn_spectra([means_of(summed, preset)], mz_range, points)[0]


def drawn_plume(plume: Mapping[str, Any], preset: Preset, mz_range: MzRange | None, points: int) -> dict[str, Any]:
    sticks = [plume["spectrum"][polarity] for polarity in POLARITIES]
    means = [(grid.gridded(own["mz"], own["intensity"]), plume["marked"] if own["mz"] else 0) for own in sticks]
    return drawn_spectra([named_means(means, plume.get("ions", {}), preset)], mz_range, points)[0]


def means_of(summed: SpectrumSum, preset: Preset) -> list[NamedMean]:
    means = [summed.mean(polarity) for polarity in POLARITIES]
    ion_area = summed.ion_area("pos") | summed.ion_area("neg")
    return named_means([(mean.intensity, mean.particles) for mean in means], ion_area, preset)


def named_means(means: list[tuple[Floats, int]], ion_area: Mapping[str, float], preset: Preset) -> list[NamedMean]:
    """From each polarity's mean area by bin and number of spectra, and the mean area under the names of both."""
    named = []
    for sign, (intensity, particles) in zip("+-", means, strict=True):
        own = {name: area for name, area in ion_area.items() if name.endswith(sign)}
        named.append(NamedMean(named_peaks(intensity, own, preset), particles))
    return named


def largest_names(ion_area: Mapping[str, float], mz_range: MzRange | None) -> dict[str, float]:
    """Those that can be labels in a range. Placing all others too would hold up the daemon's loop."""
    low, high = mz_range or (0, np.inf)
    inside = [name for name in ion_area if low - 1 < exact_mz(name) < high + 1]
    return {name: ion_area[name] for name in heapq.nlargest(_MOST_LABELS, inside, key=ion_area.__getitem__)}


def drawn_spectra(groups: list[list[NamedMean]], mz_range: MzRange | None, points: int) -> list[dict[str, Any]]:
    """For each group of particles its `pos`, its `neg` and their `range`, which is the same for all."""
    shown = mz_range or main_range([mean.peaks for means in groups for mean in means])
    return [
        {"range": shown}
        | {polarity: _drawn(mean, shown, points) for polarity, mean in zip(POLARITIES, means, strict=True)}
        for means in groups
    ]


def main_range(spectra: list[NamedPeaks]) -> MzRange:
    """The range that shows all but the faintest peaks."""
    highest = _LEAST_SHOWN_MZ
    for peaks in spectra:
        largest = peaks.area.max(initial=0)
        for peak in np.flatnonzero(peaks.area > _LEAST_SHOWN_SHARE * largest).tolist():
            if label_names(peaks.shares[peak]) or peaks.area[peak] > _LEAST_UNNAMED_SHARE * largest:
                highest = max(highest, 1.05 * float(peaks.mz[peak]))
    return 0.0, float(np.ceil(highest / 20) * 20)


def _drawn(mean: NamedMean, mz_range: MzRange, points: int) -> dict[str, Any]:
    """The line, `x` and `y`, on which a peak is as tall as its mean area, and `labels` for the largest peaks.

    A label's `text` is empty where the particles gave the peak no name.
    """
    peaks = mean.peaks
    low, high = mz_range
    bins = grid.thinned(peaks.profile, low, high, points)
    inside = np.flatnonzero((peaks.mz >= low) & (peaks.mz <= high) & (peaks.area > 0))
    largest = inside[np.argsort(-peaks.area[inside])[:_MOST_LABELS]]
    labels = [
        {
            "x": round(float(peaks.mz[peak]), 4),
            "y": _rounded(float(peaks.area[peak])),
            "text": " / ".join(label_names(peaks.shares[peak])),
        }
        for peak in largest.tolist()
    ]
    return line_of(grid.mz_of(bins), peaks.profile[bins]) | {"labels": labels, "particles": mean.particles}


def drawn_close_up(intensity: Floats, preset: Preset, mz_range: MzRange, points: int) -> dict[str, Any]:
    """`x` and `y` in area per Th, which shows how sharp the peaks of a narrow range are."""
    shown = grid.broadened(np.pad(intensity, (0, 200)), lambda mz: _CLOSE_UP_FWHM * preset.fwhm_th(mz))
    bins = grid.thinned(shown, *mz_range, points)
    mz = grid.mz_of(bins)
    return line_of(mz, shown[bins] / grid.bin_width_th(np.maximum(mz, 1)))


def line_of(x: Floats, y: Floats) -> dict[str, Any]:
    return {"x": x.round(4).tolist(), "y": list(map(_rounded, y.tolist()))}


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
