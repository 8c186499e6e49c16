"""Short names for array types, and the bounds of parts that lie end to end."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]


def starts_of(lengths: Sequence[int] | Array) -> Ints:
    """Where each part starts, and then where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def spans_of(starts: Ints) -> Iterator[slice]:
    """A slice for each part, from what `starts_of` gives."""
    return starmap(slice, pairwise(starts.tolist()))
