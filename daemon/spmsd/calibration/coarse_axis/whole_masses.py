"""An axis from the spacing of peaks alone: steps 0 to 2 of Junninen et al. 2010, section 3.1."""

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.calibration.coarse_axis import parameters as par
from spmsd_client.wire import Axis

_T0_SCAN_U = np.arange(-par.T0_REACH_U, par.T0_REACH_U, par.T0_STEP_U)
_K_SCAN = 1 + np.arange(-par.K_REACH, par.K_REACH, par.K_STEP)
_END_MARGIN_TH = 2
# The simplex's first step, in the units of its moves.
_FIRST_MOVE = 0.3


def axis_from_spacing(positions: Floats, t0: float = 0.0) -> Axis:
    """Step 0: most neighbouring peaks are 1 Th apart."""
    spacings = np.abs(np.diff((np.sort(positions) - t0) ** 2))
    return Axis(t0, float(np.sqrt(np.median(spacings))))


def axis_from_whole_masses(positions: Floats) -> Axis:
    """Step 1 (eq. 3): the least root-mean-square distance of the peaks from whole masses."""
    axis = _best_of_scan(positions)
    for _ in range(par.REFITS):
        whole = np.round(((positions - axis.t0) / axis.k) ** 2)
        used = (whole >= 1) & (whole < par.STEP_1_MAX_MZ) & (positions > axis.t0)
        if len(np.unique(whole[used])) < par.LEAST_WHOLE_MASSES:
            break
        k, t0 = np.polyfit(np.sqrt(whole[used]), positions[used], 1, w=np.sqrt(whole[used]))
        axis = Axis(float(t0), float(k))
    return axis


def _best_of_scan(positions: Floats) -> Axis:
    best = axis_from_spacing(positions)
    least_distance = np.inf
    for t0 in _T0_SCAN_U * best.k:
        k = axis_from_spacing(positions, t0).k
        rough_mz = ((positions - t0) / k) ** 2
        rough_mz = rough_mz[(rough_mz < par.STEP_1_MAX_MZ) & (positions > t0)]
        if len(rough_mz) < max(len(positions) // 2, par.LEAST_WHOLE_MASSES):
            continue
        mz = rough_mz / _K_SCAN[:, None] ** 2
        distance = np.mean((mz - np.round(mz)) ** 2, axis=1)
        if distance.min() < least_distance:
            best = Axis(float(t0), float(k * _K_SCAN[distance.argmin()]))
            least_distance = distance.min()
    return best


def axis_from_baseline(times: Floats, trace: Floats, start: Axis) -> Axis:
    """Step 2 (eq. 4): the least mean signal in the gaps between whole masses."""
    from scipy.optimize import minimize  # slow to import, and seldom needed

    last_mz = ((times[-1] - start.t0) / start.k) ** 2 - _END_MARGIN_TH
    whole = np.arange(par.STEP_2_MIN_MZ, min(last_mz, par.STEP_2_MAX_MZ))
    if len(whole) < par.LEAST_GAPS:
        return start
    edges_u = np.sqrt([whole + edge_th for edge_th in par.GAP_TH])
    summed = np.cumsum(trace)
    samples = np.arange(len(times))

    def axis_at(moves: Floats) -> Axis:
        t0_move, k_move = moves / _FIRST_MOVE
        t0 = start.t0 + start.k * par.FIRST_T0_MOVE_U * t0_move
        return Axis(float(t0), float(start.k * (1 + par.FIRST_K_MOVE * k_move)))

    def baseline(moves: Floats) -> float:
        axis = axis_at(moves)
        edges = np.interp(axis.t0 + axis.k * edges_u, times, samples)
        low, high = np.interp(edges, samples, summed)
        return float(np.sum((high - low) / np.maximum(edges[1] - edges[0], 1)))

    simplex = [[0, 0], [_FIRST_MOVE, 0], [0, _FIRST_MOVE]]
    return axis_at(minimize(baseline, [0, 0], method="Nelder-Mead", options={"initial_simplex": simplex}).x)
