"""The published methods' result: a straight line in m/z."""

from typing import NamedTuple


class LineFit(NamedTuple):
    """m/z = slope * coarse m/z + intercept."""

    slope: float
    intercept_th: float

    def coefficients(self, t0: float, k: float) -> tuple[float, float, float]:
        """The same as c0 + c1*x + c2*x^2, where coarse m/z = ((x - t0) / k)^2."""
        square = self.slope / k**2
        return square * t0**2 + self.intercept_th, -2 * square * t0, square
