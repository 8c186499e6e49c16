"""A column of times is read one way, and that the right one, or it is refused with the cause."""

import os
import time
from datetime import datetime

import pytest

from spmsd.files.readers.times import TimeReader
from spmsd_client._support.errors import UserError
from tests.files.readers.reading_files import T5, T6, Read, put


def timed(*times, header="time"):
    return f"particle;{header};mz;area\n" + "".join(f"{n};{time};22.99;100\n" for n, time in enumerate(times, 1))


@pytest.mark.parametrize(
    "text",
    [
        *("2021-04-13T08:00:00", "13/04/2021 08:00", "4/13/2021 8:00 AM", "13.04.21 08:00:00", "2021/4/13 8:00"),
        *("13-Apr-2021 08:00:00", "13APR2021:08:00:00", "Tue Apr 13 08:00:00 2021", "13 avr. 2021 08:00"),
        *(
            "2021年4月13日 8:00:00",
            "21年4月13日 上午8时00分00秒",
            "2021/4/13 星期二 上午 8:00",
            "2021. 4. 13. 오전 8:00",
        ),
        *(
            "20210413T080000",
            "20210413_080000",
            "2021-04-13 08-00-00",
            "2021-04-13 08.00.00",
            "2021-04-13 08:00:00:000",
        ),
        *("2021-04-13 02:00:00+02:00", "2021-04-13 02:00 +0200", "2021-04-13 02:00 CEST", "2021-04-13 00:00:00,0Z"),
        *(
            "2021-04-13 08:00 GMT+8",
            "2021-04-12 19:00:00 UTC-5",
            "2021-04-13 05:30 UTC+5:30",
            "Apr 12, 2021 5:00 PM PDT",
        ),
        *("2021-04-13 08:00 CST", "2021-04-13 02:00 Europe/Berlin", "2021-04-13 12:00 a.m. UTC", "2021-04-13 02:00+02"),
        *("2021-04-13 08:00 北京时间", "2021-04-13T08:00:00+08:00[Asia/Shanghai]"),
        "Tue Apr 13 2021 08:00:00 GMT+0800 (China Standard Time)",
    ],
)
def test_spellings_of_a_time(text):
    assert TimeReader("asia/shanghai").from_text(text) == TimeReader("+08:00").from_text(text) == 1618272000


@pytest.mark.parametrize(
    ("half", "hour"), [("下午 12:30", 12), ("上午 12:30", 0), ("中午 11:30", 11), ("晚上 9:30", 21)]
)
def test_the_halves_of_a_chinese_day(half, hour):
    assert TimeReader("UTC").moment_of(f"2021/4/3 {half}", None) == datetime(2021, 4, 3, hour, 30)


@pytest.mark.parametrize(
    "text", ["08:00:05", "00:05.0", "April 2021", "2021-02-30 08:00", "2021-04-03 08:00 XYZ", "####"]
)
def test_what_is_no_time(text):
    with pytest.raises(ValueError, match="not a date and time"):
        TimeReader("UTC").from_text(text)


def test_a_zone_with_several_meanings_needs_the_flag(read):
    for zone in (None, "UTC"):
        with pytest.raises(ValueError, match=r"several zones.*--timezone"):
            TimeReader(zone).from_text("2021-04-13 08:00 CST")
    assert read(timed(T5, header="time..UTC.8.")).refused("several zones")
    assert read(timed(T5, header="time (Eastern)")).said("'eastern' in the header")


@pytest.mark.parametrize(
    "number",
    [
        *("1617436805", "1617436805000", "1617436805000000", "1617436805000000000", "1.617436805e9", "1617436805,0"),
        *("44289.3333912037", "44289,3333912037", "738249.3333912037", "3700281605", "132619104050000000"),
        *("20210403080005", "20210403080005.0", "20210403080005000", "210403080005", "2459307.8333912037"),
    ],
)
def test_numbers_of_any_epoch(read, number):
    assert read(timed(number)).times == [T5]


def test_only_a_wall_clocks_number_takes_the_zone(read):
    assert read(timed(1617436805), timezone="+08:00").times == [T5]
    assert read(timed(44289.3333912037), timezone="+08:00").times == ["2021-04-03 00:00:05"]


def test_a_whole_day_number_goes_with_its_column(read):
    found = read(timed(44289.25, 44290))
    assert found.times == ["2021-04-03 06:00:00", "2021-04-04 00:00:00"]
    assert found.said("a spreadsheet's day numbers")


@pytest.mark.parametrize(
    "header",
    [
        "time (UTC+8)",
        "Time [GMT+08:00]",
        "time_utc+8",
        "时间\uff08北京时间\uff09",
        "Time (Asia/Shanghai)",
        "time (+08:00)",
    ],
)
def test_a_zone_in_the_header_goes_before_the_flag(read, header):
    assert read(timed(T5, header=header), timezone="Europe/Berlin").times == ["2021-04-03 00:00:05"]


