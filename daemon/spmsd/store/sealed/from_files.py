"""Particles from files as a state folder without a daemon, so that the same queries serve both."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from spmsd.particle.batches import Results
from spmsd.store.journal.connection import WritingConnection
from spmsd.store.journal.schema import FILE_NAME, Row
from spmsd.store.sealed.columns import sealed_batch
from spmsd.store.sealed.sealing import BATCH_ROWS, miss_table, write_segment
from spmsd.store.sealed.segments import FOLDER_NAME, MOST_MISSES, MOST_PARTICLES, Segment

_MOST_SEGMENT_BYTES = 48 * 2**20


def write_history(state_dir: Path, batches: Iterable[Results], misses: Iterable[Sequence[Any]]) -> None:
    WritingConnection(state_dir / FILE_NAME).close()
    folder = state_dir / FOLDER_NAME
    folder.mkdir()
    end_n = 0
    for bodies in _segment_bodies(batches):
        first_n = end_n
        rows = [Row(n, 0.0, 0.0, 0, 0, 0, body, b"") for n, body in enumerate(bodies, first_n)]
        sealed = [sealed_batch(rows[at : at + BATCH_ROWS], first_n) for at in range(0, len(rows), BATCH_ROWS)]
        end_n += len(rows)
        write_segment(Segment(end_n, 0, False, first_n, 0, folder), sealed, miss_table([]))
    numbered: Iterator[Any] = ((number, end_n, *miss[:3], miss[3] or "") for number, miss in enumerate(misses))
    while some := list(itertools.islice(numbered, MOST_MISSES)):
        write_segment(Segment(end_n, some[-1][0] + 1, False, end_n, 0, folder), [], miss_table(some))


def _segment_bodies(batches: Iterable[Results]) -> Iterator[list[bytes]]:
    bodies: list[bytes] = []
    size_bytes = 0
    for batch in batches:
        for body in batch.bodies:
            bodies.append(body)
            size_bytes += len(body)
            if len(bodies) == MOST_PARTICLES or size_bytes > _MOST_SEGMENT_BYTES:
                yield bodies
                bodies = []
                size_bytes = 0
    if bodies:
        yield bodies
