"""Our own JSON Lines and msgpack output, read back as it was written."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from spmsd.files.readers.detect import Format
from spmsd.files.readers.items import Item, ReadOptions, Skipped
from spmsd.files.readers.reading import OnDamage, items_of
from spmsd.particle import ParticleTable, decode_published
from spmsd.particle.batches import BATCH_PARTICLES, Results
from spmsd_client import wire
from spmsd_client._support.errors import Damaged


def holds_results(files: list[Path], known: Format, options: ReadOptions) -> bool:
    """Whether its particles are calibrated ones, to judge by the first."""
    with suppress(ValueError, StopIteration):
        first = next(item for item in items_of(files, known, options) if isinstance(item, Item)).content
        return "markers" in (wire.decode_fields(first) if isinstance(first, bytes) else first)
    return False


def message_results(files: list[Path], known: Format, options: ReadOptions, on_damage: OnDamage) -> Iterator[Results]:
    waiting: list[Item] = []
    try:
        for item in items_of(files, known, options):
            if isinstance(item, Skipped):
                on_damage(str(files[0]), item.cause)
            elif isinstance(item, Item):
                waiting.append(item)
            if len(waiting) == BATCH_PARTICLES:
                yield from _checked(waiting, files[0], on_damage)
                waiting = []
    except Damaged as error:
        on_damage(str(files[0]), str(error))
    yield from _checked(waiting, files[0], on_damage)


def _checked(items: list[Item], path: Path, on_damage: OnDamage) -> Iterator[Results]:
    try:
        bodies = [item.content if isinstance(item.content, bytes) else _packed(item.content) for item in items]
        particles = list(map(decode_published, bodies))
        results = Results(bodies, ParticleTable.from_particles(particles))
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        if len(items) == 1:
            on_damage(f"{path}, {items[0].place}", f"not a calibrated particle: {error}")
            return
        for item in items:
            yield from _checked([item], path, on_damage)
    else:
        results.particles = particles
        yield results


def _packed(fields: dict[str, Any]) -> bytes:
    """JSON has null where the message had NaN."""
    for polarity in wire.POLARITIES:
        spectrum = fields.get(polarity)
        for key in ("mz", "width") if isinstance(spectrum, dict) else ():
            if None in (values := fields[polarity].get(key) or ()):
                fields[polarity][key] = [math.nan if value is None else value for value in values]
    return wire.encode({"v": 1, **fields})
