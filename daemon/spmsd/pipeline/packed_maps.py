"""Many msgpack maps with the same keys, written from columns without a Python object for each value."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spmsd._support.arrays import Array, Ints, spans_of, starts_of
from spmsd.pipeline.packing_kernel import BY_STEPS, FLOAT_BYTES, LEFT_OUT, STEP, pack_maps
from spmsd_client import wire

_NO_COLUMNS = np.zeros((0, 0), np.int64)
_NO_COUNTS = np.zeros(0, np.int64)


class Step(NamedTuple):
    text: bytes  # before the value
    kind: int
    column: int = 0
    names: Sequence[str] = ()  # that the column points into; -1 stands for nil


class Packed(NamedTuple):
    """Packed values, end to end."""

    joined: Array  # uint8
    starts: Ints  # one more than there are

    @classmethod
    def of_texts(cls, texts: Sequence[bytes]) -> "Packed":
        return cls(np.frombuffer(bytearray().join(texts), np.uint8), starts_of(list(map(len, texts))))

    @classmethod
    def of(cls, values: Iterable[object]) -> "Packed":
        return cls.of_texts(list(map(wire.encode, values)))

    def split(self) -> list[bytes]:
        return list(map(self.joined.tobytes().__getitem__, spans_of(self.starts)))


def map_head(count: int) -> bytes:
    # Each of these keys and values takes one byte.
    packed = wire.encode(dict.fromkeys(range(count)))
    return packed[: len(packed) - 2 * count]


class Plan:
    def __init__(self, steps_of_key: Mapping[str, Sequence[Step]], heads: Sequence[bytes]) -> None:
        """`heads` has a map's head for each count of keys."""
        self.place_of = {key: place for place, key in enumerate(steps_of_key)}
        texts = [*map(wire.encode, steps_of_key), *heads]
        steps = []
        # Bounds for a map without its given values and peaks, and for one value of a peak.
        self.most_fixed_bytes = sum(map(len, texts))
        self.most_value_bytes = FLOAT_BYTES
        for step in itertools.chain.from_iterable(steps_of_key.values()):
            steps.append((len(texts), step.kind, step.column))
            names = list(map(wire.encode, [None, *step.names]))
            texts += [step.text, *names]
            self.most_value_bytes = max(self.most_value_bytes, *map(len, names))
            self.most_fixed_bytes += len(step.text) + self.most_value_bytes
        first_steps = starts_of(list(map(len, steps_of_key.values())))
        self.arrays = (*Packed.of_texts(texts), np.array(steps, STEP), first_steps)
        self.usual_choices = np.where(np.diff(first_steps) > 0, BY_STEPS, LEFT_OUT)


class Maps:
    """Some maps of one plan. At first each has the keys that have steps."""

    def __init__(self, plan: Plan, count: int) -> None:
        self._plan = plan
        # By key and map: BY_STEPS, LEFT_OUT, NIL or the number of a given value.
        self.choices = plan.usual_choices.repeat(count).reshape(len(plan.usual_choices), count)
        self._given = [np.zeros(0, np.uint8)]
        self._given_lengths = [np.zeros(0, np.int64)]

    def choices_of(self, key: str) -> Ints:
        return self.choices[self._plan.place_of[key]]  # type: ignore[no-any-return]

    def offer(self, values: Packed) -> Ints:
        """Returns the numbers by which they can be chosen."""
        first = sum(map(len, self._given_lengths))
        self._given.append(values.joined)
        self._given_lengths.append(values.starts[1:] - values.starts[:-1])
        return np.arange(first, first + len(values.starts) - 1)

    def packed(self, numbers: Ints, of_peaks: Ints = _NO_COLUMNS, peak_counts: Ints = _NO_COUNTS) -> Packed:
        """The steps' columns have a value for each map, or for each peak. Floats are given by their bits."""
        count = self.choices.shape[1]
        # The last three serve the choices that are no given value.
        lengths = np.concatenate([*self._given_lengths, [0, 0, 0]])
        most_bytes = count * self._plan.most_fixed_bytes + lengths[self.choices].sum()
        joined = np.empty(most_bytes + of_peaks.size * self._plan.most_value_bytes, np.uint8)
        starts = np.zeros(count + 1, np.int64)
        given = (np.concatenate(self._given), starts_of(lengths))
        columns = (numbers, of_peaks, starts_of(peak_counts))
        pack_maps(self._plan.arrays, (self.choices, *given, *columns), joined, starts[1:])
        return Packed(joined[: starts[-1]], starts)
