"""Whether a list of positions and signals is a trace or a list of peaks, where a file does not say."""

from typing import Any

import numpy as np

from spmsd._support.arrays import Floats
from spmsd_client.wire.limits import MAX_PEAKS

_LEAST_SAMPLES = 25
# Peaks are about 1 Th apart, and samples much nearer.
_WIDEST_STEP_TH = 0.25
_LARGEST_MZ = 5000.0
_LARGEST_MASS_DEFECT_TH = 0.3


def is_trace(positions: Floats, unit: str) -> bool:
    """Samples are in order and evenly spaced, as far as their digits show."""
    steps = np.diff(positions)
    if len(steps) < _LEAST_SAMPLES or not ((steps >= 0).all() or (steps <= 0).all()):
        return False
    steps = np.abs(steps)
    last_digit = _last_digit(positions)
    if unit == "tof":
        return bool(np.ptp(steps) <= 1.01 * last_digit + 1e-6 * steps.mean() and steps.min() > 0)
    if not 0 < min(steps.mean(), np.median(steps) + last_digit) < _WIDEST_STEP_TH or steps.sum() == 0:
        return False
    is_even = np.abs(np.diff(steps)) <= 0.2 * steps[1:] + 1.01 * last_digit
    return bool(is_even.mean() > 0.8 and np.abs(positions).max() < _LARGEST_MZ)


def looks_like_masses(positions: Floats) -> bool:
    """Ions lie near whole masses but not on them, in order and at uneven distances."""
    defects = np.abs(positions - np.round(positions))
    steps = np.diff(positions)
    in_order = (steps > 0).mean() > 0.8 or (steps < 0).mean() > 0.8
    is_near = (defects < _LARGEST_MASS_DEFECT_TH).mean() > 0.9 and (defects > 0).mean() > 0.5
    return bool(in_order and is_near and np.ptp(np.abs(steps)) > 0.5 and np.abs(positions).max() < _LARGEST_MZ)


def may_be_sticks(positions: Floats, signal: Floats) -> bool:
    """Rising masses that either skip some, or have zeros. A count of rows does neither."""
    steps = np.diff(positions)
    has_gaps = len(steps) == 1 or np.ptp(steps) > 0.5 or (signal == 0).mean() > 0.3
    return bool((steps > 0).all() and has_gaps and np.abs(positions).max() < _LARGEST_MZ)


def as_trace(positions: Floats, signal: Floats, unit: str) -> dict[str, Any]:
    """The keys of a spectrum, for samples of which `is_trace` holds."""
    positions = np.abs(positions) if unit == "mz" else positions
    order = slice(None, None, 1 if positions[-1] >= positions[0] else -1)
    positions = np.ascontiguousarray(positions[order])
    trace = np.ascontiguousarray(signal[order], np.float32)
    if unit == "mz":
        return {"mz": positions, "trace": trace}
    return {"trace": trace, "start": float(positions[0]), "step": float(np.ptp(positions)) / (len(positions) - 1)}


def check_peaks(positions: Floats, unit: str) -> None:
    """Raises ValueError."""
    if len(positions) > MAX_PEAKS:
        raise ValueError(
            f"it has {len(positions):,} peaks, and the limit is {MAX_PEAKS:,}; a trace must be in even steps"
        )
    if unit == "mz" and len(positions) and np.median(np.abs(positions)) > _LARGEST_MZ:
        raise ValueError(f"an m/z of {positions[0]:g} is no ion's; name flight times with --column tof=HEADER")


def _last_digit(values: Floats) -> float:
    """The step to which the values are rounded."""
    some = values[:2000]
    for decimals in range(7):
        if np.abs(some - np.round(some, decimals)).max() < 1e-9:
            return 10.0**-decimals
    return 0.0
