"""Raw against calibrated, as Shi et al. 2024 (Figs. 2, 6 and S2) and Zhu et al. 2020 (Fig. 3) compare them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Bools, Floats, Ints
from spmsd.analysis.campaign import Campaign
from spmsd.chemistry.formula import parse_ion
from spmsd.particle import CALIBRATED, ParticleTable
from spmsd_client._support.errors import UserError
from spmsd_client.wire import POLARITIES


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
    ion, raw_mz = np.where(_in_calibrated(table), table.peaks["ion"], -1), table.raw_mz()
    order, counts = np.argsort(ion, kind="stable"), np.bincount(ion + 1)
    by_ion, exact = np.split(order, counts.cumsum())[1:], _exact_mz(table)
    return {
        table.ion_names[i]: IonErrors(raw_mz[by_ion[i]] - exact[i], table.peaks["mz"][by_ion[i]] - exact[i])
        for i in np.argsort(-counts[1:], kind="stable").tolist()
        if len(by_ion[i]) and exact[i] > 0
    }


def line_fits(campaign: Campaign, polarity: str = "pos") -> LineFits:
    """For each calibrated spectrum with three ions or more, the line of their exact m/z on their raw m/z."""
    table = campaign.sample
    exact = np.append(_exact_mz(table), np.nan)[table.peaks["ion"]]
    used = _in_calibrated(table) & (exact > 0) & (table.spectrum_of_peak & 1 == POLARITIES.index(polarity))
    _, spectrum, counts = np.unique(table.spectrum_of_peak[used], return_inverse=True, return_counts=True)
    x, y = table.raw_mz()[used], exact[used]
    mean_x, mean_y = np.bincount(spectrum, x) / counts, np.bincount(spectrum, y) / counts
    x, y = x - mean_x[spectrum], y - mean_y[spectrum]
    xx, xy, yy = (np.bincount(spectrum, product) for product in (x * x, x * y, y * y))
    enough = (counts >= 3) & (yy > 1)
    slope = xy[enough] / xx[enough]
    return LineFits(
        slope, mean_y[enough] - slope * mean_x[enough], np.minimum(np.abs(xy[enough]) / np.sqrt((xx * yy)[enough]), 1)
    )


def shannon_entropy(areas: Sequence[float] | Floats) -> float:
    """In nats: the sum of -I ln I over the peaks' relative areas (Shi et al., eq. 5)."""
    positive = np.array([area for area in areas if area > 0], float)
    return float(_entropies(np.zeros(len(positive), np.int64), positive).sum())


def entropy_gain(campaign: Campaign) -> Floats:
    """For each calibrated spectrum, its entropy less that of the same spectrum at unit mass, in nats."""
    table = campaign.sample
    used = _in_calibrated(table) & (table.peaks["area"] > 0) & (table.peaks["mz"] < 2**20)
    spectrum, area = np.unique(table.spectrum_of_peak[used], return_inverse=True)[1], table.peaks["area"][used]
    sticks, stick = np.unique(spectrum * 2**21 + np.rint(table.peaks["mz"][used]).astype(np.int64), return_inverse=True)
    return np.maximum(
        _entropies(spectrum, area) - _entropies(sticks // 2**21, np.bincount(stick, area).astype(float)), 0
    )


def _entropies(spectrum: Ints, area: Floats) -> Floats:
    share = area / np.bincount(spectrum, area)[spectrum]
    return np.bincount(spectrum, -share * np.log(share)).astype(float)


def _in_calibrated(table: ParticleTable) -> Bools:
    return np.asarray(table.spectra["status"].ravel()[table.spectrum_of_peak] == CALIBRATED)


def _exact_mz(table: ParticleTable) -> Floats:
    def exact(name: str) -> float:
        try:
            return parse_ion(name).mz
        except UserError:
            return np.nan

    return np.array([exact(name) for name in table.ion_names], float)
