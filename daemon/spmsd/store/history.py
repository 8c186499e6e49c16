"""Questions about stored particles, by time, source and selection. Nothing here writes to the state folder."""

import functools
import itertools
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Concatenate, NamedTuple, ParamSpec, Self, TypeVar

import numpy as np

from spmsd._support.arrays import Floats, Ints
from spmsd.particle import ParticleTable
from spmsd.particle.batches import Results
from spmsd.store.journal.database import JournalFile
from spmsd.store.journal.reader import JournalReader
from spmsd.store.queries import series, streams
from spmsd.store.queries.dataset import Dataset, Expired
from spmsd.store.queries.sampling import spread_places
from spmsd.store.queries.series import By, HitRate, Intervals, Series
from spmsd.store.queries.sql import Filter
from spmsd.store.queries.streams import StoredMiss
from spmsd.store.queries.summary import Summary, summary_of, where_misses_are_told
from spmsd.store.sealed.columns import messages_of
from spmsd.store.sealed.from_files import write_history
from spmsd.store.sealed.segments import Segments
from spmsd_client._support.errors import UserError

__all__ = ["Filter", "History", "HitRate", "Series", "StoredMiss", "StoredParticle", "Summary", "shared_history"]

_T = TypeVar("_T")
_P = ParamSpec("_P")
EVERYTHING = Filter()
# Converting more than this would hold up the sealing that makes it needless.
_MOST_UNSEALED_UNDER_A_DAEMON = 400_000


class StoredParticle(NamedTuple):
    n: int  # on files, its place in them
    message: bytes  # as published
    raw: bytes | None  # as sent, if that is kept


def _up_to_date(method: Callable[Concatenate["History", _P], _T]) -> Callable[Concatenate["History", _P], _T]:
    @functools.wraps(method)
    def refreshed(history: "History", /, *arguments: _P.args, **keywords: _P.kwargs) -> _T:
        history._refresh()
        try:
            return method(history, *arguments, **keywords)
        except Expired:
            history._refresh()
            return method(history, *arguments, **keywords)

    return refreshed


