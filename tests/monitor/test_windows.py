from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spmsd.analysis import Campaign
from spmsd.monitor import grid
from spmsd.monitor.monitor import MAX_SOURCES, OTHER_SOURCES
from spmsd.particle import AMBIGUOUS
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.service.views import window_of
from spmsd.store.snapshots import Snapshots
from tests.monitoring import Stream
from tests.scoring import outcomes
from tests.station import particle


def window(stream, length_s):
    return window_of(stream.monitor, [stream.source], length_s)


def count(stream, length_s):
    return window(stream, length_s).counts()["particles"]


def test_the_grid_is_fine_enough():
    assert grid.bin_width_th(np.array(52.0)) < 0.005


def test_each_window_holds_its_span_of_particle_time():
    stream = Stream(0.5).run(60_000, batch=777)
    for length_s in (60, 600, 3600, 86400):
        assert count(stream, length_s) == pytest.approx(length_s / 2, rel=0.05, abs=2)


def test_means_are_exact_and_leave_out_doubtful_spectra():
    stream = Stream()
    table = stream.draw(500, ship=0.3)
    table.spectra["status"][::3, 0] = AMBIGUOUS
    stream.add(table)
    for marker in (None, "V+"):
        rows = table.spectra["status"][:, 0] == 0
        rows &= table.marker_area[:, table.marker_names.index(marker)] > 0 if marker else True
        intensity, particles = window(stream, 60).mean_spectra(marker)[0]
        area = table.peaks["area"][np.isin(table.spectrum_of_peak, 2 * np.flatnonzero(rows))]
        assert (particles, intensity.sum()) == (rows.sum(), pytest.approx(area.sum() / rows.sum()))


def test_memory_is_bounded_and_area_is_kept():
    stream, total = Stream(1e6), 0.0
    for _ in range(40):
        table = stream.draw(3000)
        table.peaks["mz"] += stream.random.uniform(0, 100, len(table.peaks)) * (table.peaks["area"] < 300)
        total += table.peaks["area"][table.spectra["status"].ravel()[table.spectrum_of_peak] == 0].sum()
        stream.add(table)
    (view,) = window(stream, 60).views
    assert sum(array.nbytes for chunk in view.chunks for array in chunk) < 3e6
    assert view.summed_area(0).sum() == pytest.approx(total, rel=1e-4)
    potassium = np.abs(grid.mz_of(np.arange(view.bins)) - 38.963) < 0.03
    assert view.summed_area(0)[0, potassium].sum() > 0.1 * total


@pytest.mark.parametrize("batch", [1, 50])
@pytest.mark.parametrize("absurd", [0.0, 1e15, -1e18, 1_617_300_000.0])
@pytest.mark.parametrize("row", [0, 120])
def test_one_absurd_time_neither_stalls_nor_empties(absurd, batch, row):
    stream = Stream(2)
    table = stream.draw(300)
    table.particles["time"][row] = absurd
    for first in range(0, 300, batch):
        stream.add(table.select((np.arange(300) >= first) & (np.arange(300) < first + batch)))
    assert count(stream, 600) >= 299
    assert count(stream, 60) == pytest.approx(120, abs=6)
    assert window(stream, 60).end_time == pytest.approx(stream.time)


def test_a_clock_that_steps_back_keeps_the_windows_rolling():
    stream = Stream(2).run(1000)
    stream.time -= 7200
    stream.run(60, batch=1)
    assert count(stream, 600) == 1060
    assert count(stream, 60) == pytest.approx(120, abs=8)


def test_a_pause_empties_the_short_windows_only():
    stream = Stream(2).run(1000)
    stream.time += 7200
    stream.run(10, batch=1)
    assert (count(stream, 60), count(stream, 86400)) == (10, 1010)


def test_late_particles_go_where_they_belong():
    stream = Stream(2).run(100)
    gap = stream.draw(200)
    stream.run(400).add(gap, late=True)
    assert count(stream, 600) == 700
    assert count(stream, 60) == pytest.approx(120, abs=6)


def test_a_snapshot_brings_everything_back(tmp_path):
    stream, again = Stream().run(9000).run(300, ship=0.3), Stream()
    snapshots = Snapshots(tmp_path)
    snapshots.save(9300, stream.monitor.dump())
    snapshots.wait()
    again.monitor.restore(Snapshots(tmp_path).load())
    following = stream.draw(2000)
    stream.add(following)
    again.add(following)
    assert again.alerts == stream.alerts[-1:]
    assert window(again, 600).counts() == window(stream, 600).counts()
    assert window(again, 600).mean_spectra("V+")[0][0] == pytest.approx(window(stream, 600).mean_spectra("V+")[0][0])


def test_a_new_marker_does_not_inherit_anothers_history():
    stream = Stream().run(500)
    before = window(stream, 60).counts()["markers"]["K+"]
    stream.monitor.set_markers(["Na+", "K+"])
    assert window(stream, 60).counts()["markers"] == {"Na+": 0, "K+": before}
    assert not window(stream, 60).mean_spectra("Na+")[0][0].any()


def test_senders_cannot_add_sources_without_bound():
    stream = Stream()
    stream.add(replace(stream.draw(100), sources=[f"source {number}" for number in range(100)]))
    assert len(stream.monitor.sources) == MAX_SOURCES + 1
    assert (
        window_of(stream.monitor, [stream.monitor.sources[OTHER_SOURCES]], 60).counts()["particles"]
        == 100 - MAX_SOURCES
    )


extremes = st.sampled_from([0.0, -1.0, 1e-300, 1e18, -1e18]) | st.floats(-1e18, 1e18)


@given(st.lists(st.tuples(extremes, extremes, extremes, st.floats()), min_size=1, max_size=6))
def test_extreme_values_break_neither_the_monitor_nor_a_summary(values):
    messages = [particle(seq) for seq in range(len(values))]
    for message, (time, tof, area, size_nm) in zip(messages, values, strict=True):
        pos = message["pos"] | {"tof": [*message["pos"]["tof"], tof], "area": [*message["pos"]["area"], area]}
        message |= {"source": "simulated", "time": time, "size_nm": size_nm, "pos": pos}
    stream, campaign = Stream().run(97), Campaign(CalibrationSettings())
    for outcome in outcomes(messages, batch=2):
        stream.add(outcome.table)
        campaign.add(outcome.table)
    stream.run(10)
    assert 7 <= count(stream, 86400) <= 107 + len(values)
    assert np.isfinite(window(stream, 60).mean_spectra(None)[0][0]).all()
    assert campaign.particles == len(values)
