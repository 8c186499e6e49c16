"""Taking sealed particles out of the journal and giving their room back, in steps too small to hold up the loop."""

from contextlib import suppress
from pathlib import Path

from spmsd.store.journal.connection import PAGE_BYTES, WritingConnection
from spmsd.store.journal.writer import JournalWriter
from spmsd.store.retention import Usage
from spmsd.store.upkeep import Sealed

_STEP_BYTES = 2**20
_STEP_MISSES = 4000
# With no particle for this long, nothing waits for the loop, and steps are larger.
_QUIET_S = 5.0
_QUIET_STEPS = 8
# The latest particles stay although they are sealed: subscribers and the next start ask for those.
_KEPT_SHARE_OF_A_SEGMENT = 8
_STEPS_IN_A_LOG = 4
_QUIET_LOG_BYTES = 4 * 2**20
_FORGET_EVERY_S = 1.0
_REWRITE_EVERY_S = 3600.0


class JournalShrinker:
    def __init__(self, journal: JournalWriter) -> None:
        self._journal = journal
        self._end_n = journal.end_n
        self._grown_at: float | None = None
        self._forget_at = 0.0
        self._rewrite_at = 0.0

    def step(self, usage: Usage, sealed: Sealed, now: float) -> None:
        arrived = self._journal.end_n - self._end_n
        self._end_n = self._journal.end_n
        if arrived or self._grown_at is None:
            self._grown_at = now
        is_quiet = now - self._grown_at > _QUIET_S
        # On a full disk, a step must fit into what room the log has left.
        step_bytes = min(
            _STEP_BYTES * (_QUIET_STEPS if is_quiet else 1), self._journal.most_log_bytes // _STEPS_IN_A_LOG
        )
        if now >= self._forget_at:
            self._forget_at = now + _FORGET_EVERY_S
            self._forget(usage, sealed)
        # However fast particles come, they must leave faster.
        most_rows = step_bytes // max(usage.journal.particle_bytes, 1) + (0 if self._journal.fault else 2 * arrived) + 1
        is_short_of_room = self._journal.fault is not None or usage.free_bytes < 2 * usage.segment_bytes
        if is_short_of_room and usage.journal.unused_bytes:
            self._give_room_back(usage, step_bytes, now)
        has_removed = self._remove(usage, sealed, most_rows)
        if is_short_of_room:
            return

        is_tight = usage.free_bytes < usage.low_bytes
        # Shrinking moves pages, which is wasted on those that are about to go. So is giving up the next segment's room.
        is_settled = not has_removed and (not usage.has_backlog or sealed.fault is not None)
        is_worth_it = is_tight or is_quiet or usage.journal.unused_bytes > 2 * usage.segment_bytes
        if usage.journal.unused_bytes and is_settled and is_worth_it:
            self._give_room_back(usage, step_bytes, now)
        elif is_quiet and is_settled and not is_tight and self._is_log_long():
            self._journal.checkpoint("TRUNCATE")

    def _remove(self, usage: Usage, sealed: Sealed, most_rows: int) -> bool:
        contents = usage.journal
        # The last particle always stays, as the numbering goes on from it.
        reach_n = min(contents.first_n + most_rows, contents.end_n - 1)
        reach_miss = contents.first_miss + _STEP_MISSES
        kept_from = max(contents.end_n - usage.segment_particles // _KEPT_SHARE_OF_A_SEGMENT, sealed.first_kept_n)
        end_n = max(min(sealed.end_n, kept_from, reach_n), contents.first_n)
        end_miss = min(sealed.end_miss, reach_miss, contents.end_miss)
        trimmed_end_n = min(sealed.plan.trimmed_end_n, reach_n) if sealed.plan else 0
        # SQLite logs every page that a deleted row was on.
        logged_bytes = (max(end_n, trimmed_end_n) - contents.first_n) * contents.particle_bytes
        # A few at a time would cost a transaction for each particle that arrives.
        is_worth_it = end_n > contents.first_n and end_n in (sealed.end_n, reach_n, sealed.first_kept_n)
        if is_worth_it or end_miss > contents.first_miss:
            self._journal.attempt(lambda journal: journal.remove_sealed(end_n, end_miss), logged_bytes)
        elif trimmed_end_n > contents.first_n:
            self._journal.attempt(lambda journal: journal.remove_unsealed(trimmed_end_n, reach_miss), logged_bytes)
        else:
            return False
        return True

    def _forget(self, usage: Usage, sealed: Sealed) -> None:
        is_trimming = sealed.plan is not None and sealed.plan.trimmed_end_n > 0
        first_kept_n = usage.journal.first_n if is_trimming else sealed.first_kept_n
        if first_kept_n and self._journal.fault is None:
            self._journal.attempt(lambda journal: journal.forget(first_kept_n))

    def _give_room_back(self, usage: Usage, step_bytes: int, now: float) -> None:
        contents = usage.journal
        if self._journal.attempt(lambda journal: journal.can_shrink_in_steps):
            self._journal.attempt(lambda journal: journal.shrink(step_bytes // PAGE_BYTES), step_bytes)
            if contents.unused_bytes <= step_bytes or self._journal.fault:
                # Only now does the file become shorter.
                self._journal.checkpoint("PASSIVE")
        # Rewriting takes room for two copies of what is in use.
        elif now >= self._rewrite_at and not usage.has_backlog and usage.free_bytes > 3 * contents.used_bytes:
            self._rewrite_at = now + _REWRITE_EVERY_S
            self._journal.attempt(WritingConnection.rewrite, contents.used_bytes)
            self._journal.checkpoint("PASSIVE")

    def _is_log_long(self) -> bool:
        with suppress(OSError):
            return Path(f"{self._journal.path}-wal").stat().st_size > _QUIET_LOG_BYTES
        return False
