import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spmsd.analysis import Campaign
from spmsd.monitor import grid
from spmsd.monitor.chunks import size_bytes
from spmsd.monitor.monitor import MAX_SOURCES, OTHER_SOURCES
from spmsd.monitor.settings import AlertSettings
from spmsd.monitor.views import series_message, window_of
from spmsd.particle import AMBIGUOUS
from spmsd.pipeline.settings import CalibrationSettings
from spmsd.store.snapshots import Snapshots
from tests.monitoring import Stream
from tests.scoring import outcomes
from tests.station import particle

RELEASED = Path(__file__).parent / "released"


def test_the_grid_is_fine_enough():
    assert grid.bin_width_th(np.array(52.0)) < 0.005


def test_each_window_holds_its_span_of_particle_time():
    stream = Stream(0.5).run(60_000, batch=777)
    for length_s in (60, 600, 3600, 86400):
        assert stream.count(length_s) == pytest.approx(length_s / 2, rel=0.05, abs=2)


def test_means_are_exact_and_leave_out_doubtful_spectra():
    stream = Stream()
    table = stream.draw(500, ship=0.3)
    table.spectra["status"][::3, 0] = AMBIGUOUS
    stream.add(table)
    for marker in (None, "V+"):
        rows = table.spectra["status"][:, 0] == 0
        rows &= table.marker_area[:, table.marker_names.index(marker)] > 0 if marker else True
        intensity, particles = stream.window(60).means(marker).spectra[0]
        area = table.peaks["area"][np.isin(table.spectrum_of_peak, 2 * np.flatnonzero(rows))]
        assert (particles, intensity.sum()) == (rows.sum(), pytest.approx(area.sum() / rows.sum()))


def test_memory_is_bounded_and_area_is_kept():
    stream, total = Stream(1e6), 0.0
    for _ in range(15):
        table = stream.draw(3000)
        table.peaks["mz"] += stream.random.uniform(0, 100, len(table.peaks)) * (table.peaks["area"] < 300)
        total += table.peaks["area"][table.spectra["status"].ravel()[table.spectrum_of_peak] == 0].sum()
        stream.add(table)
    (view,) = stream.window(60).views
    assert size_bytes(view.chunks) < 2e6
    assert view.sums(0)[0].sum() == pytest.approx(total, rel=1e-4)
    potassium = np.abs(grid.mz_of(np.arange(view.bins)) - 38.963) < 0.03
    assert view.sums(0)[0][0, potassium].sum() > 0.1 * total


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
    assert again.window(600).counts() == stream.window(600).counts()
    assert again.window(600).means("V+").spectra[0][0] == pytest.approx(stream.window(600).means("V+").spectra[0][0])


def test_a_snapshot_of_the_first_release_loads_whole_under_a_longer_list_of_markers(tmp_path):
    """It has 430 simulated particles, in listed and in summed chunks, and a plume in progress."""
    (tmp_path / "windows.snapshot").write_bytes(gzip.decompress((RELEASED / "windows.snapshot.gz").read_bytes()))
    stream = Stream(1, markers=["Na+", *(f"C{count}+" for count in range(2, 66)), "K+", "C4H3+", "V+"])
    stream.note(stream.monitor.restore(Snapshots(tmp_path).load()["monitor"]))
    counts = stream.window(86400).counts()
    assert (stream.count(60), stream.count(600), counts["particles"]) == (33, 85, 430)
    assert {name: count for name, count in counts["markers"].items() if count} == {"V+": 14, "C4H3+": 97, "K+": 274}
    means = stream.window(86400).means("V+")
    assert [(area.sum(), count) for area, count in means.spectra] == [
        (pytest.approx(20023.907), 14),
        (pytest.approx(17588.857), 14),
    ]
    series = series_message(stream.source, stream.monitor.criteria.groups, ["V+", "K+"], 86400)
    assert sum(series["particles"]) == 430
    assert np.nansum(np.multiply(series["fractions"]["V+"], series["particles"])) == pytest.approx(14)
    assert np.isnan(series["fractions"]["K+"]).all()
    stream.time += 4030
    stream.run(600)
    assert stream.history() == [("ship_plume", "resolved")]
    assert stream.plumes[0]["id"].startswith("419@")


