"""A followed table is read again and again as it is written."""

import gzip
import random

import pytest

from spmsd.files.readers.detect import detect
from spmsd.files.readers.items import Item
from spmsd.files.readers.reading import identity, items_of
from spmsd_client._support.errors import Damaged
from tests.files.readers.reading_files import PLAIN, T5, put, reading_options


def items(path, options, **start):
    return list(items_of([path], detect(path), options, **start))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_what_is_final_while_a_table_grows_is_what_the_whole_table_gives(tmp_path, encoding):
    lines = ["particle,time,Da,side,mz,area\r\n"]
    for number in range(120):
        # Through the hour that comes twice.
        minute = 100 + number - 60 * (number >= 80)
        start = f"{number % 50},2021-10-31 {minute // 60:02}:{minute % 60:02}:00,0.{number + 200}"
        lines += [f"{start},pos,22.99,{number + 100}\r\n", f"{start},neg,61.99,{number + 700}\r\n"]
    content = "".join(lines).encode(encoding)
    whole = items(put(tmp_path / "whole.csv", content), reading_options(timezone="Europe/Berlin"))
    options = reading_options(timezone="Europe/Berlin", growing=True)
    chance = random.Random(1)
    final = []
    for size in [*sorted(chance.sample(range(len(content)), 150)), len(content)]:
        path = put(tmp_path / "a.csv", content[:size])
        try:
            read = items(path, options, start_byte=final[-1].end_byte if final else 0)
        except Damaged:
            assert not final
            continue
        assert [item for item in read if item.end_byte and not isinstance(item, Item)] == []
        final += [item for item in read if isinstance(item, Item) and not item.may_grow]
    assert final == whole[:-1]
    assert len({item.content["time"] for item in final}) == 119
    afresh = reading_options(timezone="Europe/Berlin", growing=True)
    assert items(path, afresh, start_byte=whole[99].end_byte) == whole[100:]


def test_an_open_date_waits_for_one_that_settles_it(tmp_path):
    options = reading_options(growing=True)
    table = "particle,time,mz,area\n1,03/04/2021 08:00:05,22.99,100\n"
    with pytest.raises(Damaged, match="--date-order"):
        items(put(tmp_path / "a.csv", table), options)
    first, _ = items(put(tmp_path / "a.csv", table + "2,13/04/2021 08:00:05,22.99,100\n"), options)
    assert first.content["time"] == 1617436805


def test_a_table_that_is_replaced_is_surveyed_anew(tmp_path):
    options = reading_options(growing=True)
    for size, count in ((0.5, 200), (500, 300)):
        table = "particle,time,size,mz,area\n" + "".join(f"{n},{T5},{size},22.99,100\n" for n in range(count))
        assert {item.content["size_nm"] for item in items(put(tmp_path / "a.csv", table), options)} == {500}


def test_a_particle_is_known_whatever_its_file_zone_and_later_rows(tmp_path):
    (plain,) = items(put(tmp_path / "a.csv", PLAIN), reading_options())
    longer = gzip.compress(f"{PLAIN}1,{T5},38.96,5\n2,{T5},22.99,100\n".encode())
    same, other = items(put(tmp_path / "b.gz", longer), reading_options(timezone="+08:00"))
    assert identity(plain) == identity(same) != identity(other)
