import gzip

import numpy as np
import pytest

import spmsd
from spmsd.files.readers.presets import implied_preset
from tests.files.readers.instrument_files import (
    INST,
    PKL,
    SET,
    TICKS,
    ams,
    cells,
    mat,
    mzml,
    spectrum,
    term,
    tofdaq,
    tsi,
)
from tests.files.readers.reading_files import PLAIN, T5, Read, put, zipped
from tests.support import shared

# What is guessed has tests of its own.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PEAKS = [np.array([[22.99, 500, 0.5, 50], [-61.99, 400, 0.4, 40]]), np.array([[38.96, 100, 1, 10]])]


def test_real_ams_with_its_sidecars():
    particles = list(spmsd.read(shared("data/atofms-seaspray"), timezone="America/Los_Angeles"))
    assert [sum(polarity in p for p in particles) for polarity in ("pos", "neg")] == [497, 469]
    first = particles[0]
    assert (first["seq"], first["time"], len(first["pos"]["trace"])) == (0, 1449318233 + 8 * 3600, 15_000)
    assert first["size_nm"] == pytest.approx(1654, abs=1)
    assert first["pos"]["axis"] == pytest.approx({"t0": -418.0349, "k": 1.893889e-06**-0.5})


def test_real_amz():
    first, *others = spmsd.read(shared("data/tsi-ambient"))
    assert (len(others), first["time"], first["size_nm"], first["pos"]["trace"].max()) == (9, 1091651953, 753.2, 3574)
    assert first["neg"]["axis"] == pytest.approx({"t0": 0.069284 / 0.001304, "k": 1 / 0.001304})


@pytest.mark.parametrize(
    "layout", [(201, 892, 48, "u1"), (202, 892, 48, "<u2"), (768, 728, 44, "u1"), (770, 728, 44, "<u2")]
)
def test_every_tsi_version_zipped_or_not_whatever_the_files_name(read, layout):
    for content in (tsi(*layout), zipped({"member": tsi(*layout)})):
        found = read(content, "spectrum")
        assert (found.times, found.sizes, list(found.particles[0].neg.trace)) == ([T5], [500], [5, 6, 7, 8, 9])


def test_amz_files_that_hold_one_polarity_each_are_paired(read):
    files = {f"a210403080005-0001-x{side}.amz": zipped({"a.ams": ams(number)}) for number, side in enumerate("pn")}
    (found,) = read(files, "run").particles
    assert found.pos and found.neg


def test_an_ams_takes_its_time_from_its_header_if_nothing_else_has_it(read):
    assert read(ams(0), "spectrum.ams").times == [T5]


def test_the_numbers_of_ams_files_order_the_repeated_hour(read):
    stamps = {1: "025000", 2: "021000", 3: "025500"}
    files = {f"a211031{stamp}-{number:04}-xp.ams": ams(0, number) for number, stamp in stamps.items()}
    times = read(files, "run", timezone="Europe/Berlin").times
    assert sorted(time[11:16] for time in times) == ["00:50", "01:10", "01:55"]


@pytest.mark.parametrize(
    ("function", "numbers", "size_nm"),
    [
        ("da_noz", "0.5 0 0 0 0 0 1 -0.01 200 500", 549.8),
        ("da_tsi", "1, -0.001, 0, 0, ...\n 200, 500", 700),
        ("'da_jayne'", "0.1 900 0.5 100 800", 400),
        ("da_jayne", "0.1 900 0.5 400 800", None),
    ],
)
def test_size_functions(read, function, numbers, size_nm):
    inst = f"% DaCalibFunction = old\nDaCalibFunction = {function}\nDaCalibParam = [{numbers}] % um\n"
    assert read({"a.pkl": PKL, "a.set": SET, "e.inst": inst}, "run").sizes == [size_nm]


def test_a_size_calibration_that_cannot_be_used_is_told_and_gives_no_size(read):
    for inst, cause in (
        (INST.replace("da_tsi", "da_log"), "da_log is unknown"),
        (INST.replace("0.001", "0,001"), "decimal"),
    ):
        found = read({"a.pkl": PKL, "a.set": SET, "e.inst": inst}, "run")
        assert found.sizes == [None]
        assert found.said(cause)


def test_of_several_size_calibrations_that_named_as_the_run_holds(read):
    files = {"a210403080005-0001-xp.ams": ams(0), "b.inst": INST.replace("[1", "[2")}
    assert read(files | {"a.inst": INST}, "run").sizes == [700]
    assert read(files | {"c.inst": INST}, "run").said("several .inst files")


