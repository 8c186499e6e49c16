"""Holds back the particles of a source that has no coarse axis, until one is found."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from spmsd.pipeline.jobs import Axes, AxisSearch
from spmsd.pipeline.settings import CalibrationSettings
from spmsd_client.wire import Header

MAX_HELD_PARTICLES = 1000
MAX_HELD_BYTES = 96 * 2**20
_MAX_SOURCES = 256
_T = TypeVar("_T")


@dataclass
class _Pool(Generic[_T]):
    next_search_at: int
    wanted: tuple[bool, bool] = (False, False)
    bodies: list[bytes] = field(default_factory=list)
    size_bytes: int = 0
    searched: int = 0
    searching: bool = False
    # None once the wait is given up. The search goes on, but particles pass and fail.
    held: list[_T] | None = field(default_factory=list)


class AxisGate(Generic[_T]):
    """Has no clock and does no searching: the caller runs what `next_search` gives and reports to `resolve`."""

    def __init__(self, settings: CalibrationSettings, first_search_at: int) -> None:
        self.found: dict[str, Axes] = {}
        self._ignore_given = settings.find_axis
        self._first_search_at = first_search_at
        self._configured = (settings.axis.pos is not None, settings.axis.neg is not None)
        self._pools: dict[str, _Pool[_T]] = {}

    def hold_behind(self, source: str, item: _T) -> bool:
        """Keep something that must not overtake a source's held particles. False if there are none."""
        held = self._pools[source].held if source in self._pools else None
        if held:
            held.append(item)
        return bool(held)

    @property
    def held_count(self) -> int:
        return sum(len(pool.held or ()) for pool in self._pools.values())

    def admit(self, header: Header, body: bytes, item: _T) -> bool:
        """True if the particle may pass. If not, `item` is kept and comes back from `resolve` or `give_up`."""
        pos = header.pos
        neg = header.neg
        if not (self._pools or self._ignore_given) and (pos is None or pos.has_axis) and (neg is None or neg.has_axis):
            return True
        lacks = self._lacks(header)
        pool = self._pools.get(header.source)
        if pool is None:
            if not any(lacks) or len(self._pools) + len(self.found) >= _MAX_SOURCES:
                return True
            pool = self._pools[header.source] = _Pool(self._first_search_at)
        if pool.held or any(lacks):
            pool.wanted = (pool.wanted[0] or lacks[0], pool.wanted[1] or lacks[1])
            if pool.held is not None or not self._is_full(pool):
                pool.bodies.append(body)
                pool.size_bytes += len(body)
            if pool.held is not None:
                pool.held.append(item)
                return False
        return True

    def next_search(self, impatient: bool = False) -> tuple[str, AxisSearch] | None:
        """A search that is due. When `impatient`, any new particle makes one due."""
        for source, pool in self._pools.items():
            count = len(pool.bodies)
            due = count >= pool.next_search_at or self._is_full(pool) or (impatient and pool.held is not None)
            if due and count > pool.searched and not pool.searching:
                pool.searching = True
                pool.searched = count
                if count >= pool.next_search_at:
                    pool.next_search_at = 2 * count
                return source, AxisSearch(pool.bodies[:MAX_HELD_PARTICLES], pool.wanted)
        return None

    def resolve(self, source: str, axes: Axes) -> list[_T]:
        """Take a search's answer. Returns the items that may now pass."""
        pool = self._pools[source]
        known = self.found.get(source, (None, None))
        pool.searching = False
        self.found[source] = known = (known[0] or axes[0], known[1] or axes[1])
        pool.wanted = (pool.wanted[0] and known[0] is None, pool.wanted[1] and known[1] is None)
        if not any(pool.wanted):
            return self._pools.pop(source).held or []
        if not self._is_full(pool):
            return []
        self._pools[source] = _Pool(MAX_HELD_PARTICLES // 4, held=None)
        return pool.held or []

    def give_up(self) -> list[_T]:
        """Let every held item pass."""
        items = [item for pool in self._pools.values() for item in pool.held or ()]
        for pool in self._pools.values():
            pool.held = None
        return items

    def _is_full(self, pool: _Pool[_T]) -> bool:
        all_bytes = sum(other.size_bytes for other in self._pools.values())
        return len(pool.held or pool.bodies) >= MAX_HELD_PARTICLES or all_bytes >= MAX_HELD_BYTES

    def _lacks(self, header: Header) -> tuple[bool, bool]:
        pos, neg = (
            sent is not None
            and found is None
            and (self._ignore_given or (sent.by_flight_time and not (sent.has_axis or configured)))
            for sent, found, configured in zip(
                (header.pos, header.neg), self.found.get(header.source, (None, None)), self._configured, strict=True
            )
        )
        return pos, neg
