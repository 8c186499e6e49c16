import math

import pytest

from spmsd.web.dashboard.series import joined_series


def test_sparse_points_are_joined_by_their_particles_and_a_lull_stays_a_gap():
    calibrated = [0] * 20 + [5, 20] * 5 + [100] * 10
    shares = [math.nan] * 20 + [1.0, 0.0] * 5 + [0.5] * 10
    series = {"time": [2.5 + 5 * step for step in range(40)], "calibrated": calibrated, "hit_rate": None}
    joined = joined_series(series | {"fractions": {"V+": shares}, "type_fractions": {}, "shift_ppm": {}})
    assert joined["lengths_s"] == [20] * 5 + [10] * 5 + [5] * 10
    assert joined["time"][:7] == [0, 20, 40, 60, 80, 100, 110]
    assert joined["fractions"]["V+"] == pytest.approx([math.nan] * 5 + [0.2] * 5 + [0.5] * 10, nan_ok=True)