def test_a_new_marker_has_no_history_and_is_a_fraction_of_what_came_since():
    stream = Stream(markers=["V+", "K+"]).run(500)
    before = stream.window(60).counts()["markers"]["K+"]
    stream.configure(["HSO4-", "K+"])
    assert stream.window(60).counts()["markers"] == {"HSO4-": 0, "K+": before}
    assert not stream.window(60).means("HSO4-").spectra[0][0].any()
    table = stream.draw(500)
    stream.add(table)
    share = np.mean(table.marker_area[:, table.marker_names.index("HSO4-")] > 0)
    assert stream.window(60).counts()["fractions"]["HSO4-"] == pytest.approx(share, abs=0.01)
    fractions = series_message(stream.source, stream.monitor.criteria.groups, ["HSO4-"], 600)["fractions"]["HSO4-"]
    assert np.isnan(fractions[:5]).all()
    assert np.mean(fractions[6:-1]) == pytest.approx(share, abs=0.08)


@pytest.mark.parametrize("count", [300, 12_000])
def test_types_have_counts_and_spectra_under_the_particles_own_names(count):
    stream = Stream(1e4)
    table = stream.draw(count)
    stream.add(table)
    salt = table.select(np.array(table.types) == "sea salt")
    assert stream.window(60).counts()["types"]["sea salt"] == len(salt) > 0
    means = stream.window(60).means(type="sea salt")
    sure = (salt.spectra["status"] == 0).ravel()[salt.spectrum_of_peak]
    for polarity, name in enumerate(["Na+", "Cl-"]):
        area = salt.peaks["area"][sure & (salt.peaks["ion"] == salt.ion_names.index(name))].sum()
        ions = means.message(polarity, sparse=True)["ions"]
        assert next(iter(ions)) == name
        assert ions[name] == pytest.approx(area / means.spectra[polarity][1], rel=1e-5)


def test_the_most_markers_and_types_fit_in_the_memory_of_one_source_among_eight():
    markers = [f"C{count}+" for count in range(2, 70)]
    types = [f"type {number}" for number in range(32)]
    stream = Stream(1e6)
    stream.configure(markers, types)
    stream.add(replace(stream.draw(8), sources=[f"source {number}" for number in range(7)] + ["simulated"]))
    total = stream.window(60).views[0].sums(0)[0].sum()
    for _ in range(3):
        table = stream.draw(2000)
        table.peaks["mz"] += stream.random.uniform(0, 200, len(table.peaks)) * (table.peaks["area"] < 300)
        table.particles["type"] = stream.random.integers(32, size=2000)
        total += table.peaks["area"][table.spectra["status"].ravel()[table.spectrum_of_peak] == 0].sum()
        stream.add(replace(table, marker_names=markers, marker_area=np.ones((2000, 68)), type_names=types))
    (view,) = stream.window(60).views
    assert size_bytes(view.chunks) < 2e6 / 7
    assert view.sums(0)[0].sum() == pytest.approx(total, rel=1e-4)
    counts = stream.window(60).counts()
    assert (counts["markers"]["C69+"], sum(counts["types"].values())) == (6000, 6000)
    assert next(iter(stream.window(60).means(type="type 31").ion_areas)) == "K+"


def test_a_preset_with_another_grid_starts_the_spectra_anew():
    stream = Stream().run(600)
    stream.configure(instrument="api-tof")
    table = stream.draw(10)
    table.peaks["mz"] += 1000
    stream.add(table)
    assert stream.count(60) == 10
    assert stream.window(60).means().spectra[0][0][grid.bin_of(np.array(1000.0)) :].any()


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
    stream, campaign = Stream().run(97), Campaign(CalibrationSettings(), AlertSettings())
    for outcome in outcomes(messages, batch=2):
        stream.add(outcome.table)
        campaign.add(outcome.table)
    stream.run(10)
    assert 7 <= stream.count(86400) <= 107 + len(values)
    assert np.isfinite(stream.window(60).means(None).spectra[0][0]).all()
    assert campaign.particles == len(values)