class History:
    """Safe while a daemon writes, and each call sees what has come since the last. For one thread at a time."""

    def __init__(self, path: Path, on_damage: Callable[[str, str], None] | None = None) -> None:
        """`path` is a state folder or a journal. With `on_damage`, `bodies` and `tables` pass over damaged files."""
        self.path = path
        self._journal = JournalFile(path)
        self._reader = JournalReader(path, on_damage)
        self._on_damage = on_damage
        self._dataset = Dataset(self._journal)
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    @classmethod
    def of_batches(cls, batches: Iterable[Results], misses: Iterable[Sequence[Any]] = ()) -> Self:
        """In a temporary folder, until it is closed. A miss begins with time, size_nm, count and source."""
        folder = tempfile.TemporaryDirectory(prefix="spmsd-history-")
        try:
            write_history(Path(folder.name), batches, misses)
            history = cls(Path(folder.name))
        except BaseException:
            folder.cleanup()
            raise
        history._folder = folder
        return history

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._dataset.close()
        if self._folder:
            self._folder.cleanup()

    @_up_to_date
    def summary(self) -> Summary:
        return summary_of(self._dataset)

    @_up_to_date
    def count(self, chosen: Filter = EVERYTHING) -> int:
        return sum(self._dataset.counts(chosen).values())

    @_up_to_date
    def series(self, chosen: Filter, every_s: float, by: By = None, origin_s: float = 0.0) -> Series:
        """Intervals begin at `origin_s` and every `every_s` from there.

        Expired particles count too, if the intervals are whole hours and `chosen` has no selection and no rules.
        """
        return Intervals(self._dataset, chosen, every_s, origin_s, with_misses=False).series(by)

    @_up_to_date
    def sizes(self, chosen: Filter, edges_nm: Floats) -> dict[str, Ints]:
        """By type, which is "" for particles without one."""
        return series.particles_by_size(self._dataset, chosen, edges_nm)

    @_up_to_date
    def hit_rate(self, chosen: Filter, every_s: float, origin_s: float = 0.0) -> HitRate | None:
        """Of the chosen sources and times for which misses are told. None if no chosen source tells any."""
        if (sized := self._with_misses(chosen)) is None:
            return None
        intervals = Intervals(self._dataset, sized, every_s, origin_s, with_misses=True)
        return HitRate(intervals.starts, intervals.series(None).particles, intervals.misses())

    @_up_to_date
    def hit_rate_by_size(self, chosen: Filter, edges_nm: Floats) -> HitRate | None:
        """Also None if no miss has a size within the edges: every bin would then read 100 %."""
        if (sized := self._with_misses(chosen)) is None:
            return None
        misses = series.misses_by_size(self._dataset, sized, edges_nm)
        if not misses.any():
            return None
        hits = sum(series.particles_by_size(self._dataset, sized, edges_nm).values(), np.zeros_like(misses))
        return HitRate(np.asarray(edges_nm[:-1], float), hits, misses)

    @_up_to_date
    def sample(self, chosen: Filter, most: int) -> ParticleTable:
        """All that fit, or at most `most` of them, spread evenly. The same each time."""
        batches: list[Any] = []
        for part, places in spread_places(self._dataset.counts(chosen), most).items():
            batches += self._dataset.chosen_in_part(chosen, part, places)
        return streams.typed(streams.joined_table(batches), chosen)

    @_up_to_date
    def find(self, chosen: Filter, most: int, skipped: int = 0) -> tuple[int, list[StoredParticle]]:
        """How many fit, and in order of n the first `most` after `skipped`, without their inputs."""
        counts = self._dataset.counts(chosen)
        found: list[StoredParticle] = []
        for (part, count), before in zip(counts.items(), itertools.accumulate([0, *counts.values()]), strict=False):
            places = np.arange(max(skipped - before, 0), min(skipped + most - before, count))
            for batch in self._dataset.chosen_in_part(chosen, part, places) if len(places) else ():
                found += map(StoredParticle, batch["stored_n"].to_pylist(), messages_of(batch), itertools.repeat(None))
        return sum(counts.values()), found

    def particle_at(self, chosen: Filter, index: int) -> StoredParticle | None:
        """In order of n, from 0."""
        _, found = self.find(chosen, 1, index)
        if not found:
            return None
        inputs = self._reader.page("raw", found[0].n, found[0].n + 1, most_rows=1)
        return found[0]._replace(raw=(inputs[0][1] or None) if inputs else None)

    def bodies(self, chosen: Filter = EVERYTHING) -> Iterator[list[bytes]]:
        """As they were published, in order of n."""
        for batch in streams.fitting(self._dataset, self._reader, chosen, self._on_damage):
            yield batch.bodies if isinstance(batch, Results) else messages_of(batch)

    def tables(self, chosen: Filter = EVERYTHING) -> Iterator[ParticleTable]:
        for batch in streams.fitting(self._dataset, self._reader, chosen, self._on_damage):
            yield streams.typed(batch.table if isinstance(batch, Results) else streams.table_of(batch), chosen)

    def misses(self, chosen: Filter = EVERYTHING) -> Iterator[StoredMiss]:
        """In order of arrival, by time and source alone."""
        return streams.misses(self._journal, chosen)

    def plumes(self, start: float | None = None, end: float | None = None) -> list[dict[str, Any]]:
        """The stored plumes that reach into a range, the oldest first."""
        first, last = Filter(start, end).times
        plumes = [plume for plume in self._reader.events("plume") if plume["start"] < last]
        reaching = [plume for plume in plumes if plume.get("end") is None or plume["end"] >= first]
        return sorted(reaching, key=lambda plume: plume["start"])

    def _refresh(self) -> None:
        first_n, end_n = self._journal.span()
        unsealed = end_n - max(first_n, Segments.beside(self._journal.path).end_n)
        if unsealed > _MOST_UNSEALED_UNDER_A_DAEMON and self._journal.is_being_sealed():
            raise UserError(f"the daemon has yet to seal {unsealed:,} particles; try again in a few minutes")
        self._dataset.refresh()

    def _with_misses(self, chosen: Filter) -> Filter | None:
        if chosen.where is not None:
            raise UserError("a hit rate takes no selection, as a missed particle has no spectrum")
        return where_misses_are_told(self._dataset, chosen)


@functools.lru_cache(maxsize=4)
def shared_history(path: Path) -> History:
    """For functions that run in the helper process, which then keeps what earlier calls have read."""
    return History(path)
