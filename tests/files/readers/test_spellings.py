"""One set of particles, written in many ways, reads back as the same particles."""

import gzip
import tempfile
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.files.readers.reading_files import Read, put, zipped

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
CHINA = timezone(timedelta(hours=8))
# The 13th, which settles the order of day and month.
START = datetime(2021, 4, 13, 1, tzinfo=CHINA)


class Particle(NamedTuple):
    number: int
    time: datetime
    size_nm: int
    # By m/z, which is negative for negative ions.
    areas: dict


@st.composite
def particles(draw, whole_masses=False):
    count = draw(st.integers(1, 5))
    seconds = sorted(draw(st.lists(st.integers(0, 80_000), min_size=count, max_size=count, unique=True)))
    restart = draw(st.integers(1, 5))
    masses = st.integers(1, 250) if whole_masses else st.integers(12, 250).map(lambda mass: round(mass - 0.0125, 4))
    side = st.dictionaries(masses, st.integers(1, 99_999), min_size=1, max_size=4)
    return [
        Particle(
            1 + place % restart,
            START + timedelta(seconds=second),
            draw(st.integers(100, 3000)),
            dict(sorted(draw(side).items())) | {-mz: area for mz, area in sorted(draw(side).items())},
        )
        for place, second in enumerate(seconds)
    ]


def wall_days(moment, epoch):
    return (moment.replace(tzinfo=None) - epoch) / timedelta(days=1)


# A header, and a cell from a time. A float takes the table's decimal mark.
TIMES = [
    ("time", lambda t: f"{t:%Y-%m-%d %H:%M:%S}"),
    ("Timestamp", lambda t: t.astimezone(UTC).isoformat()),
    ("Time (UTC)", lambda t: f"{t.astimezone(UTC):%Y/%m/%d %H:%M:%S}"),
    ("Date/Time", lambda t: f"{t:%d/%m/%Y %H:%M:%S}"),
    ("DATETIME", lambda t: f"{t:%m/%d/%Y %I:%M:%S %p}"),
    ("Zeit", lambda t: f"{t:%d.%m.%y %H:%M:%S}"),
    ("acquisition time", lambda t: f"{t:%d-%b-%Y %H:%M:%S} GMT+8"),
    ("采样时间", lambda t: f"{t.year}年{t.month}月{t.day}日 {'下午' if t.hour > 11 else '上午'} {t:%I:%M:%S}"),
    ("time", lambda t: int(t.timestamp())),
    ("time_ms", lambda t: int(t.timestamp() * 1000)),
    ("time", lambda t: int(f"{t:%Y%m%d%H%M%S}")),
    ("time", lambda t: wall_days(t, datetime(1899, 12, 30))),
    ("time", lambda t: wall_days(t, datetime(1, 1, 1)) + 367),
    ("time", lambda t: round(wall_days(t, datetime(1904, 1, 1)) * 86_400)),
]
SIZES = [
    ("size_nm", 1),
    ("Size (µm)", 1e-3),
    ("Da", 1e-3),
    ("Aerodynamic diameter", 1),
    ("粒径(微米)", 1e-3),
    ("dp", 1e-9),
]
NUMBERS = ["particle", "Particle ID", "PartID", "particle_no", "颗粒编号"]
PEAKS = [("mz", "area"), ("m/z", "Peak Area"), ("Mass (Th)", "Intensity (a.u.)"), ("质荷比", "峰面积")]
POLARITIES = [
    None,
    ("polarity", "pos", "neg"),
    ("Ion mode", "+", "-"),
    ("kind", "Positive", "Negative"),
    ("极性", 1, -1),
]
MASS_HEADERS = ["{mz}", "{mz:+}", "m/z {mz}", "{side}{mass}", "{mass}{sign}"]


@st.composite
def described(draw):
    """The headers of a particle's own columns, and a function that gives their cells."""
    time_header, spell_time = draw(st.sampled_from(TIMES))
    size_header, scale = draw(st.sampled_from(SIZES))
    headers = [draw(st.sampled_from(NUMBERS)), time_header, size_header]
    return headers, lambda p: [p.number, spell_time(p.time), p.size_nm * scale]


@st.composite
def long_table(draw, written):
    headers, cells_of = draw(described())
    polarity = draw(st.sampled_from(POLARITIES))
    headers += [*draw(st.sampled_from(PEAKS)), *(polarity[:1] if polarity else ())]
    peaks = [(particle, mz, area) for particle in written for mz, area in particle.areas.items()]
    order = draw(st.sampled_from(["by particle", "merged cells", "by polarity"]))
    if order == "by polarity":
        peaks.sort(key=lambda peak: peak[1] < 0)
    rows = []
    for particle, mz, area in peaks:
        is_blank = order == "merged cells" and mz != next(iter(particle.areas))
        peak = [abs(mz), area, polarity[1 if mz > 0 else 2]] if polarity else [mz, area]
        rows.append((["", "", ""] if is_blank else cells_of(particle)) + peak)
    return [headers, *rows]


@st.composite
def wide_table(draw, written):
    headers, cells_of = draw(described())
    masses = sorted({mz for particle in written for mz in particle.areas}, key=lambda mz: (mz < 0, abs(mz)))
    pattern = draw(st.sampled_from(MASS_HEADERS))
    nothing = draw(st.sampled_from([0, 0.0, "", "NaN"]))
    for mz in masses:
        headers.append(
            pattern.format(mz=mz, mass=abs(mz), side="neg" if mz < 0 else "pos", sign="-" if mz < 0 else "+")
        )
    return [headers, *(cells_of(p) + [p.areas.get(mz, nothing) for mz in masses] for p in written)]


@st.composite
def saved(draw, rows):
    """The name and bytes of a file with the rows."""
    delimiter, mark = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]))
    quote = draw(st.sampled_from(["", '"']))
    order = draw(st.permutations(range(3))) + list(range(3, len(rows[0])))
    if draw(st.booleans()):
        order = order[3:] + order[:3]
    lines = draw(st.sampled_from([[], ["Harbour campaign, spring 2021", ""], ["# exported by hand"]])).copy()
    for row in rows:
        cells = [repr(row[at]).replace(".", mark) if isinstance(row[at], float) else str(row[at]) for at in order]
        lines.append(delimiter.join(f"{quote}{cell}{quote}" for cell in cells))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines + draw(st.sampled_from([[], [""], ["", ""]])))
    content = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "gb18030"])))
    return draw(
        st.sampled_from([("a.csv", content), ("a.gz", gzip.compress(content)), ("a.zip", zipped({"a": content}))])
    )


def check(written, name, content):
    with tempfile.TemporaryDirectory() as folder:
        found = Read(put(Path(folder, name), content), timezone="Asia/Shanghai")
    assert not found.faults
    assert [p.time for p in found.particles] == pytest.approx([p.time.timestamp() for p in written], abs=1e-3, rel=0)
    assert found.sizes == pytest.approx([p.size_nm for p in written])
    assert found.masses == [list(p.areas) for p in written]
    assert [p.pos.area + p.neg.area for p in found.particles] == [list(p.areas.values()) for p in written]


@SEEDED
@given(st.data(), particles())
def test_a_long_table_in_any_spelling(data, written):
    check(written, *data.draw(saved(data.draw(long_table(written)))))


@SEEDED
@given(st.data(), particles(whole_masses=True))
def test_a_wide_table_in_any_spelling(data, written):
    check(written, *data.draw(saved(data.draw(wide_table(written)))))