def test_a_cut_ams_is_named_and_its_partner_is_kept(tmp_path):
    for path in sorted(shared("data/atofms-seaspray").glob("*.ams"))[:2]:
        (tmp_path / path.name).write_bytes(path.read_bytes()[: 5000 if path.stem.endswith("n") else None])
    with pytest.warns(UserWarning, match="xn.ams is cut short"):
        (found,) = spmsd.read(tmp_path)
    assert ("pos" in found, "neg" in found) == (True, False)


def test_real_tofdaq_without_its_empty_tail():
    particles = list(spmsd.read(shared("data/tofdaq")))
    assert len(particles) == 12
    assert particles[-1]["time"] - particles[0]["time"] == pytest.approx(11)
    assert particles[0]["time"] == pytest.approx(1637170790, abs=2)


@pytest.mark.parametrize(
    "attributes",
    [{}, {"MassCalibMode": 2, "MassCalibration p1": 1.0, "MassCalibration p2": 0.0, "MassCalibration p3": 0.5}],
)
def test_tofdaq_with_a_power_law_or_only_a_mass_axis(read, attributes):
    found = read(tofdaq(lambda file: file["FullSpectra"].attrs.update(attributes)), "a.h5")
    assert found.masses[0] == ([0, 1, 4, 9] if attributes else [0, 1, 25, 36])


def test_ionicons_timestamp(read):
    def as_ionicon(file):
        del file["TimingData"].attrs["AcquisitionTimeZero"]
        file["AcquisitionLog/Log"] = np.array([(TICKS, b"")], "u8,S20").view("f8,S20")

    assert read(tofdaq(as_ionicon), "a.h5").times[0] == T5


def test_the_second_tof_is_the_other_polarity(read):
    def add_second(file):
        file["FullSpectra2/TofData"] = np.full((1, 2, 1, 3), 7.0)
        file["FullSpectra2/MassAxis"] = [2, 3, 4]

    found = read(tofdaq(add_second), "a.h5")
    assert found.masses == [[0, 1, 25, 36, -2, -3, -4]] * 2
    assert found.said("taken as neg")


@pytest.mark.parametrize(("waveforms", "step_s"), [(25_000, 1.0), (None, 2.0)])
def test_segments_have_their_own_times(read, waveforms, step_s):
    def add_timing(file):
        file["TimingData"].attrs["TofPeriod"] = [40_000]
        file.attrs.update({"NbrWaveforms": [waveforms]} if waveforms else {})

    particles = read(tofdaq(add_timing, shape=(1, 2, 2, 4)), "a.h5").particles
    assert [particle.time - particles[0].time for particle in particles] == [0, step_s, 4, 4 + step_s]


def test_tofdaq_files_without_spectra_are_named(read):
    def as_events(file):
        file.move("FullSpectra/TofData", "FullSpectra/EventList")
        file["FullSpectra/SumSpectrum"] = np.ones(4)

    def too_long(file):
        del file["FullSpectra/TofData"]
        file.create_dataset("FullSpectra/TofData", (1, 1, 1, 10**9), "f4", chunks=(1, 1, 1, 1000))

    assert read(tofdaq(as_events), "a.h5").refused("event list")
    assert read(tofdaq(too_long), "a.h5").refused("the limit is 2,000,000")
    assert read(tofdaq(lambda file: file["FullSpectra/TofData"].write_direct(np.zeros((1, 2, 1, 4)))), "a.h5").refused(
        "zero"
    )


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    "nesting", ["struct array", "struct of cells", "matrix and cells", "columns and cells", "texts"]
)
def test_sssda(read, nesting, compressed):
    sets = [np.array([0.5, 738259.0]), np.array([25, 738260.5])]
    mass = {
        "struct array": np.rec.fromarrays([cells(*sets), cells(*PEAKS)], names="set,pkl"),
        "struct of cells": {"pkl": cells(*PEAKS), "set": cells(*sets)},
        "matrix and cells": {"set": np.vstack(sets), "pkl": cells(*PEAKS)},
        "columns and cells": {"set": {"time": [738259.0, 738260.5], "size": [0.5, 25]}, "pkl": cells(*PEAKS)},
        "texts": {"set": cells(0.5, "2021-04-13", 25, "2021-04-14 12:00").reshape(2, 2), "pkl": cells(*PEAKS)},
    }[nesting]
    found = read(mat(mass, compressed), "a.mat")
    assert (found.times, found.sizes) == (["2021-04-13 00:00:00", "2021-04-14 12:00:00"], [500, 25_000])
    assert (found.masses, list(found.particles[1].pos.height)) == ([[22.99, -61.99], [38.96]], [10])


