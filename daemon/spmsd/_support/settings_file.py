"""TOML files checked against a type, with errors that name the key."""

import difflib
import re
import tomllib
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from spmsd_client._support.errors import UserError
from spmsd_client._support.text import read_text_and_encoding

_T = TypeVar("_T")
_SECRET_URL = re.compile(r"\b(?!tcp:|ipc:)([A-Za-z][A-Za-z0-9]*://).*")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]{1,20}")
_MOST_QUOTED_CHARACTERS = 120
_TYPE_WORDS = {
    "`str`": "text in quotes",
    "`int`": "a whole number",
    "`float`": "a number",
    "`bool`": "true or false",
    "`array`": "a list in [ ]",
    "`object`": "a table",
}


@dataclass
class _UnknownKey(Exception):
    path: str
    name: str
    known: list[str]


def read_toml(path: Path) -> dict[str, Any]:
    text, encoding = read_text_and_encoding(path)
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise UserError(f"{path}: {error}: {_quoted(line)}{_syntax_hint(line)}") from None
    # Old code pages cannot be told apart. In comments that does no harm.
    if not encoding.startswith("utf") and (guessed := _NOT_ASCII.search(repr(values))):
        doubt = f"{path} is not UTF-8. It was read as {encoding}, which gives {guessed[0]!r}."
        warnings.warn(f"{doubt} If that is wrong, save it as UTF-8.", stacklevel=1)
    return values


def convert(values: dict[str, Any], kind: type[_T], origin: str) -> _T:
    """`values` as a `kind`. Keys may be in any letter case, with - for _, and a list of one may lack its brackets."""
    whole = inspect.type_info(kind)
    try:
        tidied = _tidied(values, whole, origin, "")
    except _UnknownKey as unknown:
        raise UserError(f"{origin}: {unknown.path}: unknown key; {_advice(unknown, whole)}") from None
    try:
        return msgspec.convert(tidied, kind)
    except msgspec.ValidationError as error:
        problem, _, key = str(error).replace(" | null", "").partition(" - at `$.")
        for term, words in _TYPE_WORDS.items():
            problem = problem.replace(term, words)
        raise UserError(": ".join(filter(None, (origin, key.rstrip("`"), problem)))) from None


def _advice(unknown: _UnknownKey, whole: inspect.Type) -> str:
    """A line that is added at the end of a file lands in its last table, so a right key is often in a wrong place."""
    for field in getattr(whole, "fields", ()):
        if field.encode_name == unknown.name:
            return "it belongs above the first table"
        if any(inner.encode_name == unknown.name for inner in getattr(field.type, "fields", ())):
            return f"it belongs under [{field.encode_name}]"
    close = difflib.get_close_matches(unknown.name, unknown.known, 1)
    return f"did you mean {close[0]}?" if close else f"known here: {', '.join(unknown.known)}"


def _quoted(line: str) -> str:
    """Cut off where a URL may hold a password."""
    return _SECRET_URL.sub(r"\1...", line.strip())[:_MOST_QUOTED_CHARACTERS]


def _syntax_hint(line: str) -> str:
    if "\\" in line:
        return "\nPut a Windows path in single quotes."
    if "\xa0" in line or "\u3000" in line:
        return "\nThis line has a special space, as text from a web page may. Type a plain one."
    if re.search(r"=\s*-?\d+,\d", line):
        return "\nWrite numbers with a decimal point."
    return "\nUse straight quotes." if re.search("[\u2018-\u201f]", line) else ""


def _tidied(value: Any, kind: inspect.Type, origin: str, key: str) -> Any:
    if isinstance(kind, inspect.UnionType):
        kind = kind.types[0]
    if isinstance(kind, inspect.VarTupleType) and value is not None:
        items = value if isinstance(value, list | tuple) else [value]
        return [_tidied(item, kind.item_type, origin, key) for item in items]
    if isinstance(kind, inspect.LiteralType) and isinstance(value, str):
        if value.strip().lower() not in kind.values:
            raise UserError(f"{origin}: {key}: {value!r} is not one of {', '.join(map(str, kind.values))}")
        return value.strip().lower()
    if not (isinstance(kind, inspect.StructType) and isinstance(value, dict)):
        return value
    fields = {field.encode_name: field.type for field in kind.fields}
    tidied = {}
    for written, inner in value.items():
        name = written.lower().replace("-", "_")
        path = f"{key}.{written}".lstrip(".")
        if name not in fields:
            raise _UnknownKey(path, name, list(fields))
        if name in tidied:
            raise UserError(f"{origin}: {path}: this key is there twice, in two spellings")
        tidied[name] = _tidied(inner, fields[name], origin, path)
    return tidied
