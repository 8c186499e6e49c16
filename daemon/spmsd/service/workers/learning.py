"""What the stream has taught about each source, under one preset."""

from spmsd.pipeline.jobs import Axes, Learned, merge_learned

MAX_LEARNED_SOURCES = 64


class Learning:
    def __init__(self) -> None:
        self.by_source: dict[str, Learned] = {}
        self.found_axes: dict[str, Axes] = {}
        # Tells what was learned before the last `forget` from what was learned since.
        self.generation = 0

    def take(self, source: str, started_from: Learned | None, taught: Learned) -> None:
        """What a batch has taught. Others may have been taken since it started."""
        current = self.by_source.pop(source, None)
        self.by_source[source] = merge_learned(current, started_from, taught)
        if len(self.by_source) > MAX_LEARNED_SOURCES:
            del self.by_source[next(iter(self.by_source))]

    def forget(self) -> None:
        self.by_source.clear()
        self.found_axes.clear()
        self.generation += 1
