"""From the queue of arrivals to outcomes in the same order.

An idle worker gets whatever waits, so a lone particle goes at once and batches form under load.
"""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from spmsd.pipeline.axis_gate import AxisGate
from spmsd.pipeline.failure import failed_outcome
from spmsd.pipeline.jobs import Job, Learned, Outcome
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.service.workers.channel import Crashed
from spmsd.service.workers.pool import Worker, WorkerPool
from spmsd_client._support.logs import log
from spmsd_client.wire import Header

MAX_LEARNED_SOURCES = 64
_BATCH_PARTICLES, _BATCH_BYTES = 256, 2 * 2**20
# What Python adds to each waiting message.
_OVERHEAD_BYTES = 250
_FIRST_SEARCH_AT, _SEARCH_AGAIN_S, _LONGEST_HOLD_S, _SEARCH_TIMEOUT_S = 16, 2.0, 600.0, 120.0
_FATAL_STRIKES = 2


class Arrived(NamedTuple):
    body: bytes
    source: str
    input: str  # empty if it came by backfill
    at: float


class Note(NamedTuple):
    """Something that must take effect only after the particles that came before it: a heartbeat, say."""

    source: str
    content: Any


@dataclass(eq=False)
class Batch:
    particles: list[Arrived]
    notes: list[Note] = field(default_factory=list)
    outcome: Outcome | None = None
    # How often it was alone in a worker that crashed, and when last.
    strikes: int = 0
    struck_at: float = 0.0


class Dispatcher:
    def __init__(self, settings: CalibrationSettings, pool: WorkerPool[Batch | str], timeout_s: float) -> None:
        """A pool's task is a batch, or the name of the source whose axes are sought."""
        self.gate: AxisGate[Arrived | Note] = AxisGate(settings, _FIRST_SEARCH_AT)
        self.learned: dict[str, Learned] = {}
        self.particle_count = self.size_bytes = 0  # between `put` and `finished`
        self.pool = pool
        self._method = settings.method
        self._timeout_s = timeout_s
        self._queue: deque[Arrived | Note] = deque()
        self._batches: deque[Batch] = deque()
        self._retries: deque[Batch] = deque()
        self._searched_at = self._nothing_held_at = time.monotonic()

    @property
    def is_empty(self) -> bool:
        return not (self._queue or self._batches or self.particle_count)

    def put(self, header: Header, particle: Arrived) -> None:
        self.particle_count += 1
        self.size_bytes += len(particle.body) + _OVERHEAD_BYTES
        if self.gate.admit(header, particle.body, particle):
            self._queue.append(particle)

    def put_note(self, note: Note) -> None:
        self.size_bytes += _OVERHEAD_BYTES
        if not self.gate.hold_behind(note.source, note):
            self._queue.append(note)

    def release_held(self) -> None:
        self._queue.extend(self.gate.give_up())

    def dispatch(self, now: float) -> None:
        idle = self.pool.idle()
        if not self.gate.held_count:
            self._nothing_held_at = now
        elif now - self._nothing_held_at > _LONGEST_HOLD_S:
            self.release_held()
        if idle and (due := self.gate.next_search(impatient=now - self._searched_at > _SEARCH_AGAIN_S)):
            self._searched_at = now
            idle.pop().start(due[0], due[1], _SEARCH_TIMEOUT_S)
        while idle and self._retries:
            # A fresh worker, so that whatever struck the others is not blamed on this particle.
            fresh = [worker for worker in idle if worker.born_at > self._retries[0].struck_at]
            if not fresh:
                return
            idle.remove(fresh[0])
            self._start(fresh[0], self._retries.popleft())
        while self._queue and (idle or isinstance(self._queue[0], Note)):
            batch = self._take(-(-len(self._queue) // len(idle)) if idle else 0)
            self._batches.append(batch)
            if batch.particles:
                self._start(idle.pop(0), batch)

    def collect(self, ready: dict[Any, int], now: float) -> None:
        for task, answer in self.pool.collect(ready, now):
            if isinstance(answer, Crashed):
                log.error("job_crashed", cause=answer.cause)
            if isinstance(task, str):
                axes = (None, None) if isinstance(answer, Crashed) else answer
                if any(axes):
                    log.info("axis_found", source=task, pos=repr(axes[0]), neg=repr(axes[1]))
                self._queue.extend(self.gate.resolve(task, axes))
                self._searched_at = now
            elif isinstance(answer, Crashed):
                self._retry(task, now)
            else:
                task.outcome = answer
                for source, learned in answer.learned.items():
                    self.learned.pop(source, None)
                    self.learned[source] = learned
                while len(self.learned) > MAX_LEARNED_SOURCES:
                    del self.learned[next(iter(self.learned))]

    def finished(self) -> Iterator[Batch]:
        while self._batches and (self._batches[0].outcome is not None or not self._batches[0].particles):
            batch = self._batches.popleft()
            self.particle_count -= len(batch.particles)
            self.size_bytes -= sum(len(p.body) for p in batch.particles) + _OVERHEAD_BYTES * (
                len(batch.particles) + len(batch.notes)
            )
            yield batch

    def _take(self, share: int) -> Batch:
        batch, size_bytes, most = Batch([]), 0, min(share, _BATCH_PARTICLES)
        while self._queue:
            item = self._queue[0]
            if isinstance(item, Note):
                batch.notes.append(item)
            elif len(batch.particles) < most and size_bytes < _BATCH_BYTES:
                batch.particles.append(item)
                size_bytes += len(item.body)
            else:
                break
            self._queue.popleft()
        return batch

    def _start(self, worker: Worker[Batch | str], batch: Batch) -> None:
        sources = {particle.source for particle in batch.particles}
        learned = {source: self.learned[source] for source in sources if source in self.learned}
        axes = {source: self.gate.found[source] for source in sources if source in self.gate.found}
        worker.start(batch, Job([particle.body for particle in batch.particles], learned, axes), self._timeout_s)

    def _retry(self, batch: Batch, now: float) -> None:
        if len(batch.particles) > 1:
            # One by one, to find out whether any of them is the cause.
            singles = [Batch([particle]) for particle in batch.particles]
            singles[-1].notes = batch.notes
            place, batches = self._batches.index(batch), list(self._batches)
            self._batches = deque(batches[:place] + singles + batches[place + 1 :])
            self._retries.extend(singles)
            return
        batch.strikes += 1
        if batch.strikes == _FATAL_STRIKES:
            log.error("particle_failed", source=batch.particles[0].source, reason="it crashed a worker twice")
            batch.outcome = failed_outcome(batch.particles[0].body, self._method, "it crashed a worker twice")
            return
        replaced = len(self.pool.workers) < self.pool.size or any(w.born_at >= now for w in self.pool.workers)
        batch.struck_at = now if replaced else 0.0
        self._retries.appendleft(batch)
