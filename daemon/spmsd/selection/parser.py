"""From a selection's text to its tree."""

import math
import re
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, cast

from lark import Lark, Token, Transformer, UnexpectedInput, v_args

from spmsd.chemistry.formula import Ion, parse_ion
from spmsd.selection import tree
from spmsd.selection.errors import SelectionError, unexpected
from spmsd.selection.spellings import spellings_of
from spmsd.selection.tree import Comparison, Selection, Signal
from spmsd_client._support.errors import UserError

MAX_CHARACTERS = 2000
MAX_TERMS = 100
MAX_DEPTH = 20
MAX_WHOLE_MASS = 10_000
_MAX_ION_CHARACTERS = 100


def parse(text: str, respell: bool = True) -> Selection:
    """Raises SelectionError. Without `respell`, an ion is found only by the very name that the text gives it."""
    if len(text) > MAX_CHARACTERS:
        problem = f"it has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}"
        raise SelectionError(problem, text[: 2 * MAX_CHARACTERS], MAX_CHARACTERS)
    if not text.strip():
        raise SelectionError("it is empty; write one such as: V+ and size < 500", text, 0)
    selection = _tree_or_error(text, respell)
    # Raised out here, so that it does not carry the parser's state along as its context, which cannot be pickled.
    if isinstance(selection, SelectionError):
        raise selection
    if sum(1 for _ in tree.terms_of(selection)) > MAX_TERMS:
        raise SelectionError(f"it has more than {MAX_TERMS} terms; sum( ) takes several ions in one", text, 0)
    return selection


def quote(name: str) -> str:
    """`name` as it must stand after `type =` or `source =`."""
    return '"' + re.sub(r'(["\\])', r"\\\1", name) + '"'


@cache
def _parser(respell: bool) -> Lark:
    # The tree is built as the text is read, with no recursion, so no nesting can overflow the stack.
    grammar = Path(__file__).with_name("selection.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", transformer=_Builder(respell))


def _tree_or_error(text: str, respell: bool) -> Selection | SelectionError:
    try:
        try:
            return cast(Selection, _parser(respell).parse(text))
        except UnexpectedInput as error:
            return _explained(error, text)
    except _Mistake as mistake:
        return SelectionError(mistake.problem, text, mistake.token.start_pos or 0, len(mistake.token))


def _explained(error: Any, text: str) -> SelectionError:
    at_end = getattr(getattr(error, "token", None), "type", None) == "$END"
    position = len(text) if at_end else error.pos_in_stream
    return unexpected(text, position, error.interactive_parser.accepts())


class _Mistake(Exception):
    def __init__(self, problem: str, token: Token) -> None:
        self.problem = problem
        self.token = token


@v_args(inline=True)
class _Builder(Transformer[Token, Selection]):
    """A method for each rule of the grammar."""

    def __init__(self, respell: bool) -> None:
        super().__init__()
        self._respell = respell

    def either(self, *parts: Any) -> Selection:
        return _shallow(tree.Or(parts[::2]), parts[1])

    def both(self, *parts: Any) -> Selection:
        return _shallow(tree.And(parts[::2]), parts[1])

    def negation(self, word: Token, term: Selection) -> Selection:
        return _shallow(tree.Not(term), word)

    def ion(self, name: Token) -> Signal:
        ion = _ion(str(name), name)
        return Signal(ion.polarity, spellings_of(ion) if self._respell else (ion.name,), ())

    def mass(self, _word: Token, number: Token) -> Signal:
        mass = float(number)
        if not (mass.is_integer() and 0 < abs(mass) <= MAX_WHOLE_MASS):
            problem = f"mz( ) takes a whole mass from 1 to {MAX_WHOLE_MASS:,}, with a minus sign for negative ions"
            raise _Mistake(problem, number)
        return Signal(int(mass < 0), (), (int(abs(mass)),))

    def sum(self, word: Token, *parts: Signal) -> Signal:
        ions = tuple(dict.fromkeys(ion for part in parts for ion in part.ions))
        masses = tuple(dict.fromkeys(mass for part in parts for mass in part.masses))
        if len({part.polarity for part in parts}) > 1:
            raise _Mistake("sum( ) takes peaks of one polarity", word)
        if ions and masses:
            raise _Mistake("sum( ) takes either ions or whole masses", word)
        return Signal(parts[0].polarity, ions, masses)

    def amount(self, peaks: Signal, comparison: Token, number: Token, percent: Token | None) -> Signal:
        value = _number(number) / 100 if percent else _number(number)
        return replace(peaks, comparison=_comparison(comparison), value=value, is_share=bool(percent))

    def size(self, _word: Token, comparison: Token, number: Token, unit: Token | None) -> Selection:
        is_um = unit is not None and unit.lower() != "nm"
        return tree.Size(_comparison(comparison), round(_number(number) * 1000, 9) if is_um else _number(number))

    def named(self, word: Token, comparison: Token, text: Token) -> Selection:
        if _comparison(comparison) != "=":
            raise _Mistake(f"{word} can only be compared with =", comparison)
        name = re.sub(r"""\\(["'\\])""", r"\1", text[1:-1])
        if re.search("[\ud800-\udfff]", name):
            raise _Mistake("this name is not valid text", text)
        if word.type == "MARKER":
            return tree.HasMarker(_ion(name, text).name)
        return tree.TypeIs(name) if word.type == "TYPE" else tree.SourceIs(name)

    def calibrated(self, _word: Token) -> Selection:
        return tree.Calibrated()


def _shallow(selection: Selection, word: Token) -> Selection:
    if tree.depth_of(selection) > MAX_DEPTH:
        raise _Mistake(f"and, or and not are nested more than {MAX_DEPTH} deep", word)
    return selection


def _ion(name: str, token: Token) -> Ion:
    if len(name) > _MAX_ION_CHARACTERS:
        raise _Mistake(f"an ion's name may have {_MAX_ION_CHARACTERS} characters", token)
    try:
        return parse_ion(name)
    except UserError as error:
        advice = "; letter case matters, as in Fe+ and HSO4-" if name.islower() or name.isupper() else ""
        raise _Mistake(f"{error}{advice}", token) from None


def _number(token: Token) -> float:
    if not 0 <= float(token) < math.inf:
        raise _Mistake("an area, a share or a size is a finite number, and not negative", token)
    return float(token)


def _comparison(token: Token) -> Comparison:
    return cast(Comparison, str(token).replace("==", "="))
