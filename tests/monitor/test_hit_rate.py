import numpy as np
import pytest

from spmsd.monitor.hit_rate import hit_rate_message
from spmsd.monitor.views import hit_rate_series
from tests.monitoring import Stream

LOW_AND_BACK = [("hit_rate_low", "firing"), ("hit_rate_low", "resolved")]


def chance_of_hit(size_nm):
    return np.where(size_nm < 500, 0.1, 0.5)


def sized(stream, seconds, laser=1.0, **shares):
    """The particles that were hit, and the times and sizes of the others."""
    table = stream.draw(int(seconds * stream.rate_per_s), **shares)
    is_hit = stream.random.random(len(table)) < laser * chance_of_hit(table.particles["size_nm"])
    return table.select(is_hit), table.particles[~is_hit]


def add_misses(stream, missed):
    counts = np.ones(len(missed))
    stream.monitor.add_misses("simulated", missed["time"], missed["size_nm"], counts, stream.arrived_at)


def rates(stream):
    return stream.source.hit_rate.summary(stream.monitor.alert_settings)


def run(stream, seconds, laser=1.0, with_sizes=True, **shares):
    for _ in range(seconds // 20):
        hits, missed = sized(stream, 20, laser, **shares)
        stream.arrived_at = stream.time
        if len(hits):
            stream.add(hits)
        if not with_sizes:
            missed["size_nm"] = np.nan
        add_misses(stream, missed)
        stream.note(stream.monitor.judge_hit_rates(stream.arrived_at))
    return stream


@pytest.mark.parametrize("with_sizes", [True, False])
@pytest.mark.parametrize("laser", [0.35, 0.0])
def test_a_laser_out_of_line_fires_once_and_resolves(laser, with_sizes):
    stream = run(Stream(), 400, with_sizes=with_sizes)
    began = stream.time
    run(run(stream, 400, laser, with_sizes), 200, with_sizes=with_sizes)
    assert stream.history() == LOW_AND_BACK
    assert began < stream.alerts[0].time < began + 60
    assert "laser" in stream.alerts[0].message


def test_smaller_particles_are_not_taken_for_a_fault():
    stream = run(run(Stream(), 400), 400, soot=1.0)
    assert rates(stream)["hit_rate"] < 0.5 * rates(stream)["baseline_hit_rate"]
    assert stream.history() == []


def test_a_steady_hit_rate_is_quiet():
    assert run(Stream(20), 3000).history() == []


@pytest.mark.parametrize("misses_first", [True, False])
def test_a_backlog_is_matched_by_time(misses_first):
    stream = Stream(5)
    stream.arrived_at = 2e9
    hits, missed = sized(stream, 3000)
    steps = [lambda: add_misses(stream, missed), lambda: stream.add(hits)]
    for step in steps if misses_first else steps[::-1]:
        step()
        stream.note(stream.monitor.judge_hit_rates(2e9 + 1))
    assert stream.history() == []
    assert rates(stream)["baseline_hit_rate"] == pytest.approx(len(hits) / 15_000, abs=0.04)
    answer = hit_rate_message(stream.window(3600).hits_and_misses)
    assert (answer["hits"], answer["misses"]) == (len(hits), len(missed))
    by_size = np.divide(answer["hits_by_size"], np.add(answer["hits_by_size"], answer["misses_by_size"]).clip(1))
    at = np.searchsorted(answer["size_edges_nm"], [300, 900]) - 1
    assert by_size[at] == pytest.approx([0.1, 0.5], abs=0.06)
    assert np.nanmean(hit_rate_series(stream.source, 3600)["hit_rate"]) == pytest.approx(answer["hit_rate"], abs=0.02)


def test_without_misses_there_is_no_hit_rate():
    stream = Stream().run(1000)
    assert stream.window(60).counts()["hit_rate"] is None
    assert hit_rate_series(stream.source, 600) is None
    run(stream, 200).run(20 * 200)
    assert stream.window(60).counts()["hit_rate"] is None
    assert rates(stream)["hit_rate"] is None
    # Nor does the time without them read as 100 % once they come again.
    series = hit_rate_series(run(stream.run(20 * 200), 100).source, 600)
    assert np.isnan(series["hit_rate"][40:70]).all()


@pytest.mark.parametrize("absurd", [0.0, 1e18, 1_700_000_000.0])
def test_a_miss_with_an_absurd_time_does_no_harm(absurd):
    stream = Stream()
    for _ in range(2):
        stream.monitor.add_misses("simulated", np.array([absurd]), np.array([np.nan]), np.ones(1))
        run(stream, 200)
    assert run(run(stream, 100, 0.2), 100).history() == LOW_AND_BACK


def test_the_alert_outlasts_a_snapshot_and_ends_with_a_new_baseline():
    stream, again = run(run(Stream(), 200), 100, 0.2), Stream()
    again.monitor.restore(stream.monitor.dump())
    again.time = stream.time
    assert again.window(600).counts() == stream.window(600).counts()
    assert [alert.name for alert in run(again, 100, 0.2).monitor.accept_baseline("simulated", 0)] == ["hit_rate_low"]
    assert run(again, 1000, 0.2).history() == []
