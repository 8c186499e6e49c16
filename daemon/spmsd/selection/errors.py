"""What a user is told of a selection that cannot be read."""

import difflib
import re
import unicodedata
from collections.abc import Collection

from spmsd_client._support.errors import UserError

_SHOWN_CHARACTERS = 36
_WORDS = ("and", "or", "not", "size", "type", "source", "marker", "calibrated", "mz", "sum")
_WORD = re.compile(r"[\w.\[\]+-]+|[<>=!&|]+|\S")
_ADVICE = {
    "!=": 'write it with not, as in: not type = "ship"',
    "<>": 'write it with not, as in: not type = "ship"',
    "!": "write not",
    "&": "write and",
    "&&": "write and",
    "|": "write or",
    "||": "write or",
    "=>": "write >=",
    "=<": "write <=",
}
# By a terminal of the grammar that could have come next, in order of precedence.
_WANTED = {
    "NOT": "an ion such as V+, or mz( ), sum( ), size, type, source, marker or calibrated",
    "ION": "an ion such as V+, or mz( )",
    "TEXT": 'a name in straight quotes, such as "sea salt"',
    "NUMBER": "a number",
    "_OPEN": "'('",
}
_CHOICES = {
    "COMPARISON": "a comparison (such as >)",
    "AND": "'and'",
    "OR": "'or'",
    "_COMMA": "','",
    "_CLOSE": "')'",
    "$END": "the end",
}


class SelectionError(UserError):
    """The mistake has `length` characters and begins at `position`, counted from 0."""

    def __init__(self, problem: str, text: str, position: int, length: int = 1) -> None:
        super().__init__(problem, text, position, length)
        self.problem = problem
        self.text = text
        self.position = position
        self.length = max(length, 1)

    def __str__(self) -> str:
        first = max(self.position - _SHOWN_CHARACTERS, 0)
        end = self.position + min(self.length, _SHOWN_CHARACTERS)
        before = ("..." if first else "") + _one_line(self.text[first : self.position])
        mistake = _one_line(self.text[self.position : end])
        after = _one_line(self.text[end : end + _SHOWN_CHARACTERS])
        after += "..." if len(self.text) > end + _SHOWN_CHARACTERS else ""
        pointer = " " * _columns(before) + "^" * max(_columns(mistake), 1)
        return f"selection, at character {self.position + 1}: {self.problem}\n{before}{mistake}{after}\n{pointer}"


def unexpected(text: str, position: int, expected: Collection[str]) -> SelectionError:
    """The error for what stands at `position`, where one of the `expected` terminals should."""
    wanted = _wanted(expected)
    found = _WORD.match(text, position)
    if found is None:
        return SelectionError(f"it ends where {wanted} should follow", text, len(text.rstrip()))
    word = found[0]
    problem = f"expected {wanted}, not {word[:_SHOWN_CHARACTERS]!r}"
    if advice := _advice(word, expected):
        problem += f"; {advice}"
    return SelectionError(problem, text, position, len(word))


def _wanted(expected: Collection[str]) -> str:
    for terminal, words in _WANTED.items():
        if terminal in expected:
            return words
    return " or ".join(words for terminal, words in _CHOICES.items() if terminal in expected)


def _advice(word: str, expected: Collection[str]) -> str | None:
    if word in _ADVICE:
        return _ADVICE[word]
    if word in "\"'" and "TEXT" in expected:
        return "the closing quote is missing"
    if not word.isascii():
        return "use plain letters, signs and quotes"
    if word == "," and "PERCENT" in expected:
        return "write numbers with a decimal point, and no commas"
    close = difflib.get_close_matches(word.lower(), [w for w in _WORDS if w.upper() in expected], 1, 0.65)
    if close:
        return f"did you mean {close[0]}?"
    if "ION" in expected and re.fullmatch(r"[+-]?\d+", word):
        return f"a whole mass is written mz({word})"
    if "ION" in expected and re.fullmatch(r"[A-Z\[][\w\[\]]{0,20}", word):
        return f"an ion ends in its charge: {word}+ or {word}-"
    if "NOT" in expected and word.isalpha():
        return 'a type is written as in: type = "ship"'
    return None


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _columns(text: str) -> int:
    """Its width in a terminal, where Chinese characters take two."""
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)
