"""Raw against calibrated, as Shi et al. 2024 (Figs. 2, 6 and S2) and Zhu et al. 2020 (Fig. 3) compare them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Bools, Floats, Ints
from spmsd.analysis.averages import side_of
from spmsd.analysis.campaign import Campaign
from spmsd.analysis.named_peaks import exact_mz
from spmsd.particle import CALIBRATED, ParticleTable

# A spectrum's number and a whole mass make one key.
_MASS_KEYS = 2**21


class IonErrors(NamedTuple):
    raw_th: Floats
    calibrated_th: Floats


class LineFits(NamedTuple):
    slope: Floats
    intercept_th: Floats
    abs_r: Floats


def ion_errors(campaign: Campaign) -> dict[str, IonErrors]:
    """For each ion, most frequent first: measured less exact m/z in every calibrated spectrum that shows it.

    The calibration chose these labels and was fitted to them, so the calibrated errors are residuals.
    """
    table = campaign.sample
    ion = np.where(_in_calibrated(table), table.peaks["ion"], -1)
    raw_mz = table.raw_mz()
    counts = np.bincount(ion + 1)
    by_ion = np.split(np.argsort(ion, kind="stable"), counts.cumsum())[1:]
    exact = _exact_mz(table)
    return {
        table.ion_names[i]: IonErrors(raw_mz[by_ion[i]] - exact[i], table.peaks["mz"][by_ion[i]] - exact[i])
        for i in np.argsort(-counts[1:], kind="stable").tolist()
        if len(by_ion[i]) and exact[i] > 0
    }


def line_fits(campaign: Campaign, polarity: str = "pos") -> LineFits:
    """For each calibrated spectrum with three ions or more, the line of their exact m/z on their raw m/z."""
    table = campaign.sample
    exact = np.append(_exact_mz(table), np.nan)[table.peaks["ion"]]
    used = _in_calibrated(table) & (exact > 0) & (table.spectrum_of_peak & 1 == side_of(polarity))
    _, spectrum, counts = np.unique(table.spectrum_of_peak[used], return_inverse=True, return_counts=True)
    x = table.raw_mz()[used]
    y = exact[used]
    mean_x = np.bincount(spectrum, x) / counts
    mean_y = np.bincount(spectrum, y) / counts
    x -= mean_x[spectrum]
    y -= mean_y[spectrum]
    yy = np.bincount(spectrum, y * y)
    enough = (counts >= 3) & (yy > 1)
    xx = np.bincount(spectrum, x * x)[enough]
    xy = np.bincount(spectrum, x * y)[enough]
    slope = xy / xx
    abs_r = np.minimum(np.abs(xy) / np.sqrt(xx * yy[enough]), 1)
    return LineFits(slope, mean_y[enough] - slope * mean_x[enough], abs_r)


def shannon_entropy(areas: Sequence[float] | Floats) -> float:
    """In nats: the sum of -I ln I over the peaks' relative areas (Shi et al., eq. 5)."""
    positive = np.array([area for area in areas if area > 0], float)
    return float(_entropies(np.zeros(len(positive), np.int64), positive).sum())


def entropy_gain(campaign: Campaign) -> Floats:
    """For each calibrated spectrum, its entropy less that of the same spectrum at unit mass, in nats."""
    table = campaign.sample
    used = _in_calibrated(table) & (table.peaks["area"] > 0) & (table.peaks["mz"] < _MASS_KEYS - 1)
    _, spectrum = np.unique(table.spectrum_of_peak[used], return_inverse=True)
    area = table.peaks["area"][used]
    whole_mass = np.rint(table.peaks["mz"][used]).astype(np.int64)
    sticks, stick = np.unique(spectrum * _MASS_KEYS + whole_mass, return_inverse=True)
    at_unit_mass = _entropies(sticks // _MASS_KEYS, np.bincount(stick, area).astype(float))
    return np.maximum(_entropies(spectrum, area) - at_unit_mass, 0)


def _entropies(spectrum: Ints, area: Floats) -> Floats:
    share = area / np.bincount(spectrum, area)[spectrum]
    return np.bincount(spectrum, -share * np.log(share)).astype(float)


def _in_calibrated(table: ParticleTable) -> Bools:
    return np.asarray(table.spectra["status"].ravel()[table.spectrum_of_peak] == CALIBRATED)


def _exact_mz(table: ParticleTable) -> Floats:
    return np.array(list(map(exact_mz, table.ion_names)), float)
