"""The language that picks particles, the types that are written in it, and ART-2a classes of a table."""

from spmsd.selection.errors import SelectionError
from spmsd.selection.evaluator import Selector, matches
from spmsd.selection.parser import parse, quote
from spmsd.selection.tree import Selection

__all__ = ["Selection", "SelectionError", "Selector", "matches", "parse", "quote"]
