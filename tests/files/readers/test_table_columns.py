"""Sizes, polarities, the bounds of particles and the shapes of tables."""

import numpy as np
import pytest

from tests.files.readers.reading_files import PLAIN, T5, T6


def sized(header, *sizes):
    return f"particle;time;{header};mz;area\n" + "".join(f"{n};{T5};{s};22.99;100\n" for n, s in enumerate(sizes, 1))


def with_column(header, *cells, masses=(22.99, 61.99)):
    return f"particle,time,{header},mz,area\n" + "".join(
        f"1,{T5},{c},{mz},100\n" for c, mz in zip(cells, masses, strict=True)
    )


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *((header, 0.51) for header in ("size (micron)", "Da", "Dva [µm]", "size_um", "size (Âµm)", "粒径/微米", "Dp")),
        *((header, 510) for header in ("Aerodynamic diameter (nm)", "DvaNM", "size..nm.", "Particle size in nm", "da")),
        *(("size (m)", 5.1e-7), ("size", 5.1e-7), ("size", "0,51"), ("size", "0.51 µm"), ("size", "510nm")),
        *(("size (nm)", 0.51), ("size (um)", 510)),
    ],
)
def test_sizes(read, header, cell):
    assert read(sized(header, cell)).sizes == [pytest.approx(510)]


def test_a_size_goes_by_its_column(read):
    assert read(sized("size", 0.5, 2, 25)).sizes == [500, 2000, 25_000]
    assert read(sized("size", 500, 15, 900)).sizes == [500, 15, 900]
    found = read(sized("size", 500, 0, -999, "NaN", 0.5, 600))
    assert found.sizes == [500, None, None, None, None, 600]
    assert found.said("taken as no size")
    assert read(sized("size", 2e6)).refused("--size-unit")
    assert read(sized("size", 15), size_unit="nm").sizes == [15]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        *(("anything", cells) for cells in (("pos", "neg"), ("+", "-"), ("P", "N"), ("正离子", "负离子"), (1, -1))),
        *(("ion", ("Na+", "NO3-")), ("type", ("cation", "anion")), ("mode", ("Positive ions", "Negative ions"))),
        *((header, (1, 0)) for header in ("SpecID", "Ion polarity", "mode")),
        *(("polarity", (0, 1)), ("polarity", (1, 2)), ("polarity", ("A", "B")), ("極性", ("正", "負"))),
    ],
)
def test_polarity_in_a_column_of_any_name(read, header, cells):
    assert read(with_column(header, *cells)).masses == [[22.99, -61.99]]


def test_a_polarity_that_is_not_sure_is_refused_and_one_that_is_assumed_is_said(read):
    assert read(with_column("flag", 1, 2)).refused("'flag' may be the polarity")
    assert read(with_column("flag", 1, 2), columns={"polarity": "flag"}).masses == [[22.99, -61.99]]
    assert read(with_column("polarity", 1, 2, masses=(50.9, 60.9))).refused("holds 1, 2")
    assert read(with_column("polarity", "pos", "pos", masses=(23.0, -62.0))).refused("m/z is -62")
    for placeholder in ("-", "n"):
        found = read(with_column("remark", placeholder, placeholder))
        assert found.masses == [[22.99, 61.99]]
        assert found.said("no polarity")
    assert read(PLAIN, polarity="neg").masses == read(PLAIN, "run_neg.csv").masses == [[-22.99]]


def test_the_large_peaks_tell_what_0_and_1_mean_whatever_the_noise(read):
    rows = [(0, 22.99, 9000), (0, 26.1, 5), (0, 45.98, 300), (1, 23.1, 4), (1, 39.2, 6), (1, 34.97, 4000)]
    found = read("polarity,mz,area\n" + "".join(f"{side},{mz},{area}\n" for side, mz, area in rows))
    assert found.masses == [[22.99, 26.1, 45.98, -23.1, -39.2, -34.97]]
    assert read("polarity,mz,area\n0,22.99,9000\n0,38.96,500\n").refused("the masses do not explain")


def test_masses_that_start_again_in_each_particle_are_two_polarities(read):
    rows = [f"{n},{T5},{mz},9\n" for n in range(9) for mz in (12.1, 36.1, 48.1, 60.1, 24.1, 25.1, 49.1)]
    assert read("particle,time,mz,area\n" + "".join(rows)).refused("m/z starts again")


def test_areas_below_zero(read):
    table = f"particle,time,mz,area\n1,{T5},22.99,100\n1,{T5},{{}},-90\n"
    assert read(table.format(-61.99)).particles[0].neg.area == [90]
    assert read(table.format(61.99)).refused("put the minus on its m/z")


