import random

import pytest

from spmsd.files.follow.file_reading import Turn
from spmsd.files.follow.merging import Candidate, in_order_of_time


def merged(files, opened):
    def candidate(times):
        def begin():
            opened.append(times)
            yield from map(Turn, times)

        return Candidate(begin, "0.ams")

    return (turn.time for _, turn in in_order_of_time(list(map(candidate, files))))


def test_a_long_series_begins_before_most_files_are_looked_into_and_stays_in_order():
    opened = []
    chance = random.Random(0)
    files = [[number + chance.random()] for number in range(20_000)]
    times = merged(files, opened)
    first = next(times)
    assert len(opened) < 400
    assert [first, *times] == [time for (time,) in files]


@pytest.mark.parametrize(
    "times",
    [
        [*range(3000, 6050), *range(3000)],
        [*range(50, 3060), *range(50)],
        [*range(0, 6000, 2), *range(1, 6000, 2)],
        random.Random(0).sample(range(1500), 1500),
    ],
)
def test_names_need_not_be_in_order_of_time(times):
    assert list(merged([[time] for time in times], [])) == sorted(times)


def test_very_many_files_that_overlap_lose_nothing():
    files = [[number, number + 100, number + 200] for number in range(100)]
    assert sorted(merged(files, [])) == list(range(300))
