"""When to seal, what to delete, and what to warn of. These are only decisions: no file and no clock."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from spmsd.store.journal.connection import Contents
from spmsd.store.sealed.segments import MOST_MISSES, MOST_PARTICLES, Segment
from spmsd.store.settings import JournalSettings

_GB = 1e9
_DAY_S = 86400
_MOST_SEGMENT_BYTES = 40 * 2**20
# A segment is deleted whole, so it is small beside each limit.
_SEGMENTS_IN_THE_SIZE_LIMIT = 8
_SEGMENTS_IN_THE_AGE_LIMIT = 16
_SEGMENTS_ON_THE_DISK = 32
_RUSH_PARTICLES_PER_S = 1000
_USUAL_MIN_FREE_BYTES = 0.5 * _GB
_WARNING_MARGIN_BYTES = 1.5 * _GB
_MOST_SHARE_OF_A_DISK = 0.1
# Another program that fills the disk must not take the whole campaign with it.
_LEAST_SHARE_KEPT_FOR_ROOM = 0.5


class Usage(NamedTuple):
    settings: JournalSettings
    uptime_s: float
    free_bytes: int
    disk_bytes: int
    journal: Contents
    flushed_end_n: int
    particles_per_s: float
    oldest_unsealed_uptime_s: float | None

    @property
    def segment_bytes(self) -> int:
        """Of the particles in a segment, as the journal has them."""
        by_limit = self.settings.max_size_gb * _GB / _SEGMENTS_IN_THE_SIZE_LIMIT
        return max(int(min(_MOST_SEGMENT_BYTES, by_limit, self.disk_bytes / _SEGMENTS_ON_THE_DISK)), 1)

    @property
    def segment_particles(self) -> int:
        return min(MOST_PARTICLES, self.segment_bytes // max(self.journal.particle_bytes, 1) + 1)

    @property
    def has_backlog(self) -> bool:
        """As after an upgrade. Sealing will then free much of the journal."""
        return self.journal.end_n - self.journal.first_n > 3 * self.segment_particles

    @property
    def room_bytes(self) -> int:
        return self.free_bytes + self.journal.unused_bytes

    @property
    def min_free_bytes(self) -> float:
        if self.settings.min_free_gb is None:
            return min(_USUAL_MIN_FREE_BYTES, _MOST_SHARE_OF_A_DISK * self.disk_bytes)
        return self.settings.min_free_gb * _GB

    @property
    def low_bytes(self) -> float:
        """With less room than this, the operator is warned."""
        return self.min_free_bytes + min(_WARNING_MARGIN_BYTES, _MOST_SHARE_OF_A_DISK * self.disk_bytes)

    def is_due_for_sealing(self, sealed_end_n: int, sealed_end_miss: int) -> bool:
        journal = self.journal
        if sealed_end_n - journal.first_n > 2 * self.segment_particles:
            # The journal has yet to let go of what is sealed, which meanwhile takes room twice.
            return False
        if self.particles_per_s > _RUSH_PARTICLES_PER_S and not self.has_backlog:
            # While a burst is caught up with, the cores are better left to it.
            return False
        count = self.flushed_end_n - max(sealed_end_n, journal.first_n)
        miss_count = journal.end_miss - max(sealed_end_miss, journal.first_miss)
        age_s = 0 if self.oldest_unsealed_uptime_s is None else self.uptime_s - self.oldest_unsealed_uptime_s
        is_old = count > 0 and age_s > self.settings.max_age_days * _DAY_S / _SEGMENTS_IN_THE_AGE_LIMIT
        return count >= self.segment_particles or miss_count >= MOST_MISSES or is_old


class Plan(NamedTuple):
    size_share: float  # of its limit
    age_share: float
    expired: tuple[Segment, ...]
    # Only while nothing can be sealed are particles deleted straight from the journal, before this one.
    trimmed_end_n: int


class Retention:
    def __init__(self) -> None:
        self._most_sealed_bytes = 0
        self._most_journal_bytes = 0

    def plan(self, usage: Usage, kept: Mapping[Segment, int], can_seal: bool, warned_of: set[str]) -> Plan:
        """`kept` has each segment's size, the oldest first. Nothing goes for a "limit" or for "room" unwarned."""
        settings = usage.settings
        is_catching_up = can_seal and usage.has_backlog
        journal_bytes = usage.journal.used_bytes
        if is_catching_up:
            journal_bytes = min(journal_bytes, 2 * usage.segment_bytes)
        sealed_bytes = sum(kept.values())
        size_bytes = sealed_bytes + journal_bytes
        self._most_sealed_bytes = max(self._most_sealed_bytes, sealed_bytes)
        self._most_journal_bytes = max(self._most_journal_bytes, journal_bytes)

        surplus_bytes = 0.0
        oldest_uptime_s = -math.inf
        if "limit" in warned_of:
            surplus_bytes = size_bytes - settings.max_size_gb * _GB
            oldest_uptime_s = usage.uptime_s - settings.max_age_days * _DAY_S
        if "room" in warned_of and not is_catching_up:
            if kept:
                spare_bytes = sealed_bytes - _LEAST_SHARE_KEPT_FOR_ROOM * self._most_sealed_bytes
            else:
                spare_bytes = journal_bytes - _LEAST_SHARE_KEPT_FOR_ROOM * self._most_journal_bytes
            surplus_bytes = max(surplus_bytes, min(usage.min_free_bytes - usage.room_bytes, spare_bytes))

        expired = []
        for segment, segment_bytes in kept.items():
            if surplus_bytes <= 0 and segment.uptime_s >= oldest_uptime_s:
                break
            expired.append(segment)
            surplus_bytes -= segment_bytes
        trimmed_end_n = 0
        if surplus_bytes > 0 and not (can_seal or expired):
            share = surplus_bytes / max(usage.journal.used_bytes, 1)
            trimmed_end_n = usage.journal.first_n + math.ceil(share * (usage.journal.end_n - usage.journal.first_n))
        age_s = usage.uptime_s - next((segment.uptime_s for segment in kept), usage.uptime_s)
        size_share = size_bytes / (settings.max_size_gb * _GB)
        return Plan(size_share, age_s / (settings.max_age_days * _DAY_S), tuple(expired), trimmed_end_n)