@pytest.mark.parametrize(
    ("rows", "masses"),
    [
        (f"particle,time,mz,area\n1,{T5},23.1,9\n2,{T5},39.1,9\n1,{T6},51.1,9", [[23.1], [39.1], [51.1]]),
        (f"particle,time,mz,area\n1,{T5},23.1,9\n1,{T6},39.1,9", [[23.1], [39.1]]),
        (f"particle,time,mz,area\n1,{T5},23.1,9\n2,{T6},39.1,9\n1,{T5},-62.1,9", [[23.1, -62.1], [39.1]]),
        (f"particle,time,mz,area\n1,{T5},23.1,9\n,,39.1,9\n2,{T5},51.1,9\n,,,27", [[23.1, 39.1], [51.1]]),
        ("particle,mz,area\n1,23.1,9\n2,39.1,9\n1,51.1,9", [[23.1], [39.1], [51.1]]),
        ("particle,mz,area\n1,23.1,9\n2,39.1,9\n1,-62.1,9", [[23.1, -62.1], [39.1]]),
        (f"time,mz,area\n{T5},23.1,9\n{T5},39.1,9\n{T5},12.1,9\n{T5},36.1,9", [[23.1, 39.1], [12.1, 36.1]]),
        (f"time,size,mz,area\n{T5},500,23.1,9\n{T5},600,39.1,9", [[23.1], [39.1]]),
        (f"序号,time,mz,area\n1,{T5},23.1,9\n2,{T5},39.1,9\n3,{T6},51.1,9", [[23.1, 39.1], [51.1]]),
        (f"{PLAIN}{PLAIN.replace('1,2', '2,2')}# the end", [[22.99], [22.99]]),
        (f'particle,time,mz,area,note\n1,{T5},23.1,9,"big\n2,{T6},39.1,9,5" wide\n', [[23.1], [39.1]]),
        (f'particle,note,time,mz,area\n1,"two\nlines, and ""more""",{T5},23.1,9\n2,,{T6},39.1,9', [[23.1], [39.1]]),
        (f"Table of m/z, area, time\n\n{PLAIN}", [[22.99]]),
        (f"particle,time,size,mz,area\n1,{T5},500,23.1,9\n1.0,{T5},5e2,39.1,9", [[23.1, 39.1]]),
        (f"sep=;\n{PLAIN.replace(',', ';')}", [[22.99]]),
    ],
)
def test_where_a_particle_ends(read, rows, masses):
    found = read(rows)
    assert (found.masses, found.faults) == (masses, [])


def test_a_second_header_in_another_order_stops_the_reading(read):
    found = read(f"{PLAIN}particle,time,area,mz\n2,{T6},100,38.96\n")
    assert found.masses == [[22.99]]
    assert found.refused("line 3: a second header differs")


def test_a_table_that_is_there_twice_does_not_double_its_peaks(read):
    found = read(f"{PLAIN}2,{T6},38.96,100\n{PLAIN}")
    assert found.masses == [[38.96]]
    assert found.refused("the same m/z comes twice")


@pytest.mark.parametrize(
    "header",
    [
        *("-97,-62,23,39", "97-,62-,23+,39+", "mz-97,mz-62,mz23,mz39", "m/z -97,m/z -62,m/z +23,m/z +39"),
        *(
            "neg97,neg62,pos23,pos39",
            "neg_mz_97,neg_mz_62,pos_mz_23,pos_mz_39",
            "n97,n62,p23,p39",
            "负97,负62,正23,正39",
        ),
        *("x_97,x_62,x23,x39", "X.97,X.62,X23,X39", "-97.0,-62.0,23.0,39.0", "\u221297,\u221262,23,39"),
        *("-9.7e+01,-6.2e+01,2.3e+01,3.9e+01", "(97),(62),23,39", "mzn97,mzn62,mzp23,area_mz39"),
    ],
)
def test_wide_tables(read, header):
    found = read(f"time,size (um),{header}\n{T5},0.51,10,20,300,400\n{T5},0.51,0,,100,NaN\n")
    assert (found.masses, found.sizes) == ([[23, 39, -97, -62], [23]], [510, 510])
    assert found.particles[0].neg.area == [10, 20]


