"""What was understood, guessed or left out while reading."""

from collections.abc import Callable
from pathlib import PurePath

_MOST_REMEMBERED = 1000


class Notes:
    """Says each guess once, however many files it holds for."""

    def __init__(self, on_note: Callable[[str], None] | None = None) -> None:
        self._on_note = on_note
        self._said: set[str] = set()

    def say(self, text: str, first_in: PurePath | None = None) -> None:
        if text in self._said or self._on_note is None:
            return
        if len(self._said) == _MOST_REMEMBERED:
            self._said.clear()
        self._said.add(text)
        self._on_note(f"{first_in.name}: {text}" if first_in else text)

    def on_format(self, description: str, file_count: int) -> None:
        """Of each input. Only `spmsd inspect` takes note of this and the next."""

    def on_columns(self, file_name: str, columns: list[tuple[str, str]]) -> None:
        """Of each table: a column's header, and what it is taken for."""
