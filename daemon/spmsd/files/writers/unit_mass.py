"""Sticks at whole masses, for tools that know no others."""

from typing import Any

from spmsd.particle.batches import Results
from spmsd_client import wire

_PER_PEAK = ("height", "width", "saturated", "trace")


def at_unit_mass(results: Results) -> Results:
    messages = [m | {p: _sticks(m[p]) for p in wire.POLARITIES if p in m} for m in results.messages]
    return Results(list(map(wire.encode, messages)))


def _sticks(spectrum: dict[str, Any]) -> dict[str, Any]:
    area_at: dict[int, float] = {}
    for mz, area in zip(spectrum["mz"], spectrum["area"], strict=True):
        if mz >= 0.5:
            area_at[round(mz)] = area_at.get(round(mz), 0.0) + area
    masses = sorted(area_at)
    kept = {key: value for key, value in spectrum.items() if key not in _PER_PEAK}
    return kept | {
        "mz": list(map(float, masses)),
        "area": [area_at[mass] for mass in masses],
        "ion": [None] * len(masses),
    }
