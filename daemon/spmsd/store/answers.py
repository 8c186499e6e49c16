"""What the daemon's queries ask of the helper process. Arguments and results are plain, so the daemon imports none."""

from pathlib import Path

from spmsd.selection import parse
from spmsd.store.history import Filter, shared_history
from spmsd.store.journal.database import first_page


def find(
    journal_path: Path, where: str | None, start: float | None, end: float | None, source: str | None, most: int
) -> tuple[int, list[bytes]]:
    """How many stored particles fit, and the first of them."""
    chosen = Filter(start, end, source, None if where is None else parse(where))
    count, particles = shared_history(journal_path.parent).find(chosen, most)
    return count, [particle.message for particle in first_page(particles, most)]
