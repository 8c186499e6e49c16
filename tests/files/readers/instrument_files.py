"""Small files in the instruments' formats."""

import base64
import io
import struct
import zlib

import h5py
import numpy as np
import pynumpress
from scipy.io import savemat

CAL = "1.9e-06\n-417\n1.4e-06\n-395\n"
# 0.7 um at 300 m/s.
INST = "DaCalibFunction = da_tsi\nDaCalibParam = [1 -0.001 0 0 200 500]\n"
SET = "1, 4000, 300.00, 0.0000, 03-APR-2021 08:00:05, -2, -2\n"
PKL = "1, 1, 1, 22.989000, 1500.5, 80, 0, 0.6\n1, 0, 1, 61.988000, 900.0, 7600, 1, 0.4\n"
# 2021-04-03 08:00:05 UTC, in Windows's ticks.
TICKS = 132619104050000000
_TERMS = {
    "mz": ("MS:1000514", "m/z array"),
    "intensity": ("MS:1000515", "intensity array"),
    "f8": ("MS:1000523", "64-bit float"),
    "zlib": ("MS:1000574", "zlib compression"),
    "linear": ("MS:1002312", "MS-Numpress linear prediction compression"),
    "pic": ("MS:1002313", "MS-Numpress positive integer compression"),
    "slof": ("MS:1002314", "MS-Numpress short logged float compression"),
    "linear and zlib": ("MS:1002746", "MS-Numpress linear prediction compression followed by zlib compression"),
    "pos": ("MS:1000130", "positive scan"),
    "neg": ("MS:1000129", "negative scan"),
    "centroid": ("MS:1000127", "centroid spectrum"),
    "profile": ("MS:1000128", "profile spectrum"),
}


def ams(polarity, number=1):
    header = bytearray(1165)
    struct.pack_into("<HHi2xf4xh", header, 0, 160, 50, number, 300.0, polarity)
    header[30:50] = b"03-Apr-1921 08:00:05"
    return bytes(header) + np.arange(50, dtype="<i2").tobytes()


def tsi(version=770, header_bytes=728, time_at=44, dtype="<u2", unix_s=1617436805):
    header = bytearray(header_bytes)
    struct.pack_into("<Hii4xff", header, 0, version, 5, 7, 400.0, 0.5)
    struct.pack_into("<i", header, time_at, unix_s)
    return bytes(header) + np.arange(10).astype(dtype).tobytes()


def term(key):
    return '<cvParam accession="{}" name="{}"/>'.format(*_TERMS[key])


def array(kind, values, packing="zlib"):
    values = np.asarray(values, float)
    content = values.tobytes()
    if packing.startswith("linear"):
        content = pynumpress.encode_linear(values, 1e6).tobytes()
    elif packing != "zlib":
        content = (
            pynumpress.encode_pic(values) if packing == "pic" else pynumpress.encode_slof(values, 5000)
        ).tobytes()
    text = base64.b64encode(zlib.compress(content, 1) if "zlib" in packing else content).decode()
    return f"<binaryDataArray>{term(kind)}{term('f8')}{term(packing)}<binary>{text}</binary></binaryDataArray>"


def spectrum(
    mz=(22.99, 38.96, 40.96),
    area=(100, 900, 60),
    terms=("pos", "centroid"),
    time=("0", "UO:0000010"),
    packings=("zlib", "zlib"),
):
    start = '<cvParam accession="MS:1000016" name="scan start time" value="{}" unitAccession="{}"/>'.format(*time)
    arrays = array("mz", mz, packings[0]) + array("intensity", area, packings[1])
    return (
        f'<spectrum id="scan=1" defaultArrayLength="{len(mz)}">{"".join(map(term, terms))}'
        f"<scanList><scan>{start}</scan></scanList><binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>"
    )


def mzml(*spectra, version="1.1.0", head=""):
    return (
        f'<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml" version="{version}">{head}'
        f'<run startTimeStamp="2021-04-03T08:00:05Z"><spectrumList>{"".join(spectra) or spectrum()}'
        "</spectrumList></run></mzML>"
    )


def tofdaq(change=lambda file: None, shape=(1, 2, 1, 4)):
    with h5py.File(content := io.BytesIO(), "w") as file:
        file.attrs["IonMode"] = b"positive"
        file["FullSpectra/TofData"] = np.ones(shape, np.float32)
        file["FullSpectra/MassAxis"] = [0, 1, 25, 36]
        file["TimingData/BufTimes"] = 4.0 * np.arange(shape[0] * shape[1]).reshape(shape[:2])
        file["TimingData"].attrs["AcquisitionTimeZero"] = np.array([TICKS], np.uint64)
        change(file)
    return content.getvalue()


def cells(*values):
    holder = np.empty(len(values), object)
    for index, value in enumerate(values):
        holder[index] = value
    return holder


def mat(mass, compressed=False):
    savemat(content := io.BytesIO(), {"other": np.eye(3), "MASS": mass}, do_compression=compressed)
    return content.getvalue()
