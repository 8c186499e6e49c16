"""An axis from the spacing of peaks alone: steps 0 to 2 of Junninen et al. 2010, section 3.1."""

import numpy as np

from spmsd._support.arrays import Floats
from spmsd_client.wire import Axis

_STEP_1_MAX_MZ, _STEP_2_MAX_MZ = 300.0, 800.0
# The paper starts from t0 = 0. Digitisers start late or early, so t0 is scanned too, in units of k.
_T0_SCAN = np.arange(-4, 4, 0.04)
_K_SCAN = 1 + np.arange(-0.03, 0.03, 2e-4)


def axis_from_spacing(positions: Floats, t0: float = 0.0) -> Axis:
    """Step 0: most neighbouring peaks are 1 Th apart."""
    return Axis(t0, float(np.sqrt(np.median(np.abs(np.diff((np.sort(positions) - t0) ** 2))))))


def axis_from_whole_masses(positions: Floats) -> Axis:
    """Step 1 (eq. 3): the least root-mean-square distance of the peaks from whole masses."""
    best, least = axis_from_spacing(positions), np.inf
    for t0 in _T0_SCAN * best.k:
        k = axis_from_spacing(positions, t0).k
        rough_mz = ((positions - t0) / k) ** 2
        rough_mz = rough_mz[(rough_mz < _STEP_1_MAX_MZ) & (positions > t0)]
        if len(rough_mz) >= max(len(positions) // 2, 3):
            mz = rough_mz / _K_SCAN[:, None] ** 2
            distance = np.mean((mz - np.round(mz)) ** 2, axis=1)
            if distance.min() < least:
                best, least = Axis(float(t0), float(k * _K_SCAN[distance.argmin()])), distance.min()
    for _ in range(3):
        whole = np.round(((positions - best.t0) / best.k) ** 2)
        used = (whole >= 1) & (whole < _STEP_1_MAX_MZ) & (positions > best.t0)
        if len(np.unique(whole[used])) < 3:
            break
        k, t0 = np.polyfit(np.sqrt(whole[used]), positions[used], 1, w=np.sqrt(whole[used]))
        best = Axis(float(t0), float(k))
    return best


def axis_from_baseline(times: Floats, trace: Floats, start: Axis) -> Axis:
    """Step 2 (eq. 4): the least mean signal from 0.3 to 0.7 Th above each whole mass, from m/z 10 on."""
    from scipy.optimize import minimize  # slow to import, and seldom needed

    whole = np.arange(10, min(((times[-1] - start.t0) / start.k) ** 2 - 2, _STEP_2_MAX_MZ))
    if len(whole) < 10:
        return start
    edges_u, summed, samples = np.sqrt([whole + 0.3, whole + 0.7]), np.cumsum(trace), np.arange(len(times))

    def axis_at(moves: Floats) -> Axis:
        return Axis(float(start.t0 + 0.01 * start.k * moves[0]), float(start.k * (1 + 0.001 * moves[1])))

    def baseline(moves: Floats) -> float:
        axis = axis_at(moves)
        edges = np.interp(axis.t0 + axis.k * edges_u, times, samples)
        low, high = np.interp(edges, samples, summed)
        return float(np.sum((high - low) / np.maximum(edges[1] - edges[0], 1)))

    simplex = [[0, 0], [0.3, 0], [0, 0.3]]
    return axis_at(minimize(baseline, [0, 0], method="Nelder-Mead", options={"initial_simplex": simplex}).x)
