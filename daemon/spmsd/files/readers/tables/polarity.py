"""Where a table has its polarity: in a column of any name, in the sign of m/z, or nowhere."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from spmsd.files.readers.items import ReadOptions
from spmsd.files.readers.numerals import is_missing, whole_number
from spmsd.files.readers.tables.headers import POLARITY_WORD, folded, letters_of
from spmsd.files.readers.tables.layout import Layout
from spmsd_client._support.errors import Damaged

_WORDS = {"cation": "pos", "cations": "pos", "plus": "pos", "anion": "neg", "anions": "neg", "minus": "neg"}
# What a cell stands for, by its token. A single sign or letter could be a placeholder or a "no" as well.
_BY_WORD = {"pos": "pos", "neg": "neg", "+": "pos", "-": "neg", "p": "pos", "n": "neg", "1": "pos", "-1": "neg"}
# FATES and YAADA write 0 for negative ions.
_BY_ANY = _BY_WORD | {"0": "neg"}
_MAY_HOLD_DIGITS = ("specid", "spec", "spectrum", "mode", "side", "channel", "charge", "z", "sign", "detector")
# Whole masses that particles show in nearly one polarity only: Na, K and their kin; CN, Cl, CNO, NO2, NO3, HSO4.
_TELLTALES = dict.fromkeys((23, 27, 39, 41, 56), "pos") | dict.fromkeys((16, 17, 26, 35, 42, 46, 62, 97), "neg")
_MOST_TOKENS = 4
_JUNK = "\0"


@lru_cache(maxsize=1024)
def token_of(cell: str) -> str:
    """One spelling for all that mean the same: `pos` for `Positive ions`, `ESI+` and `Na+`; `1` for `1.0`."""
    text = folded(cell[:40]).lstrip("'")
    if (number := whole_number(text)) is not None:
        return str(number)
    if is_missing(text) and text not in ("-", "\u2013"):
        return ""
    word = POLARITY_WORD.match(text)
    if word and re.fullmatch(
        r"[\W_]*(ions?|mode|scan|ion mode|spectrum|polarity|极|极性|模式)?\W*", text[word.end() :]
    ):
        return "pos" if word[1] else "neg"
    if re.fullmatch(r".*[a-z)\]]\d*[+-]|\([+-]\)|[+-]ve", text):
        return "pos" if "+" in text else "neg"
    return _WORDS.get(text, text.replace("\u2013", "-"))


class Polarities(NamedTuple):
    """How the polarity of a row is told."""

    column: int | None
    by_token: dict[str, str]
    # Without a column, of peaks whose m/z has no minus. None if nothing says.
    otherwise: str | None

    def of_cell(self, cell: str) -> str | None:
        """None for an empty one. Raises ValueError."""
        token = token_of(cell)
        if token and token not in self.by_token:
            raise ValueError(f"the polarity {cell[:20]!r} is neither pos nor neg")
        return self.by_token.get(token)


AS_FATES = Polarities(1, _BY_ANY, None)


@dataclass
class _Candidate:
    tokens: Counter[str] = field(default_factory=Counter)
    # The area beside a token at the masses that tell a polarity. Counts would not do, as noise has every mass.
    beside: dict[tuple[str, str], float] = field(default_factory=lambda: defaultdict(float))

    def share_of(self, meanings: dict[str, str]) -> float:
        return sum(self.tokens[token] for token in meanings) / max(self.tokens.total(), 1)

    def speaks_against(self, meanings: dict[str, str]) -> bool:
        """Whether most of the telling area has the other polarity than these meanings would give it."""
        against = sum(area for (token, told), area in self.beside.items() if meanings.get(token, told) != told)
        return 2 * against > sum(self.beside.values())

    def by_chemistry(self) -> dict[str, str]:
        """The meaning of its two values, if the masses beside them leave no doubt."""
        tokens = [token for token, _ in self.tokens.most_common(2)]
        if len(tokens) < 2 or self.share_of(dict.fromkeys(tokens, "")) < 0.9:
            return {}
        for pos, neg in (tokens, tokens[::-1]):
            pairs = ((pos, "pos", "neg"), (neg, "neg", "pos"))
            if all(self.beside[token, own] > 2 * self.beside[token, other] for token, own, other in pairs):
                return {pos: "pos", neg: "neg"}
        return {}


class PolarityColumns:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._named = layout.columns.get("polarity")
        used = layout.meanings()
        free = [index for index in range(len(layout.headers)) if index not in used]
        self._candidates = {index: _Candidate() for index in (free[:50] if self._named is None else [self._named])}
        self.has_minus = False

    def observe(self, cells: list[str], mz: float | None = None, area: float = 0.0) -> None:
        told = None if mz is None else "neg" if mz < 0 else _TELLTALES.get(round(mz))
        for index, candidate in list(self._candidates.items()):
            if not (token := token_of(cells[index])):
                continue
            if token not in candidate.tokens and token not in _BY_ANY and len(candidate.tokens) >= _MOST_TOKENS:
                token = _JUNK
            candidate.tokens[token] += 1
            if told:
                candidate.beside[token, told] += abs(area)
            if token == _JUNK and index != self._named and candidate.share_of(_BY_WORD) < 0.5:
                del self._candidates[index]

    def decide(self, path: Path, options: ReadOptions) -> Polarities:
        """Raises Damaged where a column seems to be the polarity, and cannot be read for sure."""

        def say(text: str) -> None:
            options.notes.say(text, path)

        if self._named is not None:
            return Polarities(self._named, self._meanings(self._named, say), None)
        sided = [column.polarity for column in (*self._layout.peaks, *self._layout.masses)]  # type: ignore[attr-defined]
        if self.has_minus or all(sided):
            return Polarities(None, {}, "pos")
        if options.settings.columns.polarity != "":
            for index in sorted(filter(self._holds_polarities, self._candidates), key=self._count, reverse=True):
                say(f"the column {self._name(index)} is taken as the polarity; --column polarity= leaves it out")
                return Polarities(index, self._meanings(index, say), None)
        if options.settings.polarity or options.settings.columns.polarity == "":
            return Polarities(None, {}, options.settings.polarity)
        for index, candidate in self._candidates.items():
            if candidate.by_chemistry():
                raise Damaged(
                    f"the column {self._name(index)} may be the polarity; say so with --column polarity={index + 1}, "
                    "or give all peaks one with --polarity"
                )
        return Polarities(None, {}, options.polarity_in_name(path))

    def _name(self, index: int) -> str:
        return repr(self._layout.headers[index].text[:40] or index + 1)

    def _count(self, index: int) -> int:
        return self._candidates[index].tokens.total()

    def _holds_polarities(self, index: int) -> bool:
        candidate = self._candidates[index]
        tokens = candidate.tokens
        if candidate.share_of({"pos": "", "neg": ""}) > 0.8 or (tokens["+"] and candidate.share_of(_BY_WORD) > 0.8):
            return True
        pairs = [("p", "n"), ("1", "-1")]
        name = letters_of(self._layout.headers[index].text)
        if name in _MAY_HOLD_DIGITS:
            pairs += [("1", "0"), ("-1", "-1"), ("-", "-"), *([("0", "0")] if name == "specid" else [])]
        return any(all(map(tokens.get, pair)) and candidate.share_of(dict.fromkeys(pair, "")) > 0.95 for pair in pairs)

    def _meanings(self, index: int, say: Callable[[str], None]) -> dict[str, str]:
        candidate = self._candidates[index]
        if not candidate.tokens or (candidate.share_of(_BY_WORD) > 0.8 and not candidate.tokens.keys() & {"0", "2"}):
            return _BY_WORD
        if found := candidate.by_chemistry():
            reading = " and ".join(f"{token} as {polarity}" for token, polarity in found.items())
            say(f"the polarity {reading} is read from the masses beside it")
            return found
        if candidate.share_of(_BY_ANY) > 0.8 and not candidate.speaks_against(_BY_ANY):
            say("the polarity 1 is read as pos and 0 as neg")
            return _BY_ANY
        values = ", ".join(token for token in candidate.tokens if token != _JUNK)
        raise Damaged(
            f"the polarity column {self._name(index)} holds {values}, which the masses do not explain; "
            "write pos and neg, or 1 and -1"
        )
