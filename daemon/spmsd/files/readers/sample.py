"""Cells from all along a column, in bounded memory."""

_MOST_CELLS = 1000


class Sample:
    """Holds every cell at first, then every second, every fourth, and so on."""

    def __init__(self) -> None:
        self.cells: list[str] = []
        self.count = 0
        self._every = 1

    def add(self, cell: str) -> None:
        if self.count % self._every == 0:
            self.cells.append(cell[:100])
        self.count += 1
        if len(self.cells) > _MOST_CELLS:
            del self.cells[1::2]
            self._every *= 2
