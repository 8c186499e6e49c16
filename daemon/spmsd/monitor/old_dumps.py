"""The monitor's dump in the layouts of earlier releases, brought into today's.

Version 1 has no `version` key. It has 64 groups, no types, no ion names, no misses, and a series of two markers.
"""

from typing import Any

import msgspec
import numpy as np

from spmsd._support.arrays import Array
from spmsd.monitor import series
from spmsd.monitor.clock import ParticleClock
from spmsd.monitor.groups import EVERY_PARTICLE, GROUP_BYTES, GROUPS
from spmsd.monitor.health import Health
from spmsd.monitor.hit_rate import HitRate
from spmsd.monitor.plume_finder import PlumeFinder
from spmsd.monitor.plume_rules import PlumeRule
from spmsd.monitor.plume_search import SourcePlumes
from spmsd.monitor.source import COMPANION_MARKER
from spmsd_client._support.errors import UserError

DUMP_VERSION = 2
_OLD_GROUPS = 64
_OLD_STEP_S = 5.0
_OLD_COLUMNS = 8


def upgraded(dumped: dict[str, Any], ship_rule: PlumeRule, plume_marker: str) -> dict[str, Any]:
    """The one plume search of version 1 goes on under `ship_rule`, with its background and any plume in progress."""
    version = dumped.get("version", 1)
    if version > DUMP_VERSION:
        raise UserError(f"the saved windows have version {version}, from a newer spmsd")
    if version == DUMP_VERSION:
        return dumped
    followed = [dumped["slots"].get(name) for name in (plume_marker, COMPANION_MARKER)]
    sources = {name: _source(name, source, ship_rule, followed) for name, source in dumped["sources"].items()}
    return {"version": DUMP_VERSION, "markers": dumped["slots"], "types": {}, "sources": sources}


def _source(name: str, old: dict[str, Any], ship_rule: PlumeRule, followed: list[int | None]) -> dict[str, Any]:
    clock, health, finder = msgspec.msgpack.decode(old["state"], type=tuple[ParticleClock, Health, PlumeFinder])
    plumes = SourcePlumes(name)
    plumes.adopt(ship_rule, finder)
    hit_rate = HitRate()
    buckets = [_bucket(*bucket) for bucket in old["rolling"]["buckets"]]
    last_step, sums = old["series"]
    return {
        "state": msgspec.msgpack.encode((clock, health, plumes, hit_rate.state)),
        "preset_mismatch": False,
        "rolling": {"bins": old["rolling"]["bins"], "names": [""], "buckets": buckets},
        "close_up": old["close_up"],
        "series": _series(last_step, sums.reshape(-1, _OLD_COLUMNS), followed),
        "hit_rate": hit_rate.sums.dump(),
    }


def _bucket(middle_s: float, counts: Array, chunks: list[list[Array]]) -> list[Any]:
    counts = np.pad(counts.reshape(-1, _OLD_GROUPS), ((0, 0), (0, GROUPS - _OLD_GROUPS)))
    return [middle_s, counts.ravel(), np.zeros(GROUPS, np.int64), list(map(_chunk, chunks))]


def _chunk(columns: list[Array]) -> list[Array]:
    if len(columns) == 3:
        first, cell, area = columns
        return [np.pad(first, (0, GROUPS - _OLD_GROUPS), "edge"), cell, area]
    cell, area, peak_count, groups = columns
    bits = np.zeros((len(groups), GROUP_BYTES), np.uint8)
    bits[:, : _OLD_GROUPS // 8] = groups.astype("<u8").view(np.uint8).reshape(-1, _OLD_GROUPS // 8)
    return [cell, area, peak_count, bits.ravel(), np.zeros(len(cell), np.uint16)]


def _series(last_step: int, ring: Array, followed: list[int | None]) -> list[Any]:
    """The old columns: particles, those calibrated, two markers, spectra by polarity, summed shifts by polarity."""
    steps = np.arange(last_step + 1 - len(ring), last_step + 1)
    steps = steps[ring[steps % len(ring), 0] > 0]
    old = ring[steps % len(ring)]
    values = np.full((len(steps), series.COLUMNS), np.nan, np.float32)
    values[:, [EVERY_PARTICLE, series.CALIBRATED_COLUMN]] = old[:, :2]
    for column, group in enumerate(followed, 2):
        if group is not None:
            values[:, group] = old[:, column]
    values[:, series.SPECTRA_COLUMNS] = old[:, 4:6]
    values[:, series.SHIFT_COLUMNS] = old[:, 6:8]
    sums = series.Series().sums
    if len(steps):
        sums.add((steps + 0.5) * _OLD_STEP_S, values, last_step * _OLD_STEP_S)
    return sums.dump()
