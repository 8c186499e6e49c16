import numpy as np
import pytest

from tests.monitoring import Stream, shift
from tests.scoring import START

YEAR_S = 365 * 86400


@pytest.mark.parametrize("arrived_at", [None, START + 150, 2e9])
@pytest.mark.parametrize("batch", [1, 50])
@pytest.mark.parametrize("absurd", [0.0, 1e15, -1e18, 1_617_300_000.0])
@pytest.mark.parametrize("row", [0, 120])
def test_one_absurd_time_neither_stalls_nor_empties(absurd, batch, row, arrived_at):
    stream = Stream(2)
    stream.arrived_at = arrived_at
    table = stream.draw(300)
    table.particles["time"][row] = absurd
    for first in range(0, 300, batch):
        stream.add(table.select((np.arange(300) >= first) & (np.arange(300) < first + batch)))
    assert stream.count(600) >= 299
    assert stream.count(60) == pytest.approx(120, abs=6)
    assert stream.window(60).end_time == pytest.approx(stream.time)


def test_in_files_a_step_back_keeps_the_windows_rolling():
    stream = Stream(2).run(1000)
    stream.time -= 7200
    stream.run(60, batch=1)
    assert stream.count(600) == 1060
    assert stream.count(60) == pytest.approx(120, abs=8)


def test_a_pause_empties_the_short_windows_only():
    stream = Stream(2).run(1000)
    stream.time += 7200
    stream.run(10, batch=1)
    assert (stream.count(60), stream.count(86400)) == (10, 1010)


def test_late_particles_go_where_they_belong():
    stream = Stream(2).run(100)
    gap = stream.draw(200)
    stream.run(400).add(gap, late=True)
    assert stream.count(600) == 700
    assert stream.count(60) == pytest.approx(120, abs=6)


def feed_old(stream, age_s, count):
    """At a tenth of a particle a second, on a stale axis, and full of ships."""
    old = Stream(0.1, seed=1)
    old.time = stream.time - age_s
    for _ in range(count // 200):
        shift(5000)(table := old.draw(200, ship=0.5))
        stream.add(table)
        stream.arrived_at += 20


@pytest.mark.parametrize("age_s", [6 * YEAR_S, 50_000])
@pytest.mark.parametrize("lag_s", [0, 8 * 3600])
def test_old_data_under_a_live_name_leaves_the_present_alone(age_s, lag_s):
    stream = Stream(4)
    stream.arrived_at = START + lag_s
    stream.run_live(500)
    feed_old(stream, age_s, 2000)
    assert (stream.count(600), stream.source.old_count) == (2000, 2000)
    assert stream.count(86400) == (4000 if age_s < 86400 else 2000)
    stream.time += 200
    stream.run_live(20)
    assert stream.count(3600) == 2080
    assert stream.source.clock.last_time == pytest.approx(stream.time)
    assert stream.history() == []


def test_a_backlog_out_of_order_is_no_clock_step():
    stream = Stream(0.25)
    stream.arrived_at = START + YEAR_S
    table = stream.draw(800)
    goes_last = stream.random.random(800) < 0.3
    stream.add(table.select(~goes_last))
    stream.add(table.select(goes_last))
    assert stream.count(3600) == 800
    assert stream.count(600) == pytest.approx(150, abs=8)


def test_a_live_clock_that_steps_back_is_believed_after_a_minute_and_its_return_is_no_pause():
    stream = Stream(2).run_live(300)
    stream.time -= 7200
    stream.run_live(150)
    assert stream.source.clock.last_time == pytest.approx(stream.time)
    assert stream.count(60) == pytest.approx(120, abs=8)
    stream.time += 7200
    stream.run_live(10)
    assert stream.count(600) == 600 + 180 + 20


def test_a_clock_that_ran_ahead_and_is_put_right_is_believed_at_once():
    stream = Stream(2)
    stream.arrived_at = START - 3600
    stream.run_live(300)
    stream.time -= 3600
    stream.run_live(10)
    assert (stream.count(600), stream.source.old_count) == (620, 0)


def test_an_earlier_recording_that_is_played_later_is_shown():
    stream = Stream(2)
    stream.arrived_at = START + YEAR_S
    stream.run(100)
    stream.arrived_at += 120
    stream.time -= YEAR_S
    assert stream.run(100).source.clock.last_time == pytest.approx(stream.time)


def test_one_particle_after_a_pause_counts_at_once_if_it_is_on_time():
    stream = Stream(2).run_live(100)
    stream.time += 7200
    stream.arrived_at += 7200
    assert stream.run(1).count(60) == 1
