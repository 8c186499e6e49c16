"""Classes of aerodynamic diameter, ten to a decade, from 32 nm to 20 um."""

import numpy as np

from spmsd._support.arrays import Floats, Ints

SIZE_EDGES_NM = (10 ** (np.arange(15, 44) / 10)).round(1)
# The last class is for sizes that are unknown or outside the edges.
SIZE_CLASSES = len(SIZE_EDGES_NM)
UNSIZED = SIZE_CLASSES - 1


def size_class(size_nm: Floats) -> Ints:
    place = np.searchsorted(SIZE_EDGES_NM, size_nm, side="right") - 1
    return np.where(place < 0, UNSIZED, place)


def median_nm(counts: list[int]) -> float | None:
    """Of counts by class, with the sizes of a class spread evenly over its logarithm."""
    below = np.concatenate([[0], np.cumsum(counts[:UNSIZED])])
    if not below[-1]:
        return None
    end = int(np.searchsorted(below, below[-1] / 2))
    around = slice(end - 1, end + 1)
    return float(np.exp(np.interp(below[-1] / 2, below[around], np.log(SIZE_EDGES_NM[around]))))
