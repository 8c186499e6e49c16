"""Calibrated particles on their way to a writer or an analysis, in whichever form each needs."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from spmsd._support.arrays import Bools
from spmsd.particle.definition import PublishedParticle, decode_published
from spmsd.particle.table import ParticleTable
from spmsd.particle.to_messages import Remainder, particles_of
from spmsd_client import wire
from spmsd_client._support.errors import UserError

BATCH_PARTICLES = 500


def tables_of(messages: Iterable[Mapping[str, Any]]) -> Iterator[ParticleTable]:
    remaining = iter(messages)
    while some := list(itertools.islice(remaining, BATCH_PARTICLES)):
        yield checked_table(some)


def checked_table(messages: Sequence[Mapping[str, Any]]) -> ParticleTable:
    """The table of maps that a user's program hands over."""
    try:
        return ParticleTable.from_messages(messages)
    except (KeyError, TypeError, AttributeError) as error:
        raise UserError(f"these are not calibrated particles: {error} is missing or wrong") from None


class Results:
    """A batch of published particles. Each form is made when it is first asked for."""

    def __init__(self, bodies: list[bytes], table: ParticleTable | None = None) -> None:
        self.bodies = bodies
        if table is not None:
            self.table = table

    @staticmethod
    def of(particles: list[PublishedParticle], table: ParticleTable | None = None) -> "Results":
        results = Results(list(map(wire.encode, particles)), table)
        results.particles = particles
        return results

    def __len__(self) -> int:
        return len(self.bodies)

    @cached_property
    def particles(self) -> list[PublishedParticle]:
        return list(map(decode_published, self.bodies))

    @cached_property
    def messages(self) -> list[dict[str, Any]]:
        """As plain maps, which is how JSON and the Python API have them."""
        return list(map(wire.decode, self.bodies))

    @cached_property
    def table(self) -> ParticleTable:
        return ParticleTable.from_particles(self.particles)

    def select(self, keep: Bools) -> "Results":
        """The particles for which `keep` is true."""
        return self if keep.all() else self.part(keep)

    def part(self, keep: Bools) -> "Results":
        return Results(list(itertools.compress(self.bodies, keep)), self.table.select(keep))


class LazyResults(Results, ABC):
    """Makes its messages only if they are asked for. An analysis needs the table alone, which is many times quicker."""

    def __init__(self, table: ParticleTable) -> None:
        self.table = table

    def __len__(self) -> int:
        return len(self.table)

    @abstractmethod
    def make_particles(self) -> list[PublishedParticle]: ...

    @cached_property
    def particles(self) -> list[PublishedParticle]:
        return self.make_particles()

    @cached_property
    def bodies(self) -> list[bytes]:  # type: ignore[override]
        return list(map(wire.encode, self.particles))


class TableResults(LazyResults):
    """As an engine leaves them when it is not asked for messages."""

    def __init__(self, table: ParticleTable, remainder: Remainder) -> None:
        super().__init__(table)
        self.remainder = remainder

    def make_particles(self) -> list[PublishedParticle]:
        return list(particles_of(self.table, self.remainder))
