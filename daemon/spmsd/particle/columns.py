"""The ways in which a field of the published particle is held in NumPy records, and read back."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Bools

# By field, the texts that its indexes point into.
Names = dict[str, Sequence[str]]


class RecordField(NamedTuple):
    name: str
    dtype: str
    blank: float


@dataclass(frozen=True)
class Column:
    """A number or a flag. Where the message has none, the record has `blank`."""

    dtype: str = "f8"
    blank: float = math.nan

    def record_fields(self, name: str) -> list[RecordField]:
        return [RecordField(name, self.dtype, self.blank)]

    def store(self, values: Sequence[Any], records: Array, name: str, names: Names) -> None:
        if self.blank == self.blank and None in values:
            values = [self.blank if value is None else value for value in values]
        records[name] = np.array(values, self.dtype)

    def load(self, records: Array, name: str, names: Names) -> list[Any]:
        # x == x is false for NaN, and quicker than a call.
        return [value if value == value else None for value in records[name].tolist()]

    def is_given(self, records: Array, name: str) -> Bools:
        """For each record, whether its message has a value here."""
        return np.asarray(~np.isnan(records[name]))

    def load_spans(self, records: Array, name: str, names: Names, spans: Sequence[slice]) -> Iterator[list[Any]]:
        """A list for each span of the records."""
        return map(self.load(records, name, names).__getitem__, spans)


@dataclass(frozen=True)
class AlwaysColumn(Column):
    """A number that is never left out of the message: NaN stays NaN."""

    def load(self, records: Array, name: str, names: Names) -> list[Any]:
        return records[name].tolist()  # type: ignore[no-any-return]

    def is_given(self, records: Array, name: str) -> Bools:
        return np.ones(len(records), bool)

    def load_spans(self, records: Array, name: str, names: Names, spans: Sequence[slice]) -> Iterator[list[Any]]:
        values = records[name].copy().data
        return map(memoryview.tolist, map(values.__getitem__, spans))


@dataclass(frozen=True)
class NameColumn(Column):
    """Text, as an index into `choices`, or else into names that the table keeps. -1 stands for none."""

    dtype: str = "i8"
    blank: float = -1
    choices: tuple[str, ...] = ()

    def store(self, values: Sequence[Any], records: Array, name: str, names: Names) -> None:
        distinct = dict.fromkeys(values)
        names[name] = self.choices or tuple(value for value in distinct if isinstance(value, str))
        index_of = {text: index for index, text in enumerate(names[name])}
        if not self.choices:
            index_of = dict.fromkeys(distinct, -1) | index_of
        records[name] = list(map(index_of.__getitem__, values))

    def load(self, records: Array, name: str, names: Names) -> list[Any]:
        texts = [*(self.choices or names[name]), None]
        return np.array(texts, object)[records[name]].tolist()  # type: ignore[no-any-return]

    def is_given(self, records: Array, name: str) -> Bools:
        return np.asarray(records[name] >= 0)


@dataclass(frozen=True)
class PartsColumn(Column):
    """A list or a map of a few numbers, with a record field for each."""

    parts: tuple[str, ...] = ()
    blanks: tuple[float, ...] = ()  # for a message that has none
    struct: type | None = None  # for a map

    def record_fields(self, name: str) -> list[RecordField]:
        return [RecordField(part, self.dtype, blank) for part, blank in zip(self.parts, self.blanks, strict=True)]

    def store(self, values: Sequence[Any], records: Array, name: str, names: Names) -> None:
        numbers = np.array(list(map(self._numbers, values)), self.dtype).reshape(len(values), len(self.parts))
        for part, column in zip(self.parts, numbers.T, strict=True):
            records[part] = column

    def load(self, records: Array, name: str, names: Names) -> list[Any]:
        parts = [records[part].tolist() for part in self.parts]
        values: list[Any] = list(map(self.struct, *parts) if self.struct else zip(*parts, strict=True))
        for row in np.flatnonzero(~self.is_given(records, name)).tolist():
            values[row] = None
        return values

    def is_given(self, records: Array, name: str) -> Bools:
        if math.isnan(self.blanks[-1]):
            return np.asarray(~np.isnan(records[self.parts[-1]]))
        differs = [records[part] != blank for part, blank in zip(self.parts, self.blanks, strict=True)]
        return np.asarray(reduce(np.logical_or, differs))

    def _numbers(self, value: Any) -> Any:
        if value is None:
            return self.blanks
        if isinstance(value, list | tuple | np.ndarray):
            return value
        if isinstance(value, dict):
            return [value[part] for part in self.parts]
        return [getattr(value, part) for part in self.parts]


@dataclass(frozen=True)
class PerPeak:
    """A list with a value for each peak. It goes into the peaks' records."""

    column: Column | None = None  # None for one that only the message has
    is_always_sent: bool = True  # if not, the pipeline gives it to those messages that have it