@pytest.mark.parametrize(
    ("value", "unit"), [("1500", "UO:0000028"), ("0.025", "UO:0000031"), ("1.5", "UO:0000010"), ("1.5e6", "UO:0000029")]
)
def test_mzml_units_of_time(read, value, unit):
    assert read(mzml(spectrum(time=(value, unit))), "a.mzML").particles[0].time == 1617436806.5


@pytest.mark.parametrize("packings", [("linear", "slof"), ("linear and zlib", "pic")])
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_mzml_numpress(read, packings, count):
    mz = [22.99, 38.96, 40.96, 55.93][:count]
    area = [100, 0, 60, 7000][:count]
    (found,) = read(mzml(spectrum(mz, area, packings=packings)), "a.mzML").particles
    assert (found.pos.mz, found.pos.area) == (pytest.approx(mz, abs=1e-5), pytest.approx(area, rel=1e-3))


def test_mzml_that_is_written_anew_while_it_is_read_is_not_spliced(tmp_path):
    path = tmp_path / "a.mzML"
    path.write_text(mzml(*[spectrum(time=(f"1{second:04d}", "UO:0000010")) for second in range(5000)]))
    particles = spmsd.read(path)
    first = next(particles)
    path.write_text(path.read_text().replace('value="1', 'value="2'))
    with pytest.warns(UserWarning, match="written anew"):
        waits_s = [particle["time"] - first["time"] for particle in particles]
    assert waits_s == list(range(1, len(waits_s) + 1))


def test_mzml_polarity_from_a_group_of_terms_or_by_the_flag(read):
    group = f'<referenceableParamGroup id="g">{term("neg")}</referenceableParamGroup>'
    bare = spectrum([61.99], [9], terms=["centroid"])
    grouped = bare.replace("<scanList>", '<referenceableParamGroupRef ref="g"/><scanList>')
    assert read(mzml(spectrum([22.99], [9]), grouped, head=group), "a.mzML").masses == [[22.99, -61.99]]
    assert read(mzml(bare), "a.mzML", polarity="neg").masses == [[-61.99]]
    assert read(mzml(bare), "a.mzML").said("no polarity")


def test_mzml_spectra_up_to_the_limit_are_read_and_those_after_a_larger_one(read):
    def profile(count):
        return spectrum(np.arange(count) / 4096, np.zeros(count), ["pos", "profile"])

    found = read(mzml(profile(2_000_000), profile(2_000_001), spectrum()), "a.mzML")
    assert [len(particle.pos.mz) for particle in found.particles] == [2_000_000, 3]
    assert found.refused("more than 2,000,000 values")


@pytest.mark.parametrize(
    ("content", "cause", "kept"),
    [
        (mzml(version="1.0"), "version 1.0; convert it", 0),
        (mzml(spectrum(), spectrum())[:-80], "cut short", 1),
        (mzml(spectrum(time=("3", "UO:0000008")), spectrum()), "no known unit of time", 1),
        (mzml().replace('MS:1000574" name="zlib', 'MS:1003780" name="zstd'), "zstd compression is not read", 0),
        (mzml().replace("<mzML", '<!DOCTYPE x [<!ENTITY a "b">]><mzML'), "entities", 0),
        (mzml(spectrum(), f'<spectrum id="{"x" * 2**22}"/>'), "a tag is longer", 1),
        ("<mzXML></mzXML>", "convert it to mzML", 0),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mzml_that_cannot_be_read_is_named(read, content, cause, kept):
    found = read(content, "a.mzML")
    assert len(found.particles) == kept
    assert found.refused(cause)


def test_each_format_implies_its_preset(tmp_path):
    hr_spams = "".join(f"{20 + n / 64},{n % 7},{20 + n / 64},{n % 5}\n" for n in range(60))
    named = '{"time": 5, "instrument": "hr-spams", "pos": {"mz": [23.5], "area": [2]}}'
    cases = [(ams(0), "atofms"), (PKL, "atofms"), (gzip.compress(tofdaq()), "api-tof"), (hr_spams, "hr-spams")]
    for content, preset in [*cases, (named, "hr-spams"), (PLAIN, None)]:
        assert implied_preset([put(tmp_path / "data", content)]) == preset
        assert Read(tmp_path / "data").particles[0].instrument == preset
