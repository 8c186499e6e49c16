"""The values in a request's address, checked."""

import math
from collections.abc import Mapping

from spmsd.particle.instruments import Preset
from spmsd.web.plotting import MzRange
from spmsd_client._support.errors import UserError

Query = Mapping[str, str]
_LARGEST = 2**53
_NARROWEST_TH = 0.1


def number(query: Query, key: str) -> float | None:
    if key not in query:
        return None
    try:
        value = float(query[key])
    except ValueError:
        value = math.nan
    if not abs(value) <= _LARGEST:
        raise UserError(f"{key} must be a number")
    return value


def mz_range(query: Query, preset: Preset) -> MzRange | None:
    """From `low` and `high`, held within the instrument's range. None if neither is given."""
    low = number(query, "low")
    high = number(query, "high")
    if low is None and high is None:
        return None
    low = min(max(low or 0.0, 0.0), preset.max_mz - _NARROWEST_TH)
    high = preset.max_mz if high is None else high
    return low, min(max(high, low + _NARROWEST_TH), preset.max_mz)
