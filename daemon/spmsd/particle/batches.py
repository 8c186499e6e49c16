"""Calibrated particles on their way to a writer or an analysis, in whichever form each needs."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

from spmsd.particle.table import ParticleTable
from spmsd_client import wire
from spmsd_client._support.errors import UserError

BATCH_PARTICLES = 500


def tables_of(messages: Iterable[Mapping[str, Any]]) -> Iterator[ParticleTable]:
    remaining = iter(messages)
    while some := list(itertools.islice(remaining, BATCH_PARTICLES)):
        try:
            yield ParticleTable.from_messages(some)
        except (KeyError, TypeError) as error:
            raise UserError(f"these are not calibrated particles: {error} is missing or wrong") from None


class Results:
    def __init__(self, bodies: list[bytes], table: ParticleTable | None = None) -> None:
        self.bodies, self._table = bodies, table

    def __len__(self) -> int:
        return len(self.bodies)

    @cached_property
    def messages(self) -> list[dict[str, Any]]:
        return list(map(wire.decode, self.bodies))

    @cached_property
    def table(self) -> ParticleTable:
        return ParticleTable.from_messages(self.messages) if self._table is None else self._table
