from contextlib import ExitStack
from itertools import islice

import numpy as np

from spmsd.simulator.demo import _kept_folder
from spmsd.simulator.harbour import DAY_S, Harbour


def test_the_story_runs_in_order_from_a_day_ago_and_its_laser_fails_once():
    harbour = Harbour(0.0)
    story = [*harbour.past(), *islice(harbour.live(25), 10)]
    times = np.array([sized.time for sized in story])
    assert times[0] == -DAY_S
    assert (np.diff(times) > 0).all()
    hours = ((times + DAY_S) // 3600).astype(int)
    hits = np.bincount(hours, [bool(sized.spectra) for sized in story])
    hit_rate = hits / (hits + np.bincount(hours, [sized.misses for sized in story]))
    assert hit_rate[:24].argmin() == 21


def test_a_demo_empties_only_a_folder_that_an_ended_demo_has_left(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    folder = tmp_path / "demo"
    with ExitStack() as first:
        assert _kept_folder(first) == folder
        (folder / "journal.sqlite").touch()
        with ExitStack() as second:
            assert _kept_folder(second) is None
        assert (folder / "journal.sqlite").exists()
    with ExitStack() as third:
        assert _kept_folder(third) == folder
        assert not (folder / "journal.sqlite").exists()
    (folder / "demo.lock").rename(folder / "notes.txt")
    with ExitStack() as fourth:
        assert _kept_folder(fourth) is None
    assert (folder / "notes.txt").exists()