@pytest.mark.parametrize(
    "table",
    [
        f"# All times are in UTC+8\nparticle,time,mz,area\n1,{T5},22.99,100",
        f"particle,time,mz,area\n,UTC+8,Th,counts\n1,{T5},22.99,100",
        f"particle,time,time zone,mz,area\n1,{T5},+08:00,22.99,100",
        f"particle,local time,TimeUTC,mz,area\n1,{T5},2021-04-03 00:00:05,22.99,100",
        f"particle,time,time_utc,mz,area\n1,{T5},2021-04-03 00:00:05,22.99,100",
        "particle,date,time,mz,area\n1,20210403,000005,22.99,100",
        "particle,date,time,mz,area\n1,44289,0.00005787037,22.99,100",
        "particle,date,time,mz,area\n1,2021-04-03 00:00:00,0:00:05,22.99,100",
        "particle,year,month,day,hour,minute,second,mz,area\n1,2021,4,3,0,0,5,22.99,100",
        "particle,date (dd/mm/yyyy),time,mz,area\n1,03/04/2021,00:00:05,22.99,100",
        "particle,time (seconds since 2021-04-03 00:00),mz,area\n1,5,22.99,100",
        "particle,time (days since 2021-01-01),mz,area\n1,92.00005787037,22.99,100",
        "particle,time,timestamp,mz,area\n1,17.5,2021-04-03 00:00:05,22.99,100",
        "particle time mz area\n1 2021-04-03 00:00:05 22.99 100",
    ],
)
def test_times_and_zones_that_stand_in_several_places(read, table):
    assert read(table).times == ["2021-04-03 00:00:05"]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (["21-04-03 08:00:05"], "--date-order dmy for 21 April 2003 or ymd for 3 April 2021"),
        (["01/04/2021 08:00"], "--date-order dmy for 1 April 2021 or mdy for 4 January 2021"),
        (["13/04/2021 08:00", "04/14/2021 08:00"], "no one order"),
        ([36000, 36002, 36007], "--time-unit"),
        ([36000.5 + 1.3 * step for step in range(30)], "--time-unit"),
        ([670752005], "--time-unit"),
        (["1.61744E+09"], "lost their last digits"),
        ([201104030800], "yyyymmddhhmm or yymmddhhmmss"),
        (["2564-04-03 08:00"], "the year 2564"),
        (["1970-01-01 08:00"], "the year 1970"),
    ],
)
def test_times_with_no_sane_reading_or_two_are_refused(read, times, cause):
    found = read(timed(*times))
    assert not found.particles
    assert found.refused(cause)


def test_the_flags_settle_what_is_refused(read):
    assert read(timed("21-04-03 08:00:05"), date_order="ymd").times == [T5]
    assert read(timed(5, 6), time_unit="seconds since 2021-04-03 08:00").times == [T5, T6]
    assert read(timed(670752005), time_unit="seconds since 2000-01-01").times == [T5]
    assert read(timed(3700281605), time_unit="labview", timezone="+08:00").times == [T5]
    with pytest.raises(UserError, match="--time-unit: 'fortnights'"):
        read(timed(5), time_unit="fortnights")


def test_a_clear_date_far_down_settles_the_order(read):
    found = read(timed(*["04/03/2021 08:00:05"] * 5000, "04/13/2021 08:00:00"))
    assert (found.times[0], len(found.particles)) == (T5, 5001)


def test_the_date_of_the_file_settles_the_order(tmp_path):
    os.utime(put(tmp_path / "a.csv", timed("04/03/2021 08:00:05")), (time.time(), 1617436805))
    found = Read(tmp_path / "a.csv")
    assert found.times == [T5]
    assert found.said("month, day, year, which fits the date of the file")


def test_dots_put_the_day_first_and_that_is_said_where_the_year_could_be(read):
    assert read(timed("03.04.2021 08:00:05")).times == [T5]
    found = read(timed("03.04.21 08:00:05"))
    assert found.times == [T5]
    assert found.said("--date-order")


def test_elapsed_times_get_no_likely_date(read):
    found = read(timed(0.5, 2, header="time (min)"))
    assert [particle.time for particle in found.particles] == [30, 120]
    assert found.said("--time-unit 'min since")


def test_one_wild_time_costs_only_its_particle(read):
    found = read(timed(1617436805, -999, 1617436806))
    assert found.times == [T5, T6]
    assert found.refused("line 3: the time '-999' is in the year 1969")


@pytest.mark.parametrize(
    ("local", "in_utc"),
    [
        ("01:50 02:10 02:50 02:10 03:10", "23:50 00:10 00:50 01:10 02:10"),
        ("02:58 02:01 02:02", "00:58 01:01 01:02"),
        ("01:50 02:10", "23:50 00:10"),
        ("02:50 03:10", "01:50 02:10"),
        ("01:50 02:30 03:10", "23:50 02:10"),
        ("03:10 02:10 02:50 01:50", "02:10 23:50"),
    ],
)
def test_the_repeated_hour_of_autumn(read, local, in_utc):
    found = read(timed(*(f"2021-10-31 {time}" for time in local.split())), timezone="Europe/Berlin")
    assert [time[11:16] for time in found.times] == in_utc.split()
    assert found.refused("came twice") == (len(local) != len(in_utc))


@pytest.mark.parametrize("unix_s", [1635639000, 1635642600])
def test_a_file_that_lies_within_the_repeated_hour_is_placed_by_its_own_date(tmp_path, unix_s):
    os.utime(put(tmp_path / "a.csv", timed("2021-10-31 02:10")), (unix_s, unix_s + 5))
    assert Read(tmp_path / "a.csv", timezone="Europe/Berlin").particles[0].time == unix_s


def test_clocks_that_change_otherwise_than_the_zone_are_told(read):
    assert read(timed("2021-03-28 02:30"), timezone="Europe/Berlin").refused("never was in this zone")
    assert read(timed("2021-10-31 02:59", "2021-10-31 02:01"), timezone="+01:00").said("runs back")