@pytest.mark.parametrize(
    "table",
    [
        f"particle,time,polarity,23,62\n1,{T5},pos,5,0\n1,{T5},neg,0,6\n2,{T6},pos,7,0",
        f"particle,time,polarity,23,62\n1,{T5},pos,5,0\n2,{T6},pos,7,0\n1,{T5},neg,0,6",
        f",positive,,negative,\ntime,23,62,23,62\n{T5},5,0,0,6\n{T6},7,0,0,0",
        f"m/z,{T5},{T6}\n-62,6,0\n23,5,7",
        f"particle,1,2\ntime,{T5},{T6}\n-62,6,0\n23,5,7",
        f"particle,time,pos m/z,pos area,neg m/z,neg area\n1,{T5},23,5,62,6\n2,{T6},23,7,,",
        f"particle,time,mz,positive,negative\n1,{T5},23,5,0\n1,{T5},62,0,6\n2,{T6},23,7,0",
    ],
)
def test_other_shapes_of_one_table(read, table):
    found = read(table)
    assert (found.masses, found.times) == ([[23, -62], [23]], [T5, T6])
    assert [particle.pos.area for particle in found.particles] == [[5], [7]]


def test_a_wide_table_whose_first_column_repeats_is_not_turned_over(read):
    assert read("size,23,39\n500,1,0\n500,0,2\n600,3,0").masses == [[23], [39], [23]]


def test_a_wide_table_with_each_mass_twice_or_a_short_row_is_refused(read):
    assert read(f"time,size,23,62,23,62\n{T5},500,1,2,3,4").refused("the mass 23 has two columns")
    assert read(f"time,size,-62,23,39\n{T5},500,1,2").refused("fewer cells")


def test_thousands_or_decimals(read):
    table = f"time\tsize\t-62\t23\n{T5}\t500\t1,234\t900\n"
    assert read(table).refused("--decimal")
    assert read(table, decimal="point").particles[0].neg.area == [1234]
    assert read(table.replace("500", "0.5")).particles[0].neg.area == [1234]
    assert read(f"particle;time;mz;area\n1;{T5};22,989;1.234").particles[0].pos.area == [1234]


@pytest.mark.parametrize("header", ["", "m/z\tintensity\n", "# mass\tcounts\n", "质荷比\t强度\n"])
def test_two_column_spectra(read, header):
    mz = np.linspace(4, 7, 600) ** 2
    (trace,) = read(header + "".join(f"{x:.4f}\t{np.exp(-((x - 23) ** 2) * 50):.3f}\n" for x in mz), "a.txt").particles
    assert trace.pos.mz[trace.pos.trace.argmax()] == pytest.approx(23, abs=0.03)
    assert read(header + "22.99\t5\n38.96\t9\n40.96\t1\n55.93\t2", "a.txt").masses == [[22.99, 38.96, 40.96, 55.93]]


@pytest.mark.parametrize("header", ["m/z,intensity\n", ""])
def test_what_a_title_states_of_one_spectrum(read, header):
    title = "# Exported: 2024-01-01 12:00\n# Date: 2021-04-03\n# Time: 08:00:05\nSize (um),0.51\nIon mode = Negative\n"
    found = read(f"{title}{header}26,5\n62,9\n97,3\n")
    assert (found.times, found.sizes, found.masses) == ([T5], [510], [[-26, -62, -97]])


def test_a_trace_by_flight_time(read):
    (found,) = read("time (ns),signal\n" + "".join(f"{1000 + 2 * n},{n % 7}\n" for n in range(100))).particles
    assert (found.pos.start, found.pos.step, len(found.pos.trace)) == (1000, 2, 100)


def test_the_user_names_the_columns(read):
    table = f"Номер,Время,Ион,Сигнал,size\n1,{T5},22.99,100,3\n".encode("cp1251")
    assert read(table).refused("--column")
    names = {"particle": "Номер", "time": "время", "mz": "Ион", "area": 4, "size": ""}
    found = read(table, columns=names, encoding="cp1251")
    assert (found.masses, found.times, found.sizes) == ([[22.99]], [T5], [None])
    assert read(f"{T5},7,22.99,100\n", columns={"time": 1, "particle": 2, "mz": 3, "area": 4}).times == [T5]
    assert read(PLAIN, columns={"size": "Dp"}).refused("no column is named 'Dp'")
    assert read(f"particle,time,mz,area,area\n1,{T5},23,1,2").refused("--column area=4")


@pytest.mark.parametrize("encoding", ["gbk", "big5", "utf-8"])
def test_chinese_code_pages(read, encoding):
    found = read(f"編號,時間,粒徑(μm),極性,質荷比,峰面積\n1,{T5},0.51,負離子,61.99,100\n".encode(encoding))
    assert (found.masses, found.sizes) == ([[-61.99]], [510])


def test_each_guess_is_said_once(read):
    table = "particle,Da,mz,area,laser\n1,0.5,22.99,100,3\n2,0.5,22.99,{},3\n"
    notes = read({"a.csv": table.format(1), "b.csv": table.replace("1,", "7,").format(2)}, "run").notes
    assert [
        sum(words in note for note in notes) for words in ("as um", "no polarity", "left out: laser", "no time")
    ] == [1] * 4
