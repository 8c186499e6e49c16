"""From the queue of arrivals to outcomes in the same order.

An idle worker gets whatever waits, so a lone particle goes at once and batches form under load.
"""

import math
import time
from collections import deque
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple

from msgspec import Struct

from spmsd.pipeline.axis_gate import AxisGate
from spmsd.pipeline.failure import failed_outcome
from spmsd.pipeline.jobs import Job, Learned, Outcome
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.service.workers.channel import Crashed
from spmsd.service.workers.learning import Learning
from spmsd.service.workers.pool import Worker, WorkerPool
from spmsd_client._support.logs import log
from spmsd_client.wire import Header

_BATCH_PARTICLES = 384
# A busy worker gets its next job once so many wait.
_NEXT_JOB_PARTICLES = 128
_BATCH_BYTES = 2 * 2**20
_BACKLOG_PARTICLES = 100
# What Python adds to each waiting message.
OVERHEAD_BYTES = 250
_FIRST_SEARCH_AT = 16
_SEARCH_AGAIN_S = 2.0
_LONGEST_HOLD_S = 600.0
_SEARCH_TIMEOUT_S = 120.0
_FATAL_CRASHES = 2


class Arrived(Struct, gc=False):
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
    # What its job was given, and the generation of the learning then.
    started_from: dict[str, Learned] = field(default_factory=dict)
    generation: int = 0
    # How often it was alone in a worker that crashed, and when last.
    crashes: int = 0
    crashed_at: float = 0.0


class Dispatcher:
    def __init__(
        self, settings: CalibrationSettings, pool: WorkerPool[Batch | str], learning: Learning, timeout_s: float
    ) -> None:
        """A pool's task is a batch, or the name of the source whose axes are sought."""
        self.gate: AxisGate[Arrived | Note] = AxisGate(settings, _FIRST_SEARCH_AT)
        self.gate.found = learning.found_axes
        self.learning = learning
        # Both count what is between `put` and `take_finished`.
        self.particle_count = 0
        self.size_bytes = 0
        self.pool = pool
        self._method = settings.method
        self._timeout_s = timeout_s
        self._queue: deque[Arrived | Note] = deque()
        self._batches: deque[Batch] = deque()
        self._retries: deque[Batch] = deque()
        self._searched_at = time.monotonic()
        self._nothing_held_at = self._searched_at

    @property
    def is_empty(self) -> bool:
        return not (self._queue or self._batches or self.particle_count)

    @property
    def has_finished(self) -> bool:
        """Whether the oldest batch is."""
        return bool(self._batches) and (self._batches[0].outcome is not None or not self._batches[0].particles)

    @property
    def has_backlog(self) -> bool:
        return self.particle_count > _BACKLOG_PARTICLES or self.gate.held_count > 0

    def put(self, headers: list[Header], particles: list[Arrived]) -> None:
        bodies = [particle.body for particle in particles]
        self.particle_count += len(particles)
        self.size_bytes += sum(map(len, bodies)) + OVERHEAD_BYTES * len(particles)
        self._queue.extend(compress(particles, map(self.gate.admit, headers, bodies, particles)))

    def put_note(self, note: Note) -> None:
        self.size_bytes += OVERHEAD_BYTES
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
            source, search = due
            idle.pop().start(source, search, _SEARCH_TIMEOUT_S)
        while idle and self._retries:
            # A fresh worker, so that whatever killed the others is not blamed on this particle.
            fresh = [worker for worker in idle if worker.born_at > self._retries[0].crashed_at]
            if not fresh:
                return
            idle.remove(fresh[0])
            self._start(fresh[0], self._retries.popleft())
        while self._queue and (idle or isinstance(self._queue[0], Note)):
            batch = self._take(math.ceil(len(self._queue) / len(idle)) if idle else 0)
            self._batches.append(batch)
            if batch.particles:
                self._start(idle.pop(0), batch)
        if len(self._queue) >= _NEXT_JOB_PARTICLES and not (self._retries or self.gate.held_count):
            self._hand_out_next_jobs()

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
                if task.generation == self.learning.generation:
                    for source, taught in answer.learned.items():
                        self.learning.take(source, task.started_from.get(source), taught)

    def take_finished(self) -> Batch:
        batch = self._batches.popleft()
        self.particle_count -= len(batch.particles)
        self.size_bytes -= sum(len(particle.body) for particle in batch.particles)
        self.size_bytes -= OVERHEAD_BYTES * (len(batch.particles) + len(batch.notes))
        return batch

    def unfinished(self) -> list[Arrived]:
        """In order, but without those that wait for an axis."""
        in_batches = [particle for batch in self._batches for particle in batch.particles]
        return in_batches + [item for item in self._queue if isinstance(item, Arrived)]

    def _hand_out_next_jobs(self) -> None:
        """So that workers go on while the loop publishes. No lone particle waits so: a crash would be blamed on it."""
        for worker in self.pool.with_one_task():
            if len(self._queue) < _NEXT_JOB_PARTICLES or not isinstance(first := self._queue[0], Arrived):
                return
            if len(first.body) >= _BATCH_BYTES:
                return
            self._batches.append(self._take(_BATCH_PARTICLES))
            self._start(worker, self._batches[-1])

    def _take(self, share: int) -> Batch:
        batch = Batch([])
        size_bytes = 0
        most = min(share, _BATCH_PARTICLES)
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
        known = self.learning.by_source
        batch.started_from = {source: known[source] for source in sources if source in known}
        batch.generation = self.learning.generation
        axes = {source: self.gate.found[source] for source in sources if source in self.gate.found}
        bodies = [particle.body for particle in batch.particles]
        worker.start(batch, Job(bodies, batch.started_from, axes), self._timeout_s)

    def _retry(self, batch: Batch, now: float) -> None:
        if len(batch.particles) > 1:
            # One by one, to find out whether any of them is the cause.
            singles = [Batch([particle]) for particle in batch.particles]
            singles[-1].notes = batch.notes
            batches = list(self._batches)
            place = batches.index(batch)
            self._batches = deque(batches[:place] + singles + batches[place + 1 :])
            self._retries.extend(singles)
            return
        batch.crashes += 1
        if batch.crashes == _FATAL_CRASHES:
            log.error("particle_failed", source=batch.particles[0].source, reason="it crashed a worker twice")
            batch.outcome = failed_outcome(batch.particles[0].body, self._method, "it crashed a worker twice")
            return
        replaced = len(self.pool.workers) < self.pool.size or any(w.born_at >= now for w in self.pool.workers)
        batch.crashed_at = now if replaced else 0.0
        self._retries.appendleft(batch)
