import struct
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import spmsd
from tests.support import shared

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
    ("version", "header_bytes", "time_at", "dtype"),
    [(201, 892, 48, "u1"), (202, 892, 48, "<u2"), (768, 728, 44, "u1"), (770, 728, 44, "<u2")],
)
def test_every_amz_version_whatever_the_files_name(tmp_path, version, header_bytes, time_at, dtype):
    header = bytearray(header_bytes)
    struct.pack_into("<Hii4xff", header, 0, version, 5, 7, 400.0, 0.5)
    struct.pack_into("<i", header, time_at, 1_100_000_000)
    with zipfile.ZipFile(tmp_path / "spectrum", "w") as archive:
        archive.writestr("member", header + np.arange(10).astype(dtype).tobytes())
    (found,) = spmsd.read(tmp_path / "spectrum")
    assert (found["time"], found["size_nm"], list(found["neg"]["trace"])) == (1_100_000_000, 500, [5, 6, 7, 8, 9])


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
def test_tofdaq_with_a_power_law_or_only_a_mass_axis(tmp_path, attributes):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["IonMode"] = b"negative"
        file["FullSpectra/TofData"], file["FullSpectra/MassAxis"] = np.ones((1, 2, 1, 4)), [0, 1, 25, 36]
        file["FullSpectra"].attrs.update(attributes)
    first, _ = spmsd.read(tmp_path / "a.h5")
    assert list(first["neg"]["mz"]) == ([0, 1, 4, 9] if attributes else [0, 1, 25, 36])


@pytest.mark.parametrize("nesting", ["struct array", "struct of cells", "matrix and cells"])
def test_sssda(tmp_path, nesting):
    sets, peaks = np.empty(2, object), np.empty(2, object)
    for number in range(2):
        sets[number], peaks[number] = np.array([0.5, 738259.0 + number]), PEAKS[number]
    mass = {"set": np.vstack(list(sets)) if nesting == "matrix and cells" else sets, "pkl": peaks}
    savemat(
        tmp_path / "a.mat",
        {"MASS": np.rec.fromarrays([sets, peaks], names="set,pkl") if nesting == "struct array" else mass},
    )
    first, second = spmsd.read(tmp_path / "a.mat", timezone="UTC")
    assert (first["time"], first["size_nm"], list(first["neg"]["area"])) == (1618272000, 500, [400])
    assert (second["time"], list(second["pos"]["height"])) == (1618272000 + 86400, [10])
