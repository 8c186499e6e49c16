"""Guesses at an axis: each two strong peaks taken for each two frequent ions."""

import numpy as np

from spmsd._support.arrays import Array, Floats
from spmsd.calibration.auto.densities import background_density
from spmsd.calibration.auto.index import IonIndex
from spmsd.calibration.auto.parameters import LEAST_U, TABLE_LEVELS
from spmsd.calibration.auto.tables import cell_width
from spmsd.calibration.coarse_axis import parameters as par
from spmsd.particle.instruments import Preset
from spmsd_client.wire import Axis


def guesses_from_ion_pairs(pooled: Array, index: IonIndex, preset: Preset) -> list[Axis]:
    """The axes that suit the other peaks best."""
    t0, k = _axes_through_pairs(np.unique(pooled["x"][: par.ANCHOR_PEAKS]), _frequent_ions_u(index))
    u = (pooled["x"] - t0[:, None]) / k[:, None]
    weight_by_rank = 1 / np.sqrt(1 + np.arange(len(pooled)))
    score = (_table_scores(u, index, preset) + log_background_per_x(u, k[:, None])) @ weight_by_rank
    middle_u = u[:, : par.ANCHOR_PEAKS].mean(axis=1)
    guesses: list[Axis] = []
    while len(guesses) < par.GUESSES and score.max(initial=-np.inf) > -np.inf:
        top = int(score.argmax())
        guesses.append(Axis(float(t0[top]), float(k[top])))
        same_stretch = np.abs(k / k[top] - 1) < preset.staleness[0]
        score[same_stretch & (np.abs(middle_u - middle_u[top]) < par.SAME_GUESS_U)] = -np.inf
    return guesses


def log_background_per_x(u: Floats, k: Floats | float) -> Floats:
    """Likelihoods are ratios to the background, whose own density depends on the axis. This puts axes on a par."""
    per_u = np.where(u > LEAST_U, background_density(u), par.BEFORE_H_DENSITY)
    return np.asarray(np.log(per_u / k) - np.maximum(u - par.HEAVIEST_LIKELY_U, 0))


def _frequent_ions_u(index: IonIndex) -> Floats:
    candidates = index.candidates
    share = candidates["share_of_family"] * index.family_votes[candidates["family"]]
    frequent = np.argsort(-np.bincount(candidates["line"], share))[: par.ANCHOR_IONS]
    return np.sort(index.lines["u"][frequent])


def _axes_through_pairs(anchors_x: Floats, ions_u: Floats) -> tuple[Floats, Floats]:
    light, heavy = (ions_u[side][:, None] for side in np.triu_indices(len(ions_u), 1))
    early, late = (anchors_x[side] for side in np.triu_indices(len(anchors_x), 1))
    k = (late - early) / np.maximum(heavy - light, par.LEAST_ION_GAP_U)
    return (early - k * light).ravel(), k.ravel()


def _table_scores(u: Floats, index: IonIndex, preset: Preset) -> Array:
    finest = index.instrument["finest_cell"][0]
    wanted = max(par.GUESS_CELL_JITTERS * preset.jitter[1], par.FINEST_GUESS_CELL_U)
    level = int(np.clip(2 * np.log2(wanted / finest), 0, TABLE_LEVELS - 1))
    table = index.score_tables[index.table_start[level] : index.table_start[level + 1]]
    cells = np.clip(np.round(u / cell_width(finest, level)), 0, len(table) - 1)
    return np.asarray(table[cells.astype(np.int64)])
