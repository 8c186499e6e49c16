"""What this run of the daemon has counted."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from spmsd._support.arrays import Ints
from spmsd.particle import STATUSES, ParticleTable
from spmsd_client._support.logs import LimitedLog
from spmsd_client.wire.inbound import REASONS

LATENCY_BOUNDS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0, 30.0)


@dataclass
class Counters:
    received: int = 0
    published: int = 0
    lost: int = 0
    late: int = 0
    repeated: int = 0
    rejected: dict[str, int] = field(default_factory=lambda: dict.fromkeys(REASONS, 0))
    spectra: Ints = field(default_factory=lambda: np.zeros((2, len(STATUSES)), np.int64))
    markers: Counter[str] = field(default_factory=Counter)
    types: Counter[str] = field(default_factory=Counter)
    misses: int = 0
    latency_counts: Ints = field(default_factory=lambda: np.zeros(len(LATENCY_BOUNDS_S) + 1, np.int64))
    latency_sum_s: float = 0.0
    _log: LimitedLog = field(default_factory=LimitedLog)

    def reject(self, reason: str, detail: str, input: str) -> None:
        self.rejected[reason] += 1
        self._log.warning("message_rejected", reason=reason, detail=detail, input=input or "backfill")

    def add(self, table: ParticleTable, latencies_s: list[float]) -> None:
        for polarity, status in enumerate(table.spectra["status"].T):
            self.spectra[polarity] += np.bincount(status[status >= 0], minlength=len(STATUSES))
        self.markers.update(dict(zip(table.marker_names, (table.marker_area > 0).sum(axis=0).tolist(), strict=True)))
        # The first count is that of the particles without a type.
        by_type = np.bincount(table.particles["type"] + 1, minlength=len(table.type_names) + 1)[1:]
        self.types.update(dict(zip(table.type_names, by_type.tolist(), strict=True)))
        bounds_passed = np.searchsorted(LATENCY_BOUNDS_S, latencies_s)
        self.latency_counts += np.bincount(bounds_passed, minlength=len(self.latency_counts))
        self.latency_sum_s += sum(latencies_s)
