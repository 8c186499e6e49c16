"""Calibration of a whole archive, on any number of workers and with the same result.

Batches are cut by content alone, and each starts from what a fixed earlier batch had learned.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from spmsd.particle.instruments import PRESETS
from spmsd.pipeline.axis_gate import AxisGate
from spmsd.pipeline.executors import Executor, Pending
from spmsd.pipeline.jobs import Job, Learned, Outcome
from spmsd.pipeline.settings import CalibrationSettings
from spmsd_client import wire

BATCH_PARTICLES = 1024
BATCH_BYTES = 4 * 2**20
MAX_BATCHES_UNDER_WAY = 32
_FIRST_READING = 256
_CATCH_UP_PARTICLES = 16
_FIRST_SEARCH_AT = 64

# A particle's bytes, and where they came from.
Input = tuple[bytes, str]


def calibrate_archive(
    inputs: Iterable[Input],
    settings: CalibrationSettings,
    executor: Executor,
    on_rejected: Callable[[str, str], None],
    with_messages: bool = True,
) -> Iterator[Outcome]:
    """Outcomes in order. `on_rejected` gets the origin of each bad particle and what is wrong with it."""
    gate: AxisGate[tuple[Input, str]] = AxisGate(settings, _FIRST_SEARCH_AT)
    learned: dict[str, Learned] = {}
    # A sum of weak spectra runs on from batch to batch, so each must wait for the last.
    in_turn = PRESETS[settings.instrument].co_add
    under_way: deque[tuple[Pending, list[str]]] = deque()

    def finish_oldest() -> Outcome:
        pending, origins = under_way.popleft()
        outcome: Outcome = pending.result()
        learned.update(outcome.learned)
        for rejection in outcome.rejections:
            on_rejected(origins[rejection.place], rejection.detail)
        return outcome

    for number, batch in enumerate(_batches(_with_axes(inputs, gate, executor, on_rejected))):
        # Early batches wait for more of those before them, while there is most to learn.
        while len(under_way) > (0 if in_turn else min(1 + number // 2, MAX_BATCHES_UNDER_WAY - 1)):
            yield finish_oldest()
        bodies = [body for (body, _), _ in batch]
        sources = {source for _, source in batch}
        axes = {source: gate.found[source] for source in sources & gate.found.keys()}
        if new := sources - learned.keys():
            # A first reading, so that a source's first particles are calibrated as well as its last.
            firsts = [body for (body, _), source in batch if source in new][:_FIRST_READING]
            reading = executor.submit(Job(firsts, {}, axes, _CATCH_UP_PARTICLES)).result()
            learned.update({source: Learned(taught.priors) for source, taught in reading.learned.items()})
        job = Job(
            bodies,
            {source: learned[source] for source in sources & learned.keys()},
            axes,
            0 if in_turn else _CATCH_UP_PARTICLES,
            with_messages,
            for_journal=False,
        )
        under_way.append((executor.submit(job), [origin for (_, origin), _ in batch]))
    while under_way:
        yield finish_oldest()


def _with_axes(
    inputs: Iterable[Input],
    gate: AxisGate[tuple[Input, str]],
    executor: Executor,
    on_rejected: Callable[[str, str], None],
) -> Iterator[tuple[Input, str]]:
    """Each input and its source, once that source has an axis or is given up on."""

    def searched(impatient: bool) -> Iterator[tuple[Input, str]]:
        while due := gate.next_search(impatient):
            yield from gate.resolve(due[0], executor.submit(due[1]).result())

    for count, (body, origin) in enumerate(inputs, 1):
        try:
            header = wire.peek(body)
        except wire.BadMessage as error:
            on_rejected(origin, error.detail)
            continue
        item = (body, origin), header.source
        if passes := gate.admit(header, body, item):
            yield item
        if not passes or count % _FIRST_SEARCH_AT == 0:
            yield from searched(impatient=False)
    yield from searched(impatient=True)
    yield from gate.give_up()


def _batches(items: Iterable[tuple[Input, str]]) -> Iterator[list[tuple[Input, str]]]:
    batch: list[Any] = []
    size_bytes = 0
    for item in items:
        batch.append(item)
        size_bytes += len(item[0][0])
        if len(batch) == BATCH_PARTICLES or size_bytes >= BATCH_BYTES:
            yield batch
            batch = []
            size_bytes = 0
    if batch:
        yield batch
