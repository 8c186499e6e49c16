"""What was guessed or left out while reading."""

from collections.abc import Callable
from pathlib import PurePath

_MOST_REMEMBERED = 1000


class Notes:
    """Says each thing once, however many files it holds for."""

    def __init__(self, on_note: Callable[[str], None] | None = None) -> None:
        self._on_note = on_note
        self._said: set[str] = set()
        # For `spmsd inspect`: gets the name of a file, and what each of its columns was taken for.
        self.on_columns: Callable[[str, list[tuple[str, str]]], None] | None = None

    def say(self, text: str, first_in: PurePath | None = None) -> None:
        if text in self._said or self._on_note is None:
            return
        if len(self._said) == _MOST_REMEMBERED:
            self._said.clear()
        self._said.add(text)
        self._on_note(f"{first_in.name}: {text}" if first_in else text)
